#include "reader/reread.h"

/* Each failure may take seconds. */
enum { MOST_FAILURES_OF_PAGE = 3 };

/* Reads at least those of PAGES that are still worth trying. */
static bool read_once(struct reader *reader, struct block_job *job, uint32_t pages,
                      struct block_read *read, struct error *err)
{
    uint32_t sectors = reader->geometry->block_sectors;
    uint32_t address = reader_address(reader, job->number, 0);
    bool was_read;
    memset(read->records, 0, sizeof read->records);
    read->sectors = sectors;
    read->held = first_pages(sectors);

    if (!job->goes_by_page) {
        if (!reader_try(reader, address, sectors, read->records, &was_read, err))
            return false;
        if (was_read)
            return true;
        job->goes_by_page = true;
    }

    read->held = 0;
    for (uint32_t page = 0; page < sectors; page++) {
        if (!has_page(pages, page) || job->failures[page] >= MOST_FAILURES_OF_PAGE)
            continue;
        if (!reader_try(reader, address + page, 1, &read->records[page], &was_read, err))
            return false;
        if (was_read)
            read->held |= 1U << page;
        else
            job->failures[page]++;
    }
    return true;
}

bool block_read_first(struct rereader *rereader, struct block_job *job, struct error *err)
{
    job->goes_by_page = job->wanted != first_pages(rereader->reader->geometry->block_sectors);
    if (!read_once(rereader->reader, job, job->wanted, &job->content, err))
        return false;
    ecc_tally_add(&rereader->ecc, &job->content);
    return true;
}

/* Whether the block is wholly erased, or has in every page a right ECC, one address and no mark.
 * The ECC covers neither the address nor the marks. */
static bool is_flawless(const struct block_read *read, enum ecc_mode mode)
{
    const struct record *pages = read->records;
    if (read->held != first_pages(read->sectors))
        return false;
    if (is_filled(pages, read->sectors * sizeof *pages, 0xFF))
        return true;

    for (const struct record *page = pages; page < pages + read->sectors; page++)
        if (mode == ECC_OFF || !record_is_finished(page, mode) ||
            spare_address(page->spare) != spare_address(pages->spare) ||
            !is_filled(page->spare, SPARE_ADDRESS_1, 0xFF))
            return false;
    return true;
}

static bool confirm_first_page(struct reader *reader, struct block_job *job, struct error *err)
{
    struct record again;
    bool was_read;
    if (!reader_try(reader, reader_address(reader, job->number, 0), 1, &again, &was_read, err))
        return false;
    job->is_flawless = was_read && pages_are_equal(&again, job->content.records);
    return true;
}

/* Makes the job's result of the first COUNT reads. Returns the pages that another could help. */
static uint32_t combine_block(struct rereader *rereader, size_t count, struct block_job *job)
{
    enum ecc_mode mode = ecc_tally_mode(&rereader->ecc);
    uint32_t open = 0;
    job->content.held = 0;
    job->combined = 0;
    job->doubtful = 0;
    for (uint32_t page = 0; page < job->content.sectors; page++) {
        if (!has_page(job->wanted, page))
            continue;
        struct page_outcome outcome =
            combine_page(rereader->reads, count, page, mode, &job->content.records[page]);

        if (outcome.source != PAGE_UNREAD)
            job->content.held |= 1U << page;
        job->combined += outcome.source == PAGE_COMBINED;
        job->doubtful += outcome.source == PAGE_DOUBTFUL;
        if (!outcome.is_final && job->failures[page] < MOST_FAILURES_OF_PAGE)
            open |= 1U << page;
    }
    return open;
}

bool block_settle(struct rereader *rereader, struct block_job *job, struct error *err)
{
    if (is_flawless(&job->content, ecc_tally_mode(&rereader->ecc)) &&
        !confirm_first_page(rereader->reader, job, err))
        return false;
    if (job->is_flawless)
        return true;

    uint32_t open = job->wanted;
    rereader->reads[0] = job->content;
    for (size_t count = 1; open && count < rereader->most_reads; count++) {
        if (!read_once(rereader->reader, job, open, &rereader->reads[count], err))
            return false;
        open = combine_block(rereader, count + 1, job);
    }
    return true;
}
