/* Viewable copies of the damaged files. They change no recovered byte. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "formats/mending.h"
#include "recover/optional.h"

#include <pthread.h>

enum { MOST_DONORS = 48 };

struct mender {
    struct recovery *recovery;
    VEC(struct recovered *) patients;
    VEC(struct donor) donors; /* whole files of formats that can be mended, by format and size */
    pthread_mutex_t lock;     /* of the spool's size, and of the warnings */
};

static void mender_close(struct mender *mender)
{
    free((void *)mender->patients.items);
    free(mender->donors.items);
}

static const struct format *format_for(const struct recovered *file)
{
    return file->format || !file->has_entry ? file->format : file->entry.promised;
}

static bool needs_mending(const struct recovered *file)
{
    const struct format *format = format_for(file);
    return format && format->mend && file->state != STATE_INTACT &&
           (file->shows_damage || file->doubts & (DOUBTS_OF_DAMAGE | DOUBT_UNFINISHED));
}

static int by_format_and_size(const void *left, const void *right)
{
    const struct donor *a = left, *b = right;
    if (a->format != b->format)
        return strcmp(a->format->name, b->format->name);
    return a->content->size != b->content->size ? COMPARE(a->content->size, b->content->size)
                                                : COMPARE(a->content, b->content);
}

static bool save(struct mender *mender, const struct mending *mending, struct mended *mended,
                 uint8_t *buffer, struct error *err)
{
    struct store *spool = &mender->recovery->spool.store;
    mended->size = mending->head.count + mending->to - mending->from + mending->tail.count;
    pthread_mutex_lock(&mender->lock);
    mended->run = (struct run){.start = spool->size / SECTOR_SIZE,
                               .count = divide_up(mended->size, SECTOR_SIZE)};
    bool done = (spool->is_open || store_open_scratch(spool, err)) &&
                store_resize(spool, (mended->run.start + mended->run.count) * SECTOR_SIZE, err);
    pthread_mutex_unlock(&mender->lock);

    uint64_t at = mended->run.start * SECTOR_SIZE;
    done = done && store_write(spool, at, mending->head.items, mending->head.count, err);
    at += mending->head.count;
    for (uint64_t from = mending->from, step; done && from < mending->to;
         from += step, at += step) {
        step = MIN(BATCH_BYTES, mending->to - from);
        done = content_read(mending->source, from, step, buffer, NULL, err) &&
               store_write(spool, at, buffer, step, err);
    }
    return done && store_write(spool, at, mending->tail.items, mending->tail.count, err);
}

/* Ranges that the card itself gave are exact, and are not added to. */
static bool note_holes(struct recovered *file, const span_list *found, struct error *err)
{
    if (!found->count || file->health.damaged.count)
        return true;
    file->doubts |= DOUBT_HOLES;
    file->state = STATE_DAMAGED;
    vec_each (span, found)
        if (!vec_push(&file->health.damaged, err,
                      (struct byte_range){.offset = span->offset,
                                          .length = span->length,
                                          .health = HEALTH_UNREADABLE}))
            return false;
    return true;
}

/* Offers the whole files of FORMAT that are nearest in size to the damaged one. */
static void offer_donors(const struct mender *mender, const struct format *format,
                         struct mending *mending)
{
    const struct donor *all = mender->donors.items;
    size_t total = mender->donors.count;
    size_t begin = partition_point(i, total, strcmp(all[i].format->name, format->name) < 0);
    size_t end = partition_point(i, total, strcmp(all[i].format->name, format->name) <= 0);
    if (begin == end)
        return;

    const struct donor *donors = all + begin;
    size_t kin = end - begin;
    size_t count = MIN(kin, MOST_DONORS);
    size_t middle = partition_point(i, kin, donors[i].content->size < mending->source->size);
    mending->donors = donors + MIN(middle - MIN(middle, count / 2), kin - count);
    mending->donor_count = count;
}

static bool mend_file(struct mender *mender, struct recovered *file, uint8_t *buffer,
                      struct error *err)
{
    AUTO(mending_free) struct mending mending = {.source = &file->content, .health = &file->health};
    offer_donors(mender, format_for(file), &mending);
    if (!not_interrupted(err) || !format_for(file)->mend(&mending, err) ||
        !note_holes(file, &mending.found, err))
        return false;
    if (!mending.head.count)
        return true;

    file->mended = (struct mended){.path = format_string(err, "mended/%s", file->path),
                                   .method = mending.method,
                                   .original = mending.original,
                                   .format = format_for(file)};
    return file->mended.path && save(mender, &mending, &file->mended, buffer, err);
}

bool recovery_forgo_mended(struct recovery *recovery, struct recovered *file, struct error *err)
{
    free(file->mended.path);
    file->mended = (struct mended){0};
    return recovery_excuse(recovery, file->path, "it has no mended copy", err);
}

static bool mend_or_excuse(void *context, size_t index, void *buffer, struct error *err)
{
    struct mender *mender = context;
    struct recovered *file = mender->patients.items[index];
    if (mend_file(mender, file, buffer, err))
        return true;

    pthread_mutex_lock(&mender->lock);
    bool is_excused = recovery_forgo_mended(mender->recovery, file, err);
    pthread_mutex_unlock(&mender->lock);
    return is_excused;
}

static bool list_patients_and_donors(struct mender *mender, struct error *err)
{
    vec_each (file, &mender->recovery->files) {
        bool is_donor = file->format && file->format->mend && !needs_mending(file) &&
                        !(file->doubts & DOUBT_INNER);
        if (needs_mending(file) && !vec_push(&mender->patients, err, file))
            return false;
        struct donor donor = {.content = &file->content, .format = file->format};
        if (is_donor && !vec_push(&mender->donors, err, donor))
            return false;
    }
    vec_sort(&mender->donors, by_format_and_size);
    return true;
}

static bool mend_patients(struct mender *mender, struct error *err)
{
    struct parallel_job job = {.tasks = mender->patients.count,
                               .run = mend_or_excuse,
                               .context = mender,
                               .scratch_size = BATCH_BYTES,
                               .progress = mender->recovery->options.progress};
    progress_begin(job.progress, "Mending", job.tasks);
    return parallel_run(job, err);
}

bool recovery_mend(struct recovery *recovery, struct error *err)
{
    AUTO(mender_close)
    struct mender mender = {.recovery = recovery, .lock = PTHREAD_MUTEX_INITIALIZER};
    bool done = list_patients_and_donors(&mender, err) && mend_patients(&mender, err);

    struct spool *spool = &recovery->spool;
    spool->image = image_of_store(&spool->store);
    plain_disk_init(&spool->plain, &spool->image);
    return done || recovery_excuse(recovery, "mended", "copies may be missing", err);
}
