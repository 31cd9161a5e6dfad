#include "flash/smartmedia/dump.h"

#include "flash/smartmedia/faults.h"

enum { PADDED_SIZE = 576, PAGE_SPARE = SPARE_SIZE / 2, PAIRED_PAGE = CHUNK_SIZE + PAGE_SPARE };

size_t dump_stride(const struct dump *dump)
{
    if (dump->pages == PAGES_APART)
        return SECTOR_SIZE;
    return dump->pages == PAGES_PADDED ? PADDED_SIZE : sizeof(struct record);
}

uint64_t dump_sectors_held(const struct dump *dump)
{
    if (dump_has_slips(dump))
        return dump->faults->pages.count;
    uint64_t sectors = dump->end > dump->start ? (dump->end - dump->start) / dump_stride(dump) : 0;
    return dump->spares ? MIN(sectors, dump->spares->size / SPARE_SIZE) : sectors;
}

static size_t count_held(const struct dump *dump, uint64_t first, size_t count)
{
    uint64_t held = dump_sectors_held(dump);
    return first < held ? MIN(count, held - first) : 0;
}

uint32_t dump_block_held(const struct dump *dump, uint32_t block)
{
    uint32_t sectors = dump->geometry->block_sectors;
    return (uint32_t)count_held(dump, (uint64_t)block * sectors, sectors);
}

static uint64_t offset_of(const struct dump *dump, uint64_t sector)
{
    return dump->start + sector * dump_stride(dump);
}

void dump_gather(enum page_layout pages, const uint8_t *stored, struct record *record)
{
    if (pages == PAGES_PAIRED) {
        for (size_t page = 0; page < 2; page++, stored += PAIRED_PAGE) {
            memcpy(record->data + page * CHUNK_SIZE, stored, CHUNK_SIZE);
            memcpy(record->spare + page * PAGE_SPARE, stored + CHUNK_SIZE, PAGE_SPARE);
        }
    } else {
        memcpy(record, stored, pages == PAGES_APART ? SECTOR_SIZE : sizeof *record);
    }
}

static void scatter(enum page_layout pages, const struct record *record, uint8_t *stored)
{
    if (pages == PAGES_PAIRED) {
        for (size_t page = 0; page < 2; page++, stored += PAIRED_PAGE) {
            memcpy(stored, record->data + page * CHUNK_SIZE, CHUNK_SIZE);
            memcpy(stored + CHUNK_SIZE, record->spare + page * PAGE_SPARE, PAGE_SPARE);
        }
    } else {
        memcpy(stored, record, pages == PAGES_APART ? SECTOR_SIZE : sizeof *record);
    }
}

/* Reads COUNT items of STRIDE bytes, and sets a bit in *UNREAD for each that the image lacks part
 * of. */
static bool read_items(const struct image *image, uint64_t offset, size_t stride, size_t count,
                       void *items, uint32_t *unread, struct error *err)
{
    AUTO_FREE span_list spans = {0};
    if (!image_read(image, offset, items, count * stride, &spans, err))
        return false;
    vec_each (span, &spans) {
        uint64_t start = span->offset - offset;
        memset((uint8_t *)items + start, 0xFF, span->length);
        for (uint64_t i = start / stride; i * stride < start + span->length; i++)
            *unread |= 1U << i;
    }
    return true;
}

static bool read_and_gather(const struct dump *dump, uint64_t first, size_t count,
                            struct record *records, uint32_t *unread, struct error *err)
{
    uint8_t stored[MAX_BLOCK_SECTORS * PADDED_SIZE], spares[MAX_BLOCK_SECTORS][SPARE_SIZE];
    size_t stride = dump_stride(dump);
    memset(spares, 0xFF, sizeof spares);
    if (!read_items(dump->image, offset_of(dump, first), stride, count, stored, unread, err))
        return false;
    if (dump->spares &&
        !read_items(dump->spares, first * SPARE_SIZE, SPARE_SIZE, count, spares, unread, err))
        return false;
    for (size_t i = 0; i < count; i++) {
        memcpy(records[i].spare, spares[i], SPARE_SIZE);
        dump_gather(dump->pages, stored + i * stride, &records[i]);
    }
    return true;
}

/* Reads sectors from where the layout puts them, with no regard to slips. */
static bool read_in_line(const struct dump *dump, uint64_t first, size_t count,
                         struct record *records, struct error *err)
{
    uint32_t unread = 0;
    bool done = dump->pages == PAGES_PLAIN
                    ? read_items(dump->image, offset_of(dump, first), sizeof *records, count,
                                 records, &unread, err)
                    : read_and_gather(dump, first, count, records, &unread, err);

    /* Each sector with a bit in the mask is marked invalid. */
    for (; unread; unread &= unread - 1)
        spare_mark_invalid(records[__builtin_ctz(unread)].spare);
    return done;
}

