#include "recover/measure.h"

#include <pthread.h>
#include <search.h>
#include <zlib.h>

/* For each start. Many entries may share one, each with a size of its own. */
enum { MOST_ANSWERS = 3 };

/* A longer file may have left the host's cache by the time that it has been measured. */
#define LONGEST_FINGERPRINTED (32 * MIB)

/* What was found in content of one size. */
struct answer {
    uint64_t size;
    bool is_one_run;
    struct measurement found;
    struct fingerprint fingerprint; /* Only a proven file has one. */
};

struct remembered {
    uint64_t sector;
    size_t count;
    struct answer answers[MOST_ANSWERS];
};

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct remembered *)a)->sector, ((const struct remembered *)b)->sector);
}

static uint64_t bytes_in_first_run(const struct content *content)
{
    return MIN(content->size, content->runs.items->count * SECTOR_SIZE);
}

static bool is_one_run(const struct content *content)
{
    return bytes_in_first_run(content) == content->size;
}

/* A file that lacks a part might find it in other content. */
static bool is_complete_within(const struct measurement *found, const struct content *content)
{
    return verdict_is_valid(found->verdict) &&
           (found->parts == PARTS_WHOLE || found->parts == PARTS_PADDED) &&
           found->length <= bytes_in_first_run(content);
}

static bool holds_for(const struct answer *answer, const struct content *content)
{
    const struct measurement *found = &answer->found;
    bool is_complete = is_complete_within(found, content);

    /* A file that reached its end mark is the same whatever follows that mark. */
    if (is_complete && found->format->ending)
        return true;
    if (!answer->is_one_run || !is_one_run(content) || content->size > answer->size)
        return false;
    if (content->size == answer->size)
        return true;

    /* What follows a file that simply stops may, if it is cut short, pass for a last frame. */
    return is_complete && (!found->format->ends_unmarked || content->size == found->length);
}

static bool recall(struct measurements *memory, const struct content *content,
                   struct answer *answer)
{
    struct remembered wanted = {.sector = content->runs.items->start};
    bool is_known = false;
    pthread_mutex_lock(&memory->lock);
    struct remembered *const *entry = tfind(&wanted, &memory->tree, by_sector);
    for (size_t i = 0; entry && i < (*entry)->count && !is_known; i++) {
        is_known = holds_for(&(*entry)->answers[i], content);
        if (is_known)
            *answer = (*entry)->answers[i];
    }
    pthread_mutex_unlock(&memory->lock);
    return is_known;
}

/* The record of SECTOR, which is made if there is none. NULL if there is no memory. */
static struct remembered *record_of(struct measurements *memory, uint64_t sector, struct error *err)
{
    struct remembered *fresh = allocate(1, sizeof *fresh, err);
    if (!fresh)
        return NULL;

    fresh->sector = sector;
    struct remembered *const *entry = tsearch(fresh, &memory->tree, by_sector);
    if (entry && *entry == fresh) {
        memory->count++;
        return fresh;
    }
    free(fresh);
    if (!entry)
        error_set(err, ENOMEM, "out of memory");
    return entry ? *entry : NULL;
}

/* The first answers stay, since they are the widest. The last place takes the latest. */
static bool remember(struct measurements *memory, uint64_t sector, struct answer answer,
                     struct error *err)
{
    pthread_mutex_lock(&memory->lock);
    bool is_full = memory->count == MAX_ENTRIES;
    struct remembered *record = is_full ? NULL : record_of(memory, sector, err);
    if (record) {
        record->count = MIN(record->count + 1, MOST_ANSWERS);
        record->answers[record->count - 1] = answer;
    }
    pthread_mutex_unlock(&memory->lock);
    return record || is_full;
}

static bool take_fingerprint(struct answer *answer, const struct content *content,
                             struct error *err)
{
    uint64_t length = MIN(answer->found.length, content->size);
    if (answer->found.verdict != VERDICT_PROVEN || length > LONGEST_FINGERPRINTED)
        return true;

    uint8_t buffer[64 << 10];
    uint32_t crc = 0;
    for (uint64_t offset = 0; offset < length; offset += sizeof buffer) {
        size_t size = MIN(sizeof buffer, length - offset);
        if (!content_read(content, offset, size, buffer, NULL, err))
            return false;
        crc = (uint32_t)crc32_z(crc, buffer, size);
    }
    answer->fingerprint = (struct fingerprint){.length = length, .crc = crc};
    return true;
}

static bool can_be_remembered(const struct content *content)
{
    return content->runs.count && !content->has_unwritten_end;
}

bool recovery_recall(struct recovery *recovery, const struct content *content,
                     struct measurement *found, struct fingerprint *expected)
{
    struct answer known;
    if (!can_be_remembered(content) || !recall(&recovery->measurements, content, &known))
        return false;
    if (known.found.verdict == VERDICT_PROVEN && !known.fingerprint.length)
        return false;

    *found = known.found;
    *expected = known.fingerprint;
    return true;
}

bool recovery_measure_through(struct recovery *recovery, const struct content *content,
                              const struct content *view, struct measurement *found,
                              struct error *err)
{
    struct answer known;
    if (!can_be_remembered(content))
        return format_measure(view, found, err);
    if (recall(&recovery->measurements, content, &known)) {
        *found = known.found;
        return true;
    }
    if (!format_measure(view, found, err))
        return false;

    /* A false start shows as such within a few sectors, and noise is full of them. */
    struct answer answer = {
        .size = content->size, .is_one_run = is_one_run(content), .found = *found};
    if (!found->format || !holds_for(&answer, content))
        return true;
    return take_fingerprint(&answer, content, err) &&
           remember(&recovery->measurements, content->runs.items->start, answer, err);
}

bool recovery_measure(struct recovery *recovery, const struct content *content,
                      struct measurement *found, struct error *err)
{
    return recovery_measure_through(recovery, content, content, found, err);
}

void measurements_free(struct measurements *memory)
{
    tdestroy(memory->tree, free);
}
