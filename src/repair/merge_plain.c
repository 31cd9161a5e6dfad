#include "repair/merge_plain.h"

#include "base/interrupt.h"
#include "repair/verify.h"

/* A reader that gives wrong bytes without an error is rare. Another card, or a file that was
 * written between the reads, differs in far more. */
enum { SECTORS_PER_DIFFERENCE = 100 };

/* Sectors that some read failed at, and for which all the others have the same filler. */
struct bare_stretch {
    struct span bytes;
    uint32_t voters;
};

struct merger {
    struct batch *reads; /* and one more, for the result */
    size_t count;
    uint64_t *sectors;
    uint64_t compared, differing; /* sectors in which several reads have data */
    uint32_t gap_fillers;         /* the reads that have filler where another has data */
    VEC(struct bare_stretch) bare;
    span_list doubtful;
    struct tally written;
};

static void merger_close(struct merger *merger)
{
    free(merger->reads);
    free(merger->bare.items);
    free(merger->doubtful.items);
    tally_close(&merger->written);
}

static bool note_bare(struct merger *merger, struct span bytes, uint32_t voters, struct error *err)
{
    struct bare_stretch *last = merger->bare.count ? vec_last(&merger->bare) : NULL;
    if (last && last->voters == voters && last->bytes.offset + last->bytes.length == bytes.offset) {
        last->bytes.length += bytes.length;
        return true;
    }
    return vec_push(&merger->bare, err, (struct bare_stretch){.bytes = bytes, .voters = voters});
}

/* A read that filled a gap elsewhere has probably done so too where another read failed. */
static bool doubt_bare_stretches(struct merger *merger, struct error *err)
{
    vec_each (stretch, &merger->bare) {
        if (stretch->voters & ~merger->gap_fillers)
            continue;
        merger->sectors[SECTOR_FROM_SOME] -= stretch->bytes.length / SECTOR_SIZE;
        merger->sectors[SECTOR_UNREAD] += stretch->bytes.length / SECTOR_SIZE;
        if (!vec_push(&merger->doubtful, err, stretch->bytes))
            return false;
    }
    return true;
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
    merger->compared += count_ones(vote.with_data) > 1;
    merger->differing += vote.data_differs;
    if (vote.with_data)
        merger->gap_fillers |= vote.voters & ~vote.with_data;

    struct span bytes = {.offset = (first + index) * SECTOR_SIZE, .length = SECTOR_SIZE};
    if (vote.source >= SECTOR_OVER_FILLER)
        return spans_add(&merger->doubtful, bytes, err);
    return vote.with_data || !some_read_failed || note_bare(merger, bytes, vote.voters, err);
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
    return doubt_bare_stretches(&merger, err) && export_mapfile(exporter, &merger.doubtful, err) &&
           reopen_plain(exporter, &reads[0], &merger.written, &merger.doubtful, &copy, err);
}
