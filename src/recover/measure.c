#include "recover/measure.h"

#include <pthread.h>
#include <search.h>

struct remembered {
    uint64_t sector;
    struct measurement found;
};

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct remembered *)a)->sector, ((const struct remembered *)b)->sector);
}

static bool recall(struct measurements *memory, struct remembered *wanted)
{
    pthread_mutex_lock(&memory->lock);
    struct remembered *const *known = tfind(wanted, &memory->tree, by_sector);
    if (known)
        *wanted = **known;
    pthread_mutex_unlock(&memory->lock);
    return known;
}

static bool remember(struct measurements *memory, struct remembered fresh, struct error *err)
{
    struct remembered *kept = allocate(1, sizeof *kept, err);
    if (!kept)
        return false;
    *kept = fresh;
    pthread_mutex_lock(&memory->lock);
    struct remembered *const *entry = tsearch(kept, &memory->tree, by_sector);
    bool is_new = entry && *entry == kept;
    pthread_mutex_unlock(&memory->lock);
    if (!is_new)
        free(kept);
    return entry || fail(err, ENOMEM, "out of memory");
}

/* A file that reached its end mark in one run is the same whatever follows that mark, unless it
 * lacks a part that other content might hold. */
static bool holds_for(const struct measurement *found, const struct content *content)
{
    return verdict_is_valid(found->verdict) && found->format->ending &&
           (found->parts == PARTS_WHOLE || found->parts == PARTS_PADDED) &&
           found->length <= MIN(content->size, content->runs.items->count * SECTOR_SIZE);
}

bool recovery_measure(struct recovery *recovery, const struct content *content,
                      struct measurement *found, struct error *err)
{
    if (!content->runs.count || content->has_unwritten_end)
        return format_measure(content, found, err);
    struct remembered known = {.sector = content->runs.items->start};
    if (recall(&recovery->measurements, &known) && holds_for(&known.found, content)) {
        *found = known.found;
        return true;
    }
    if (!format_measure(content, found, err))
        return false;
    if (!holds_for(found, content))
        return true;
    known.found = *found;
    return remember(&recovery->measurements, known, err);
}

void measurements_free(struct measurements *memory)
{
    tdestroy(memory->tree, free);
}
