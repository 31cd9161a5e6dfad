/* How the threads of the first pass share their work.
 *
 * There are two kinds of work: taking the next stretch, and measuring a file whose start a stretch
 * has shown. Measuring reads the file by itself, so it must stay near the stretches, where the
 * host's cache has the bytes. Two rules see to that. The stretches wait when they are far ahead of
 * the hindmost measuring. And a measuring that gets ahead of them takes the next stretches itself,
 * so that a film of any length draws the pass along. */
#include "recover/pass.h"

#include "base/interrupt.h"
#include "base/parallel.h"
#include "recover/carve.h"
#include "recover/measure.h"
#include "recover/pass/stretch.h"

/* More could not keep near each other, and would only wait for the hash. */
enum { MOST_WORKERS = 8 };

/* The stretches may be so many sectors ahead of the hindmost measuring. */
#define LONGEST_LEAD (2 * NEARBY_SECTORS)

struct pass {
    struct search *search;
    struct input_hashing hashing; /* Only for the thread that is reading. */
    _Atomic uint64_t effort;      /* False starts could each walk the whole card. */

    pthread_mutex_t lock;   /* It guards all below, and the search's `starts`. */
    pthread_cond_t changed; /* Signalled whenever a thread may have something new to do. */
    bool has_failed;
    bool is_reading;               /* A thread is reading the stretch at `front`. */
    uint64_t front;                /* All before this sector has been read. */
    size_t unexamined;             /* Stretches that are begun, and may yet show more starts. */
    size_t next_start;             /* The search's starts from this one on wait to be measured. */
    uint64_t places[MOST_WORKERS]; /* How far each worker's measuring has come, or NO_SECTOR. */
    uint32_t free_from, free_end;  /* The run of free cells that was last asked about. */
};

/* One thread. It is also the disk through which that thread measures. */
struct worker {
    struct disk disk;
    struct pass *pass;
    uint64_t *place; /* Only this thread changes it. */
    struct stretch stretch;
};

static struct disk *space_of(const struct pass *pass)
{
    return &pass->search->recovery->space.disk;
}

/* The functions from here to `work` are called with the lock held, unless they say otherwise. */

static bool note_starts(struct pass *pass, const struct stretch *stretch, struct error *err)
{
    for (size_t i = 0; i < stretch->start_count; i++)
        if (!vec_push(&pass->search->starts, err, stretch->starts[i]))
            return false;
    return true;
}

static bool read_next_stretch(struct pass *pass, struct stretch *stretch, struct error *err)
{
    uint64_t first = pass->front;
    pass->is_reading = true;
    pthread_mutex_unlock(&pass->lock);
    bool done =
        not_interrupted(err) && stretch_read(stretch, first, pass->search, &pass->hashing, err);
    pthread_mutex_lock(&pass->lock);

    pass->is_reading = false;
    pass->has_failed |= !done;
    pass->front = first + STRETCH_SECTORS;
    pthread_cond_broadcast(&pass->changed);
    return done;
}

static bool take_stretch(struct worker *worker, struct error *err)
{
    struct pass *pass = worker->pass;
    pass->unexamined++;
    if (!read_next_stretch(pass, &worker->stretch, err))
        return false;

    pthread_mutex_unlock(&pass->lock);
    stretch_examine(&worker->stretch, pass->search);
    progress_advance(pass->search->recovery->options.progress, worker->stretch.count);
    pthread_mutex_lock(&pass->lock);

    pass->unexamined--;
    pthread_cond_broadcast(&pass->changed);
    return note_starts(pass, &worker->stretch, err);
}

/* Brings the pass up to SECTOR, which the worker's measuring is about to read. A look far ahead, as
 * for the index at the end of a film, is no sign of where the measuring goes on. */
static bool draw_along(struct worker *worker, uint64_t sector, struct error *err)
{
    struct pass *pass = worker->pass;
    if (sector > pass->front + NEARBY_SECTORS)
        return true;

    *worker->place = sector;
    pthread_cond_broadcast(&pass->changed);
    while (pass->front <= sector && pass->front < worker->disk.sectors && !pass->has_failed) {
        if (pass->is_reading)
            pthread_cond_wait(&pass->changed, &pass->lock);
        else if (!take_stretch(worker, err))
            return false;
    }
    return true;
}

/* It is called without the lock, and takes that only once for each stretch. */
static bool worker_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                        enum health *health, struct error *err)
{
    struct worker *worker = (struct worker *)disk;
    struct pass *pass = worker->pass;
    uint64_t last = first + count - 1;
    bool done = true;
    if (last / STRETCH_SECTORS > *worker->place / STRETCH_SECTORS) {
        pthread_mutex_lock(&pass->lock);
        done = draw_along(worker, last, err);
        pthread_mutex_unlock(&pass->lock);
    }
    return done && disk_read(space_of(pass), first, count, data, health, err);
}

