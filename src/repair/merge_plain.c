#include "repair/merge_plain.h"

#include "base/interrupt.h"

/* A reader that gives wrong bytes without an error is rare. Another card, or a file that was
 * written between the reads, differs in far more. */
enum { SECTORS_PER_DIFFERENCE = 100 };

struct merger {
    struct batch *reads; /* and one more, for the result */
    size_t count;
    uint64_t *sectors;
    uint64_t compared; /* sectors that several reads have, and that are not blank */
    span_list doubtful;
};

static void merger_close(struct merger *merger)
{
    free(merger->reads);
    free(merger->doubtful.items);
}

static const uint8_t *sector_of(const struct merger *merger, size_t read, size_t index)
{
    return merger->reads[read].data + index * SECTOR_SIZE;
}

static size_t count_votes(const struct merger *merger, size_t read, size_t index)
{
    size_t votes = 0;
    for (size_t other = 0; other < merger->count; other++)
        votes +=
            merger->reads[other].health[index] == HEALTH_GOOD &&
            !memcmp(sector_of(merger, read, index), sector_of(merger, other, index), SECTOR_SIZE);
    return votes;
}

static enum sector_source merge_sector(struct merger *merger, size_t index)
{
    size_t voters = 0, most = 0, best = 0;
    for (size_t read = 0; read < merger->count; read++) {
        size_t votes =
            merger->reads[read].health[index] == HEALTH_GOOD ? count_votes(merger, read, index) : 0;
        voters += votes > 0;
        best = votes > most ? read : best;
        most = MAX(most, votes);
    }
    memcpy(merger->reads[merger->count].data + index * SECTOR_SIZE, sector_of(merger, best, index),
           SECTOR_SIZE);
    merger->compared += voters > 1 && !is_blank(sector_of(merger, best, index), SECTOR_SIZE);
    if (!voters)
        return SECTOR_UNREAD;
    if (most == voters)
        return voters == merger->count ? SECTOR_AGREED : SECTOR_FROM_SOME;
    return 2 * most > voters ? SECTOR_BY_MAJORITY : SECTOR_DISPUTED;
}

static bool merge_batch(struct merger *merger, const struct card *reads, uint64_t first,
                        const struct store *out, struct error *err)
{
    size_t count = MIN(BATCH_SECTORS, out->size / SECTOR_SIZE - first);
    for (size_t i = 0; i < merger->count; i++)
        if (!disk_read(reads[i].disk, first, count, merger->reads[i].data, merger->reads[i].health,
                       err))
            return false;
    for (size_t i = 0; i < count; i++) {
        enum sector_source source = merge_sector(merger, i);
        merger->sectors[source]++;
        if (source >= SECTOR_DISPUTED &&
            !spans_add(&merger->doubtful, (struct span){(first + i) * SECTOR_SIZE, SECTOR_SIZE},
                       err))
            return false;
    }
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
    if (!merger.reads || !store_resize(out, longest * SECTOR_SIZE, err))
        return false;
    progress_begin(exporter->target.progress, "Merging", longest);
    for (uint64_t first = 0; first < longest; first += BATCH_SECTORS) {
        if (!not_interrupted(err) || !merge_batch(&merger, reads, first, out, err))
            return false;
        progress_advance(exporter->target.progress, BATCH_SECTORS);
    }
    uint64_t differing = sectors[SECTOR_BY_MAJORITY] + sectors[SECTOR_DISPUTED];
    if (differing > divide_up(merger.compared, SECTORS_PER_DIFFERENCE))
        return fail(err, EINVAL,
                    "these are images of different cards, or the card was written between the "
                    "reads, or a mapfile is absent: %" PRIu64 " sectors differ",
                    differing);
    return export_mapfile(exporter, &merger.doubtful, err);
}
