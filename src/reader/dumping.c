#include "reader/dumping.h"

#include "base/clock.h"
#include "reader/addressing.h"
#include "reader/reread.h"
#include "reader/same_card.h"

enum { BATCH_BLOCKS = 16, MOST_BATCH_TRIES = 5 };

/* How much work a power cut or SIGKILL can cost. */
enum { SAVE_BLOCKS = MOST_UNSAVED_BLOCKS - BATCH_BLOCKS, SAVE_MILLISECONDS = 5000 };

struct dumper {
    struct rereader rereader;
    struct dump_file *file;
    struct dump_result *result;
    struct progress *progress;

    struct block_job batch[BATCH_BLOCKS];
    uint32_t unsaved; /* blocks */
    int64_t saved_at;
};

bool dumping_prepare(struct reader *reader, struct dump_file *file, struct progress *progress,
                     struct error *err)
{
    if (!addressing_settle(reader, progress, err))
        return false;
    if (!file->store.is_open)
        return dump_file_create(file, reader->geometry, progress, err);
    if (!check_same_card(reader, file, progress, err))
        return dump_file_refuse(file, err);

    /* The file's size did not say whether the card is flash or a mask ROM. */
    file->geometry = reader->geometry;
    return true;
}

typedef bool block_step(struct rereader *rereader, struct block_job *job, struct error *err);

/* Takes the first COUNT jobs through STEP, and then asks the witness. */
static bool step_batch(struct dumper *dumper, uint32_t count, block_step *step, bool *is_steady,
                       struct error *err)
{
    for (struct block_job *job = dumper->batch; job < dumper->batch + count; job++) {
        dumper->file->next_block = job->number + 1;
        if (!step(&dumper->rereader, job, err))
            return fail_within(err, "at block %u", job->number);
    }
    return reader_confirm(dumper->rereader.reader, is_steady, err) ||
           fail_within(err, "at block %u", dumper->batch[count - 1].number);
}

static bool read_batch(struct dumper *dumper, uint32_t first, uint32_t count, struct error *err)
{
    for (int round = 0; round < MOST_BATCH_TRIES; round++) {
        bool is_steady;
        for (uint32_t i = 0; i < count; i++)
            dumper->batch[i] =
                (struct block_job){.number = first + i, .wanted = dumper->file->unread[first + i]};

        if (!step_batch(dumper, count, block_read_first, &is_steady, err))
            return false;
        if (is_steady && !step_batch(dumper, count, block_settle, &is_steady, err))
            return false;
        if (is_steady)
            return true;
    }
    return fail(err, EIO, "at block %u: the card keeps losing contact; clean its contacts", first);
}

static bool keep_block(struct dumper *dumper, const struct block_job *job, struct error *err)
{
    struct reader *reader = dumper->rereader.reader;
    struct dump_result *result = dumper->result;
    if (!dump_file_write(dumper->file, job->number, &job->content, err))
        return false;

    result->pages_combined += job->combined;
    result->pages_doubtful += job->doubtful;
    dumper->unsaved++;
    progress_advance(dumper->progress, 1);

    /* Reading wears a failing page too, so none is the witness for long. */
    if (job->is_flawless && page_is_distinctive(job->content.records))
        reader_set_witness(reader, reader_address(reader, job->number, 0), job->content.records);
    return true;
}

static bool save(struct dumper *dumper, struct error *err)
{
    dumper->unsaved = 0;
    dumper->saved_at = monotonic_milliseconds();
    return dump_file_save(dumper->file, MORE_TO_COME, err);
}

/* A short gap is what is left of a batch that failed. Its blocks go one by one, so that the one
 * which stops the reader does not take the others with it again. */
static uint32_t size_of_batch(const struct dump_file *file, uint32_t first, uint32_t end)
{
    for (uint32_t block = first; block < first + 2 * BATCH_BLOCKS; block++)
        if (block >= end || !file->unread[block])
            return 1;
    return BATCH_BLOCKS;
}

static bool read_range(struct dumper *dumper, uint32_t first, uint32_t end, struct error *err)
{
    for (uint32_t count; first < end; first += count) {
        count = size_of_batch(dumper->file, first, end);
        if (!dumper->file->unread[first])
            continue;
        if (!read_batch(dumper, first, count, err))
            return false;
        for (uint32_t i = 0; i < count; i++)
            if (!keep_block(dumper, &dumper->batch[i], err))
                return false;

        bool is_due = dumper->unsaved >= SAVE_BLOCKS ||
                      monotonic_milliseconds() - dumper->saved_at >= SAVE_MILLISECONDS;
        if (is_due && !save(dumper, err))
            return false;
    }
    return true;
}

static bool read_card(struct dumper *dumper, struct error *err)
{
    const struct dump_file *file = dumper->file;
    uint32_t start = file->next_block, blocks = file->geometry->blocks, lacking = 0;
    for (uint32_t block = 0; block < blocks; block++)
        lacking += file->unread[block] != 0;

    progress_begin(dumper->progress, "Reading", lacking);
    return read_range(dumper, start, blocks, err) && read_range(dumper, 0, start, err);
}

/* Goes through the file, since earlier runs may have written much of it. The way in which the ECC
 * is stored is known only at the end, so damage is counted for each. */
static bool survey_dump(const struct dump_file *file, struct dump_result *result, struct error *err)
{
    static const enum ecc_mode modes[] = {ECC_ON, ECC_OFF, ECC_SWAPPED};
    uint64_t damaged[ECC_SWAPPED + 1] = {0};
    struct ecc_tally ecc = {0};
    for (uint32_t block = 0; block < file->geometry->blocks; block++) {
        struct block_read read;
        if (!dump_file_read(file, block, &read, err))
            return false;
        ecc_tally_add(&ecc, &read);

        for (uint32_t page = 0; page < read.sectors; page++) {
            if (!has_page(read.held, page) || !page_holds_data(read.records, page))
                continue;
            result->has_addresses |= spare_address(read.records[page].spare) >= 0;
            for (size_t i = 0; i < COUNT_OF(modes); i++) {
                enum health health = page_health(&read.records[page], modes[i]);
                damaged[modes[i]] += health == HEALTH_UNREADABLE || health == HEALTH_SUSPECT;
            }
        }
    }
    result->pages_damaged = damaged[ecc_tally_mode(&ecc)];
    result->pages_unread = dump_file_count_unread(file);
    return true;
}

bool dumping_run(struct reader *reader, struct dump_file *file, uint32_t most_reads,
                 struct dump_result *result, struct progress *progress, struct error *err)
{
    AUTO_FREE struct dumper *dumper = allocate(1, sizeof *dumper, err);
    if (!dumper)
        return false;
    dumper->rereader.reader = reader;
    dumper->rereader.most_reads = most_reads;
    dumper->file = file;
    dumper->result = result;
    dumper->progress = progress;

    if (save(dumper, err) && read_card(dumper, err) && survey_dump(file, result, err))
        return dump_file_finish(file, err);

    /* If this fails too, the mapfile that was last saved still holds. */
    struct error ignored;
    dump_file_save(file, RUN_STOPPED, &ignored);
    return false;
}
