#include "base/parallel.h"

#include "base/interrupt.h"
#include "base/memory.h"

#include <pthread.h>
#include <sched.h>

enum { MAX_THREADS = 256 };

/* What the threads of one job share. */
struct crew {
    struct parallel_job job;
    atomic_size_t next_task;
    atomic_bool failed;
    struct error *err; /* Only the thread that first sets `failed` writes to it. */
};

static bool take_tasks(struct crew *crew, struct error *err)
{
    AUTO_FREE void *scratch = allocate(crew->job.scratch_size, 1, err);
    if (!scratch)
        return false;

    while (!crew->failed && crew->next_task < crew->job.tasks) {
        if (!not_interrupted(err))
            return false;

        size_t task = atomic_fetch_add(&crew->next_task, 1);
        if (task >= crew->job.tasks)
            break;
        if (!crew->job.run(crew->job.context, task, scratch, err))
            return false;
        progress_advance(crew->job.progress, 1);
    }
    return true;
}

static void *work(void *argument)
{
    struct crew *crew = argument;
    struct error err;
    if (!take_tasks(crew, &err) && !atomic_exchange(&crew->failed, true))
        *crew->err = err;
    return NULL;
}

static unsigned core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : 1;
}

bool parallel_run(struct parallel_job job, struct error *err)
{
    if (!job.run)
        return fail(err, EINVAL, "a parallel job has no `run`");
    struct crew crew = {.job = job, .err = err};
    size_t wanted = job.threads ? job.threads : core_count();
    wanted = MIN(MIN(wanted, job.tasks), MAX_THREADS);

    /* The calling thread is one of those wanted. One that cannot start only makes the job slower.
     */
    pthread_t threads[MAX_THREADS];
    size_t started = 0;
    while (started + 1 < wanted && pthread_create(&threads[started], NULL, work, &crew) == 0)
        started++;
    work(&crew);

    for (size_t i = 0; i < started; i++)
        pthread_join(threads[i], NULL);
    return !crew.failed;
}
