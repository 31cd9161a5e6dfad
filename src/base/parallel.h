/* Spreading a job over the cores.
 *
 * A job is a number of tasks that do not depend on each other. Each thread, the caller's among
 * them, takes the next task until none is left, so tasks finish in any order. For the result to be
 * the same on every run, a task should write only to a place that its number gives it.
 *
 * Tasks are begun in order, and none is skipped, so a task may wait for an earlier one. */
#pragma once

#include "base/error.h"
#include "base/progress.h"

#include <stddef.h>

struct parallel_job {
    size_t tasks; /* How many there are. They are numbered from 0. */

    /* Required: does one task. SCRATCH is the thread's own, and holds what its last task left. */
    bool (*run)(void *context, size_t task, void *scratch, struct error *err);

    /* All the rest is optional. */
    void *context;             /* All the threads share it. */
    size_t scratch_size;       /* In bytes. A thread's scratch memory starts as zeros. */
    unsigned threads;          /* At most so many are used. The default is one for each core. */
    struct progress *progress; /* It advances by one for each task. */
};

/* Returns when no task is running any more. After a failure or an interrupt no more are begun, and
 * ERR is that of the first. */
bool parallel_run(struct parallel_job job, struct error *err);
