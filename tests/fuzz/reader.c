/* A reader whose card and whose faults both come from the input. */
#include "specimen.h"

#include "reader/addressing.h"
#include "reader/reread.h"

/* The input begins with a byte for each of so many reads, and the rest is the card's first pages.
 */
enum { SCRIPT_SIZE = 64, BLOCKS_READ = 4 };

enum fault { FAULT_NONE, FAULT_FAIL, FAULT_BLANK, FAULT_ELSEWHERE, FAULT_BIT, FAULT_BITS, FAULTS };

struct scripted_reader {
    struct reader reader;
    const uint8_t *script, *card;
    size_t card_pages, reads;
    unsigned faults; /* so far */
};

static struct record page_of_card(const struct scripted_reader *scripted, size_t number)
{
    struct record page;
    memset(&page, 0xFF, sizeof page);
    if (number < scripted->card_pages)
        memcpy(&page, scripted->card + number * sizeof page, sizeof page);
    return page;
}

static bool read_pages(struct reader *reader, uint32_t address, uint32_t count,
                       struct record *pages, struct error *err)
{
    struct scripted_reader *scripted = (struct scripted_reader *)reader;
    uint8_t step = scripted->script[scripted->reads++ % SCRIPT_SIZE];
    enum fault fault = step % FAULTS;
    scripted->faults += fault != FAULT_NONE;
    if (fault == FAULT_FAIL)
        return fail(err, EIO, "a stall");

    for (uint32_t i = 0; i < count; i++) {
        uint8_t *bytes = (uint8_t *)&pages[i];
        pages[i] = page_of_card(scripted, (fault == FAULT_ELSEWHERE ? step / FAULTS : address) + i);
        if (fault == FAULT_BLANK)
            memset(bytes, 0xFF, sizeof *pages);
        if (fault == FAULT_BIT || fault == FAULT_BITS)
            bytes[sizeof *pages - 1 - (step / FAULTS) * (i + 1) % sizeof *pages] ^=
                fault == FAULT_BIT ? 1 : step;
    }
    return true;
}

/* Whatever a card holds, a reader without faults must give it byte for byte. */
static void check_exact(const struct scripted_reader *scripted, const struct block_job *job)
{
    for (uint32_t page = 0; page < job->content.sectors; page++) {
        struct record expected =
            page_of_card(scripted, reader_address(&scripted->reader, job->number, page));
        if (!has_page(job->content.held, page) ||
            !pages_are_equal(&expected, &job->content.records[page]))
            abort();
    }
}

void fuzz_reader(const uint8_t *data, size_t size)
{
    static const struct reader_ops ops = {.read = read_pages};
    struct error err;
    if (size < SCRIPT_SIZE)
        return;
    struct scripted_reader scripted = {
        .reader = {.ops = &ops,
                   .geometry = geometry_holding(ROM_BLOCK, 1, size % 2),
                   .known_megabytes = 4},
        .script = data,
        .card = data + SCRIPT_SIZE,
        .card_pages = (size - SCRIPT_SIZE) / sizeof(struct record)};
    if (!addressing_settle(&scripted.reader, NULL, &err))
        scripted.reader.block_stride = ROM_BLOCK;

    AUTO_FREE struct rereader *rereader = allocate(1, sizeof *rereader, &err);
    if (!rereader)
        return;
    rereader->reader = &scripted.reader;
    rereader->most_reads = 2 + data[0] % (MAX_READS - 1);
    for (uint32_t block = 0; block < BLOCKS_READ; block++) {
        struct block_job job = {.number = block, .wanted = first_pages(ROM_BLOCK)};
        scripted.faults = 0;
        if (block_read_first(rereader, &job, &err) && block_settle(rereader, &job, &err) &&
            !scripted.faults)
            check_exact(&scripted, &job);
    }
}
