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
    donor_list donors;    /* whole files of formats that can be mended, by format and size */
    pthread_mutex_t lock; /* of the spool, and of the warnings */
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

static bool save(struct mender *mender, const struct mending *mending, struct recovered *file,
                 struct error *err)
{
    struct mended *mended = &file->mended;
    *mended = (struct mended){.path = format_string(err, "mended/%s", file->path),
                              .method = copy_string(mending->method, err),
                              .seconds = mending->seconds,
                              .original = mending->original,
                              .format = format_for(file)};
    if (!mended->path || !mended->method)
        return false;

    pthread_mutex_lock(&mender->lock);
    bool done = spool_add(&mender->recovery->spool, mending, &mended->run, &mended->size, err);
    pthread_mutex_unlock(&mender->lock);
    return done;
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

/* The user's donors come first. Of the card's, those nearest in size are offered, or all if only
 * their settings are wanted. */
static bool offer_donors(const struct mender *mender, const struct recovered *file,
                         donor_list *offer, struct error *err)
{
    const struct format *format = format_for(file);
    const struct loose_files *offered = mender->recovery->options.offered;
    if (offered && !loose_files_offer(offered, format, offer, err))
        return false;

    const struct donor *all = mender->donors.items;
    size_t total = mender->donors.count;
    size_t begin = partition_point(i, total, strcmp(all[i].format->name, format->name) < 0);
    size_t kin = partition_point(i, total, strcmp(all[i].format->name, format->name) <= 0) - begin;
    size_t count = format->lends_settings ? kin : MIN(kin, MOST_DONORS);
    size_t middle = partition_point(i, kin, all[begin + i].content->size < file->content.size);
    size_t first = begin + MIN(middle - MIN(middle, count / 2), kin - count);
    for (size_t i = first; i < first + count; i++)
        if (all[i].content != &file->content && !vec_push(offer, err, all[i]))
            return false;
    return true;
}

/* Nothing but its content says where a carved file ends. */
static uint64_t guessed_bytes(const struct recovered *file)
{
    if (file->origin == ORIGIN_CARVED)
        return file->content.size;
    return file->tail_start ? file->content.size - file->tail_start : 0;
}

static bool mend_file(struct mender *mender, struct recovered *file, struct error *err)
{
    AUTO_FREE donor_list donors = {0};
    if (!not_interrupted(err) || !offer_donors(mender, file, &donors, err))
        return false;

    AUTO(mending_free)
    struct mending mending = {.source = &file->content,
                              .health = &file->health,
                              .donors = donors.items,
                              .donor_count = donors.count,
                              .guessed_bytes = guessed_bytes(file)};
    if (!mending_run(&mending, format_for(file), err) || !note_holes(file, &mending.found, err))
        return false;
    if (mending.head.count)
        return save(mender, &mending, file, err);
    return !mending.obstacle || fail(err, EBADMSG, "%s", mending.obstacle);
}

bool recovery_forgo_mended(struct recovery *recovery, struct recovered *file, struct error *err)
{
    free(file->mended.path);
    free(file->mended.method);
    file->mended = (struct mended){0};
    return recovery_excuse(recovery, file->path, "it has no mended copy", err);
}

static bool mend_or_excuse(void *context, size_t index, void *scratch, struct error *err)
{
    (void)scratch;
    struct mender *mender = context;
    struct recovered *file = mender->patients.items[index];
    if (mend_file(mender, file, err))
        return true;

    pthread_mutex_lock(&mender->lock);
    bool is_excused = recovery_forgo_mended(mender->recovery, file, err);
    pthread_mutex_unlock(&mender->lock);
    return is_excused;
}

static bool list_patients_and_donors(struct mender *mender, struct error *err)
{
    vec_each (file, &mender->recovery->files) {
        bool is_donor = file->format && file->format->mend &&
                        (file->format->lends_settings || !needs_mending(file)) &&
                        !(file->doubts & DOUBT_INNER);
        if (needs_mending(file) && !vec_push(&mender->patients, err, file))
            return false;
        struct donor donor = {
            .content = &file->content, .format = file->format, .name = file->path};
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
                               .progress = mender->recovery->options.progress};
    progress_begin(job.progress, "Mending", job.tasks);
    return parallel_run(job, err);
}

bool recovery_mend(struct recovery *recovery, struct error *err)
{
    AUTO(mender_close)
    struct mender mender = {.recovery = recovery, .lock = PTHREAD_MUTEX_INITIALIZER};
    bool done = list_patients_and_donors(&mender, err) && mend_patients(&mender, err);
    return done || recovery_excuse(recovery, "mended", "copies may be missing", err);
}
