#include "repair/merge_plain.h"

#include "base/interrupt.h"
#include "repair/shared_gaps.h"
#include "repair/verify.h"

/* A reader that gives wrong bytes without an error is rare. Another card, or a file that was
 * written between the reads, differs in far more. */
enum { SECTORS_PER_DIFFERENCE = 100 };

struct merger {
    struct batch *reads; /* one for each read, and one more for the result */
    size_t count;
    uint64_t *sectors;  /* counts, by enum sector_source */
    uint64_t compared;  /* sectors in which several reads have data */
    uint64_t differing; /* those of them in which the data differs */
    struct shared_gaps gaps;
    span_list doubtful;
    struct tally written;
};

static void merger_close(struct merger *merger)
{
    free(merger->reads);
    shared_gaps_close(&merger->gaps);
    free(merger->doubtful.items);
    tally_close(&merger->written);
}

static bool has_mapfile(const struct card *read)
{
    set_each_file (file, &read->set, ROLE_MAPFILE)
        if (file->is_used)
            return true;
    return false;
}

static uint32_t reads_without_mapfile(const struct card *reads, size_t count)
{
    uint32_t set = 0;
    for (size_t i = 0; i < count; i++)
        if (!has_mapfile(&reads[i]))
            set |= 1U << i;
    return set;
}

/* Merges sector INDEX of the batch that starts at FIRST. */
static bool merge_sector(struct merger *merger, uint64_t first, size_t index, struct error *err)
{
    const uint8_t *copies[MOST_VOTERS];
    size_t offset = index * SECTOR_SIZE;
    size_t healthiest = 0;
    bool some_read_failed = false;
    for (size_t i = 0; i < merger->count; i++) {
        const struct batch *read = &merger->reads[i];
        copies[i] = read->health[index] == HEALTH_GOOD ? read->data + offset : NULL;
        some_read_failed |= read->health[index] == HEALTH_UNREADABLE;
        if (read->health[index] < merger->reads[healthiest].health[index])
            healthiest = i;
    }

    /* A suspect sector has no vote, but is better than none. */
    struct sector_vote vote = vote_on_sector(copies, merger->count);
    size_t taken = vote.voters ? vote.winner : healthiest;
    memcpy(merger->reads[merger->count].data + offset, merger->reads[taken].data + offset,
           SECTOR_SIZE);

    merger->sectors[vote.source]++;
    if (count_ones(vote.with_data) > 1)
        merger->compared++;
    if (vote.data_differs)
        merger->differing++;

    struct span bytes = {.offset = (first + index) * SECTOR_SIZE, .length = SECTOR_SIZE};
    if (sector_source_is_doubtful(vote.source) && !spans_add(&merger->doubtful, bytes, err))
        return false;
    return shared_gaps_add(&merger->gaps, first + index, &vote, some_read_failed, err);
}

static bool merge_batch(struct merger *merger, const struct card *reads, uint64_t first,
                        const struct store *out, struct error *err)
{
    size_t count = MIN(BATCH_SECTORS, out->size / SECTOR_SIZE - first);
    for (size_t i = 0; i < merger->count; i++)
        if (!disk_read(reads[i].disk, first, count, merger->reads[i].data, merger->reads[i].health,
                       err))
            return false;
    for (size_t i = 0; i < count; i++)
        if (!merge_sector(merger, first, i, err))
            return false;
    tally_add(&merger->written, first, count, merger->reads[merger->count].data);
    return store_write_sparse(out, first * SECTOR_SIZE, merger->reads[merger->count].data,
                              count * SECTOR_SIZE, err);
}

bool merge_plain(const struct card *reads, size_t count, struct exporter *exporter,
                 uint64_t sectors[SECTOR_SOURCES], struct error *err)
{
    AUTO(merger_close) struct merger merger = {.count = count};
    struct store *out = &exporter->image.store;
    uint64_t longest = 0;
    for (size_t i = 0; i < count; i++)
        longest = MAX(longest, reads[i].disk->sectors);

    merger.sectors = sectors;
    merger.gaps = (struct shared_gaps){.counts = sectors,
                                       .doubtful = &merger.doubtful,
                                       .without_mapfile = reads_without_mapfile(reads, count)};
    merger.reads = allocate(count + 1, sizeof *merger.reads, err);
    if (!merger.reads || !tally_open(&merger.written, NULL, longest, err) ||
        !store_resize(out, longest * SECTOR_SIZE, err))
        return false;

    progress_begin(exporter->target.progress, "Merging", longest);
    for (uint64_t first = 0; first < longest; first += BATCH_SECTORS) {
        if (!not_interrupted(err) || !merge_batch(&merger, reads, first, out, err))
            return false;
        progress_advance(exporter->target.progress, BATCH_SECTORS);
    }

    if (merger.differing > divide_up(merger.compared, SECTORS_PER_DIFFERENCE))
        return fail(err, EINVAL,
                    "these are images of different cards, or the card was written between the "
                    "reads, or a mapfile is absent: %" PRIu64 " sectors differ",
                    merger.differing);

    AUTO(opened_close) struct opened copy = {0};
    return shared_gaps_finish(&merger.gaps, err) &&
           export_mapfile(exporter, &merger.doubtful, err) &&
           reopen_plain(exporter, &reads[0], &merger.written, &merger.doubtful, &copy, err);
}
