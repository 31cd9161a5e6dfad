/* Writing each file while it is judged, so that it is read only once.
 *
 * Two things are known only when all files have their digests: which of them merely repeat another,
 * and the numbers that set apart those of one name. So files are taken from the most deserving to
 * the least, and one that repeats an earlier one is not written. A file whose name is contested is
 * written under a draft of it, and renamed at the end. */
#include "base/parallel.h"
#include "host/outdir.h"
#include "recover/files.h"
#include "recover/optional.h"
#include "recover/verdict.h"
#include "report/folder.h"

#include <pthread.h>
#include <search.h>

/* A file of this size is still in the host's cache when it has been read to its end. */
#define LARGEST_CACHED (16 * MIB)

/* One file, in the order in which they are taken. */
struct turn {
    struct recovered *file;
    const struct turn *same_size; /* The latest earlier turn that could have the same bytes. */
    struct digest digest;         /* As first read. The file's own may change when it is written. */
    bool is_noted;                /* Its digest is among those seen. */
};

struct settling {
    struct recovery_folder *folder;
    VEC(struct turn) turns;

    pthread_mutex_t lock; /* It guards the rest, and each turn's `is_noted`. */
    pthread_cond_t noted;
    void *digests; /* For tsearch. The turns own them. */
    bool has_failed;
};

/* The output of one file, as the sink of its stream. */
struct copy {
    struct output output;
    uint64_t size;    /* To be written, which leaves out a guessed tail. */
    bool is_on_trial; /* The file may not be wanted, so a failure only ends the copy. */
};

static void keep(void *item)
{
    (void)item;
}

static void settling_close(struct settling *settling)
{
    free(settling->turns.items);
    tdestroy(settling->digests, keep);
}

static void copy_close(struct copy *copy)
{
    output_close(&copy->output);
}

/* Files that are kept in any case go first, and follow the card. Carved ones follow it by name. */
static int by_turn(const void *left, const void *right)
{
    const struct recovered *a = ((const struct turn *)left)->file;
    const struct recovered *b = ((const struct turn *)right)->file;
    int order = COMPARE(recovered_may_be_dropped(a), recovered_may_be_dropped(b));
    if (!order && recovered_may_be_dropped(a))
        order = recovered_compare_merit(a, b);
    else if (!order && a->origin != b->origin)
        order = COMPARE(a->origin, b->origin);
    else if (!order)
        order = COMPARE(recovered_first_sector(a), recovered_first_sector(b));
    return order ? order : COMPARE(a, b);
}

static int by_size_then_turn(const void *left, const void *right)
{
    const struct turn *a = *(struct turn *const *)left, *b = *(struct turn *const *)right;
    int order = COMPARE(recovered_size(a->file), recovered_size(b->file));
    return order ? order : COMPARE(a, b);
}

static bool plan_turns(struct settling *settling, struct error *err)
{
    vec_each (file, &settling->folder->recovery->files)
        if (!vec_push(&settling->turns, err, (struct turn){.file = file}))
            return false;
    vec_sort(&settling->turns, by_turn);

    AUTO_FREE VEC(struct turn *) by_size = {0};
    vec_each (turn, &settling->turns)
        if (!vec_push(&by_size, err, turn))
            return false;
    vec_sort(&by_size, by_size_then_turn);
    for (size_t i = 1; i < by_size.count; i++)
        if (recovered_size(by_size.items[i]->file) == recovered_size(by_size.items[i - 1]->file))
            by_size.items[i]->same_size = by_size.items[i - 1];
    return true;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Finds out whether an earlier file has the same bytes. Those of its size were begun before it, so
 * the wait for them is short. */
static bool note_digest(struct settling *settling, struct turn *turn, bool *repeats,
                        struct error *err)
{
    const char *digest = turn->digest.hex;
    turn->digest = turn->file->digest;
    pthread_mutex_lock(&settling->lock);
    while (turn->same_size && !turn->same_size->is_noted && !settling->has_failed)
        pthread_cond_wait(&settling->noted, &settling->lock);

    char *const *first = tsearch(digest, &settling->digests, by_text);
    *repeats = first && *first != digest;
    turn->is_noted = true;
    pthread_cond_broadcast(&settling->noted);
    pthread_mutex_unlock(&settling->lock);
    return first || fail(err, ENOMEM, "out of memory");
}

static bool take_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                       struct error *err)
{
    struct copy *copy = context;
    size_t wanted = (size_t)MIN(size, copy->size - MIN(copy->size, offset));
    if (!copy->output.path || store_write(&copy->output.store, offset, data, wanted, err))
        return true;

    copy_close(copy);
    return copy->is_on_trial;
}

bool folder_copy(struct recovery_folder *folder, struct recovered *file, const char *path,
                 struct batch *batch, struct error *err)
{
    AUTO(copy_close) struct copy copy = {.size = recovered_known_size(file)};
    struct file_sink sink = {.take = take_bytes, .context = &copy};
    if (!outdir_create(&copy.output, folder->root, path, folder->rules, err) ||
        !recovery_judge_file(folder->recovery, file, batch, sink, err))
        return fail_within(err, "%s", path);
    return folder_publish(folder, file, &copy.output, err);
}

/* A file that may be a repeat is judged before it is written, unless it would then have to be read
 * from the card again. */
static bool settle_file(struct settling *settling, struct turn *turn, struct batch *batch,
                        struct error *err)
{
    struct recovery_folder *folder = settling->folder;
    struct recovered *file = turn->file;
    AUTO(copy_close)
    struct copy copy = {.size = recovered_known_size(file),
                        .is_on_trial = turn->same_size && recovered_may_be_dropped(file)};
    struct file_sink sink = {.take = take_bytes, .context = &copy};
    bool is_copied_at_once = !copy.is_on_trial || recovered_size(file) > LARGEST_CACHED;
    if ((is_copied_at_once &&
         !outdir_create(&copy.output, folder->root, file->draft_path, folder->rules, err)) ||
        !recovery_judge_file(folder->recovery, file, batch, sink, err))
        return fail_within(err, "%s", file->draft_path);

    bool repeats;
    if (!note_digest(settling, turn, &repeats, err))
        return false;
    if (repeats && copy.is_on_trial)
        return true;

    file->is_written = copy.output.path ? folder_publish(folder, file, &copy.output, err)
                                        : folder_copy(folder, file, file->draft_path, batch, err);
    return file->is_written;
}

static bool take_turn(void *context, size_t index, void *batch, struct error *err)
{
    struct settling *settling = context;
    struct turn *turn = &settling->turns.items[index];
    bool done = settle_file(settling, turn, batch, err);
    progress_advance(settling->folder->recovery->options.progress, recovered_size(turn->file));
    if (done)
        return true;

    pthread_mutex_lock(&settling->lock);
    settling->has_failed = true;
    pthread_cond_broadcast(&settling->noted);
    pthread_mutex_unlock(&settling->lock);
    return false;
}

bool folder_settle_files(struct recovery_folder *folder, struct error *err)
{
    AUTO(settling_close)
    struct settling settling = {
        .folder = folder, .lock = PTHREAD_MUTEX_INITIALIZER, .noted = PTHREAD_COND_INITIALIZER};
    if (!plan_turns(&settling, err))
        return false;

    uint64_t bytes = 0;
    vec_each (turn, &settling.turns)
        bytes += recovered_size(turn->file);
    progress_begin(folder->recovery->options.progress, "Writing", bytes);
    struct parallel_job job = {.tasks = settling.turns.count,
                               .run = take_turn,
                               .context = &settling,
                               .scratch_size = sizeof(struct batch)};
    return parallel_run(job, err);
}