bool dump_read_page(const struct dump *dump, struct page page, struct record *record,
                    struct error *err)
{
    struct dump from_there = *dump;
    from_there.start = page.offset;
    if (page_is_stand_in(page))
        memset(record, 0xFF, sizeof *record);
    else if (!read_in_line(&from_there, 0, 1, record, err))
        return false;

    /* What stands in the place of its spare could say that the whole block is bad. */
    if (page.doubt == PAGE_IN_SLIP && page.address == PAGE_GARBLED)
        memset(record->spare, 0xFF, SPARE_SIZE);
    if (page.doubt == PAGE_BESIDE_SLIP)
        spare_mark_suspect(record->spare);
    if (page.doubt == PAGE_IN_SLIP || page.doubt == PAGE_DROPPED)
        spare_mark_invalid(record->spare);
    return true;
}

bool dump_read(const struct dump *dump, uint64_t first, size_t count, struct record *records,
               struct error *err)
{
    size_t held = count_held(dump, first, count);
    memset(records + held, 0xFF, (count - held) * sizeof *records);
    if (!dump_has_slips(dump) && !read_in_line(dump, first, held, records, err))
        return false;
    for (size_t i = 0; i < held && dump->faults; i++) {
        if (dump_has_slips(dump) &&
            !dump_read_page(dump, dump->faults->pages.items[first + i], &records[i], err))
            return false;
        stuck_bits_undo(dump->faults, &records[i]);
    }
    return true;
}

bool dump_read_seam(const struct dump *dump, uint64_t first, uint8_t *spare_before,
                    struct record *record, struct error *err)
{
    struct record pair[2];
    uint32_t unread = 0;

    bool is_one_piece = dump->pages == PAGES_PLAIN && !dump->faults && count_held(dump, first, 1);
    if (is_one_piece &&
        !read_items(dump->image, offset_of(dump, first) - SPARE_SIZE, sizeof pair - SECTOR_SIZE, 1,
                    (uint8_t *)pair + SECTOR_SIZE, &unread, err))
        return false;
    if ((!is_one_piece || unread) && !dump_read(dump, first - 1, 2, pair, err))
        return false;
    memcpy(spare_before, pair[0].spare, SPARE_SIZE);
    *record = pair[1];
    return true;
}

static bool write_spares_apart(const struct dump *dump, uint64_t first, size_t count,
                               const struct record *records, struct error *err)
{
    uint8_t spares[MAX_BLOCK_SECTORS][SPARE_SIZE];
    for (size_t i = 0; i < count; i++)
        memcpy(spares[i], records[i].spare, SPARE_SIZE);
    return store_write(dump->spares->store, first * SPARE_SIZE, spares, count * SPARE_SIZE, err);
}

static bool write_pages(const struct dump *dump, uint64_t first, size_t count,
                        const struct record *records, struct error *err)
{
    size_t stride = dump_stride(dump);
    uint64_t offset = offset_of(dump, first);
    if (dump->pages == PAGES_PLAIN)
        return store_write(dump->image->store, offset, records, count * stride, err);
    uint8_t stored[MAX_BLOCK_SECTORS * PADDED_SIZE];
    if (dump->pages == PAGES_PADDED &&
        !store_read(dump->image->store, offset, stored, count * stride, err))
        return false;
    for (size_t i = 0; i < count; i++)
        scatter(dump->pages, &records[i], stored + i * stride);
    return store_write(dump->image->store, offset, stored, count * stride, err);
}

/* With two files, spares must never vouch for pages that are not there: they are written after the
 * pages and erased before them. */
bool dump_write(const struct dump *dump, uint64_t first, size_t count, const struct record *records,
                struct error *err)
{
    for (size_t step; count; first += step, records += step, count -= step) {
        step = dump->pages == PAGES_PLAIN ? count : MIN(count, MAX_BLOCK_SECTORS);
        if (!write_pages(dump, first, step, records, err))
            return false;
        if (dump->spares && (!store_barrier(dump->image->store, err) ||
                             !write_spares_apart(dump, first, step, records, err)))
            return false;
    }
    return true;
}

bool dump_erase(const struct dump *dump, uint32_t block, struct error *err)
{
    struct record erased[MAX_BLOCK_SECTORS];
    uint32_t count = dump->geometry->block_sectors;
    uint64_t first = (uint64_t)block * count;
    memset(erased, 0xFF, count * sizeof *erased);
    return (!dump->spares || (write_spares_apart(dump, first, count, erased, err) &&
                              store_barrier(dump->spares->store, err))) &&
           write_pages(dump, first, count, erased, err);
}

bool dump_write_spare_byte(const struct dump *dump, uint64_t sector, size_t index, uint8_t value,
                           struct error *err)
{
    if (dump->spares)
        return store_write(dump->spares->store, sector * SPARE_SIZE + index, &value, 1, err);
    bool in_first_page = dump->pages == PAGES_PAIRED && index < PAGE_SPARE;
    uint64_t offset = offset_of(dump, sector) + (in_first_page ? CHUNK_SIZE : SECTOR_SIZE) + index;
    return store_write(dump->image->store, offset, &value, 1, err);
}
