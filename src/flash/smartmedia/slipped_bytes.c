/* Following a dump's pages where the reader dropped or doubled bytes. A page is known by its
 * address, which its spare has twice. Where there is none in the expected place, one is looked for
 * nearby. */
#include "base/interrupt.h"
#include "flash/smartmedia/faults.h"

enum { WINDOW_BYTES = 256 << 10, SECOND_ADDRESS_AT = SECTOR_SIZE + SPARE_ADDRESS_2 };

struct tracer {
    const struct dump *dump;
    enum ecc_mode ecc;
    size_t stride;
    uint8_t *window;
    uint64_t window_start, window_end;
};

/* Makes the window hold one page before OFFSET and three from it on. What lies past the end of the
 * dump reads as erased. */
static bool move_window(struct tracer *tracer, uint64_t offset, struct error *err)
{
    uint64_t start = offset - MIN(offset, tracer->stride), end = tracer->dump->end;
    if (start >= tracer->window_start && offset + 3 * tracer->stride <= tracer->window_end)
        return true;
    tracer->window_start = start;
    tracer->window_end = start + WINDOW_BYTES;
    memset(tracer->window, 0xFF, WINDOW_BYTES);
    return not_interrupted(err) && image_read(tracer->dump->image, start, tracer->window,
                                              MIN(WINDOW_BYTES, end - start), NULL, err);
}

static struct record record_at(const struct tracer *tracer, uint64_t offset)
{
    struct record record;
    dump_gather(tracer->dump->pages, tracer->window + (offset - tracer->window_start), &record);
    return record;
}

static int16_t classify(const struct record *record)
{
    const uint8_t *spare = record->spare;
    if (spare_address(spare) >= 0)
        return (int16_t)spare_address(spare);
    if (is_filled(record, sizeof *record, 0xFF))
        return PAGE_ERASED;
    bool has_cis_address = get_be16(spare + SPARE_ADDRESS_1) == CIS_ADDRESS_FIELD &&
                           get_be16(spare + SPARE_ADDRESS_2) == CIS_ADDRESS_FIELD;
    return has_cis_address && !spare_block_is_bad(spare) ? PAGE_CIS : PAGE_GARBLED;
}

static bool has_clean_half(const struct record *record, enum ecc_mode ecc)
{
    return ecc == ECC_OFF || ecc_of_chunk(record->data) == spare_ecc(record->spare, 0, ecc) ||
           ecc_of_chunk(record->data + CHUNK_SIZE) == spare_ecc(record->spare, 1, ecc);
}

/* The page after it must agree, since a card may hold a dump as a file. */
static bool starts_page(const struct tracer *tracer, uint64_t offset)
{
    if (address_decode(
            get_be16(tracer->window + (offset - tracer->window_start) + SECOND_ADDRESS_AT)) < 0)
        return false;
    struct record record = record_at(tracer, offset),
                  next = record_at(tracer, offset + tracer->stride);
    bool is_bad = spare_block_is_bad(record.spare) && !spare_is_zeroed_by_driver(record.spare);
    return classify(&record) >= 0 && !is_bad && has_clean_half(&record, tracer->ecc) &&
           classify(&next) != PAGE_GARBLED;
}

/* The start of a page that overlaps the one expected at OFFSET, or OFFSET if there is none. */
static uint64_t look_around(const struct tracer *tracer, uint64_t offset)
{
    uint64_t first = MAX(offset + 1, tracer->dump->start + tracer->stride) - tracer->stride;
    for (uint64_t at = first;
         at < offset + tracer->stride && at + tracer->stride <= tracer->dump->end; at++)
        if (at != offset && starts_page(tracer, at))
            return at;
    return offset;
}

/* The slip lies in the first page after it or in those just before, whichever the ECC refuses. */
static void spread_doubt(page_list *pages, bool was_clean, bool is_clean)
{
    struct page *page = vec_last(pages), *before = page > pages->items ? page - 1 : NULL;
    bool is_placed = !is_clean || !before || before->address == PAGE_ERASED;
    if (before && (before->address == PAGE_GARBLED || (before->address >= 0 && !was_clean))) {
        before->doubt = PAGE_IN_SLIP;
        is_placed = true;
    }

    page->after_slip = true;
    if (!is_clean)
        page->doubt = PAGE_IN_SLIP;
    else if (!is_placed)
        page->doubt = PAGE_BESIDE_SLIP;
}

static bool add_page(const struct tracer *tracer, uint64_t offset, page_list *pages,
                     struct error *err)
{
    struct record record = record_at(tracer, offset);
    return vec_push(pages, err,
                    (struct page){.offset = (uint32_t)offset, .address = classify(&record)});
}

/* Adds the page at FOUND. It replaces the garbled one that was expected at OFFSET, unless it lies
 * at least half a page later, in which case it follows that one. */
static bool follow_slip(const struct tracer *tracer, uint64_t offset, uint64_t found,
                        page_list *pages, struct error *err)
{
    struct record record = record_at(tracer, found);
    bool was_clean = true;
    if (found < offset + tracer->stride / 2)
        pages->count--;
    if (pages->count && vec_last(pages)->offset + tracer->stride == offset) {
        struct record before = record_at(tracer, vec_last(pages)->offset);
        was_clean = record_is_clean(&before, tracer->ecc);
    }

    if (!add_page(tracer, found, pages, err))
        return false;
    bool is_clean = tracer->ecc != ECC_OFF && record_is_clean(&record, tracer->ecc);
    spread_doubt(pages, was_clean, is_clean);
    return true;
}

bool faults_trace_pages(const struct dump *dump, struct reader_faults *faults, page_list *pages,
                        struct error *err)
{
    AUTO_FREE uint8_t *window = allocate(WINDOW_BYTES, 1, err);
    struct tracer tracer = {
        .dump = dump, .ecc = faults->ecc, .stride = dump_stride(dump), .window = window};
    for (uint64_t offset = dump->start; window && offset + tracer.stride <= dump->end;
         offset += tracer.stride) {
        if (!move_window(&tracer, offset, err) || !add_page(&tracer, offset, pages, err))
            return false;

        uint64_t found =
            vec_last(pages)->address == PAGE_GARBLED ? look_around(&tracer, offset) : offset;
        if (found == offset)
            continue;
        if (!follow_slip(&tracer, offset, found, pages, err))
            return false;
        faults_note_slip(faults, MIN(found, offset));
        offset = found;
    }
    return window;
}
