/* Several deleted entries can have one start. Which is the fragmented file's shows only once that
 * is put together, by its length. Likewise, carving may find the file for which an entry has only a
 * guess. Either way, the bytes go under the name of the entry that has their start and length. */
#include "recover/entries.h"
#include "recover/entries/contest.h"
#include "recover/measure.h"

static int by_start_and_size(const void *left, const void *right)
{
    const struct recovered *a = *(struct recovered *const *)left,
                           *b = *(struct recovered *const *)right;
    if (a->entry.cluster != b->entry.cluster)
        return COMPARE(a->entry.cluster, b->entry.cluster);
    return a->entry.size != b->entry.size ? COMPARE(a->entry.size, b->entry.size) : COMPARE(a, b);
}

/* A carved file stays, and is dropped later as a duplicate. A file with an entry of another size
 * had only borrowed these bytes, and is lost. */
static bool give_content(struct recovered *named, struct recovered *found, struct error *err)
{
    named->content.runs.count = 0;
    vec_each (run, &found->content.runs)
        if (!runs_append(&named->content.runs, run->start, run->count, err))
            return false;

    named->content.size = named->entry.size;
    named->cut_short = false;
    named->ending.size = 0;
    named->basis = found->basis;
    named->in_doubt = found->basis == EXTENT_REASSEMBLED && !found->joins_are_sure;
    if (found->has_entry)
        found->basis = EXTENT_NONE;
    else
        found->content.size = named->entry.size;
    return true;
}

/* An entry that has an extent gives it up only for content that is valid, and better. */
static bool is_improved_by(const struct search *search, const struct recovered *named,
                           const struct recovered *found, const struct measurement *measured,
                           bool *yes, struct error *err)
{
    struct content held = named->content;
    struct measurement own;
    *yes = named->basis == EXTENT_NONE;
    if (*yes || !verdict_is_valid(measured->verdict))
        return true;

    held.size = MIN(held.size, runs_length(&held.runs) * SECTOR_SIZE);
    if (!recovery_measure(search->recovery, &held, &own, err))
        return false;

    /* Unsure pieces may escape a flaw only by leaving out the cell that has it. */
    bool is_unsure = found->basis == EXTENT_REASSEMBLED && !found->joins_are_sure &&
                     !measurement_checks_joins(measured);
    *yes = measured->verdict > own.verdict && !(is_unsure && own.verdict == VERDICT_FLAWED);
    return true;
}

/* Gives the content of FOUND to the entry in WANTING that has its start and its length. */
static bool offer(const struct search *search, struct recovered *found, struct recovered **wanting,
                  size_t count, struct error *err)
{
    uint32_t cluster = sector_cell(search, found->content.runs.items->start) + FIRST_CLUSTER;
    struct measurement measured = {0};
    for (size_t i = partition_point(k, count, wanting[k]->entry.cluster < cluster);
         i < count && wanting[i]->entry.cluster == cluster; i++) {
        struct recovered *named = wanting[i];
        if (!measured.format &&
            !recovery_measure(search->recovery, &found->content, &measured, err))
            return false;
        if (found->has_entry && found->entry.size == measured.length)
            return true;

        bool has_its_trailer = !found->has_entry && named->entry.size == found->content.size;
        bool is_improved = false;
        if ((named->entry.size == measured.length || has_its_trailer) &&
            !is_improved_by(search, named, found, &measured, &is_improved, err))
            return false;
        if (is_improved)
            return give_content(named, found, err);
    }
    return true;
}

static bool wants_content(const struct recovered *file)
{
    if (file->basis == EXTENT_NONE)
        return true;
    bool is_trace = file->origin == ORIGIN_DELETED || file->origin == ORIGIN_ORPHAN;
    return is_trace && file->has_entry && !file->former_runs.count &&
           (file->basis == EXTENT_GUESSED ||
            (file->basis == EXTENT_REASSEMBLED && file->cut_short));
}

/* Whether the file was found by its content, and is complete. */
static bool may_be_offered(const struct search *search, const struct recovered *file)
{
    bool is_pieced_trace = file->origin == ORIGIN_DELETED && file->basis == EXTENT_REASSEMBLED;
    return (file->origin == ORIGIN_CARVED || is_pieced_trace) && !file->cut_short &&
           file->content.runs.count && starts_cell(search, file->content.runs.items->start);
}

bool entries_name_by_extent(struct search *search, struct error *err)
{
    AUTO_FREE VEC(struct recovered *) wanting = {0};
    search_each_file (file, search)
        if (wants_content(file) && !vec_push(&wanting, err, file))
            return false;
    vec_sort(&wanting, by_start_and_size);

    search_each_file (file, search)
        if (may_be_offered(search, file) && !offer(search, file, wanting.items, wanting.count, err))
            return false;
    return entries_drop_repeats(search, err);
}
