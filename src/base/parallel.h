/* Numbered tasks spread over the cores. */
#pragma once

#include "base/error.h"
#include "base/progress.h"

#include <stddef.h>

struct parallel_job {
    size_t tasks;
    bool (*run)(void *context, size_t task, void *scratch, struct error *err);
    void *context;
    size_t scratch_size;       /* each thread gets this much memory of its own */
    unsigned threads;          /* 0 for one on each core */
    struct progress *progress; /* advances by one for each task */
};

/* Stops at the first failure or interrupt. */
bool parallel_run(struct parallel_job job, struct error *err);
