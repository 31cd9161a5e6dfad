/* Several deleted entries can have one start. Which is the fragmented file's shows only once that
 * is put together, by its length. */
#include "recover/entries.h"
#include "recover/measure.h"

static int by_start_and_size(const void *left, const void *right)
{
    const struct recovered *a = *(struct recovered *const *)left,
                           *b = *(struct recovered *const *)right;
    if (a->entry.cluster != b->entry.cluster)
        return COMPARE(a->entry.cluster, b->entry.cluster);
    return a->entry.size != b->entry.size ? COMPARE(a->entry.size, b->entry.size) : COMPARE(a, b);
}

/* The carved file stays, and is dropped later as a duplicate. */
static bool give_content(struct recovered *named, const struct recovered *carved, struct error *err)
{
    named->content.runs.count = 0;
    vec_each (run, &carved->content.runs)
        if (!runs_append(&named->content.runs, run->start, run->count, err))
            return false;
    named->basis = carved->basis;
    named->in_doubt = carved->basis == EXTENT_REASSEMBLED && !carved->joins_are_sure;
    return true;
}

/* Gives the carved file's content to the entry in LOST that has its start and its length. */
static bool try_lost(const struct search *search, struct recovered *carved, struct recovered **lost,
                     size_t count, struct error *err)
{
    uint32_t cluster = sector_cell(search, carved->content.runs.items->start) + FIRST_CLUSTER;
    struct measurement found = {0};
    for (size_t i = partition_point(k, count, lost[k]->entry.cluster < cluster);
         i < count && lost[i]->entry.cluster == cluster; i++) {
        if (!found.format && !recovery_measure(search->recovery, &carved->content, &found, err))
            return false;
        if (lost[i]->entry.size == found.length) {
            carved->content.size = found.length;
            return give_content(lost[i], carved, err);
        }
    }
    return true;
}

bool entries_name_by_extent(struct search *search, struct error *err)
{
    AUTO_FREE VEC(struct recovered *) lost = {0};
    search_each_file (file, search)
        if (file->basis == EXTENT_NONE && !vec_push(&lost, err, file))
            return false;
    vec_sort(&lost, by_start_and_size);
    search_each_file (file, search)
        if (file->origin == ORIGIN_CARVED && !file->cut_short &&
            starts_cell(search, file->content.runs.items->start) &&
            !try_lost(search, file, lost.items, lost.count, err))
            return false;
    return true;
}