/* From SECTOR up to the next claimed cell, which is the most that a file in one run could have. */
static struct run free_run_from(struct pass *pass, uint64_t sector)
{
    const struct search *search = pass->search;
    uint32_t cell = sector_cell(search, sector);
    uint32_t end = cell;
    while (cell_is_free(search, end))
        end = end >= pass->free_from && end < pass->free_end ? pass->free_end : end + 1;

    pass->free_from = cell;
    pass->free_end = end;
    return (struct run){.start = sector, .count = cell_sector(search, end) - sector};
}

static bool measure_next_start(struct worker *worker, struct error *err)
{
    struct pass *pass = worker->pass;
    size_t index = pass->next_start++;
    struct run run = free_run_from(pass, pass->search->starts.items[index].sector);
    struct content content = content_of_run(space_of(pass), &run);
    struct content view = content_of_run(&worker->disk, &run);
    struct measurement found = {0};
    *worker->place = run.start;

    pthread_mutex_unlock(&pass->lock);
    bool done = not_interrupted(err);
    if (done && pass->effort <= carve_budget(space_of(pass)))
        done = recovery_measure_through(pass->search->recovery, &content, &view, &found, err);
    pass->effort += found.effort;
    pthread_mutex_lock(&pass->lock);

    if (verdict_is_valid(found.verdict))
        pass->search->starts.items[index].valid_length = found.length;
    *worker->place = NO_SECTOR;
    pthread_cond_broadcast(&pass->changed);
    return done;
}

static bool has_waiting_start(const struct pass *pass)
{
    return pass->next_start < pass->search->starts.count;
}

static bool may_take_stretch(const struct pass *pass)
{
    uint64_t hindmost = pass->front;
    if (has_waiting_start(pass))
        hindmost = MIN(hindmost, pass->search->starts.items[pass->next_start].sector);
    for (size_t i = 0; i < MOST_WORKERS; i++)
        hindmost = MIN(hindmost, pass->places[i]);

    return !pass->is_reading && pass->front < space_of(pass)->sectors &&
           pass->front - hindmost < LONGEST_LEAD;
}

static bool has_work_left(const struct pass *pass)
{
    return pass->front < space_of(pass)->sectors || pass->unexamined || has_waiting_start(pass);
}

/* Stretches come first, since only one thread at a time can read and hash them. */
static bool work(void *context, size_t number, void *scratch, struct error *err)
{
    static const struct disk_ops ops = {.read = worker_read};
    struct pass *pass = context;
    struct worker *worker = scratch;
    worker->disk = (struct disk){.ops = &ops, .sectors = space_of(pass)->sectors};
    worker->pass = pass;
    worker->place = &pass->places[number];

    bool done = true;
    pthread_mutex_lock(&pass->lock);
    while (done && !pass->has_failed && has_work_left(pass)) {
        if (may_take_stretch(pass))
            done = take_stretch(worker, err);
        else if (has_waiting_start(pass))
            done = measure_next_start(worker, err);
        else
            pthread_cond_wait(&pass->changed, &pass->lock);
    }
    pass->has_failed |= !done;
    pthread_cond_broadcast(&pass->changed);
    pthread_mutex_unlock(&pass->lock);
    return done;
}

static void pass_close(struct pass *pass)
{
    input_hashing_close(&pass->hashing);
}

bool first_pass(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    AUTO(pass_close)
    struct pass pass = {
        .search = search, .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    for (size_t i = 0; i < MOST_WORKERS; i++)
        pass.places[i] = NO_SECTOR;
    if (!check_begin(recovery->opened, &recovery->checked, err) || !survey_begin(search, err) ||
        !sightings_open(recovery, err) || !input_hashing_open(&pass.hashing, recovery, err))
        return false;

    /* A task that finds the work done ends at once, so there may be more tasks than threads. */
    uint64_t sectors = recovery->space.disk.sectors;
    struct parallel_job job = {.tasks = MOST_WORKERS,
                               .run = work,
                               .context = &pass,
                               .scratch_size = sizeof(struct worker)};
    progress_begin(recovery->options.progress, "Reading", sectors);
    if (!parallel_run(job, err) || !input_hashing_keep_up(&pass.hashing, sectors, err))
        return false;

    survey_end(search);
    return check_conclude(recovery->opened, &recovery->checked, err);
}
