/* A progress bar on standard error.
 *
 * A job is one or more steps. Each begins with a title and a total, and advances towards that. The
 * bar is drawn only on a terminal, and only once a step has taken a while. It estimates the time
 * left from the speed so far. A job that has a plan gets an estimate for its later steps too.
 *
 * A `struct progress` starts as zeros. Every function but progress_time_left accepts NULL, for work
 * that nobody watches. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* One row of a plan. */
struct progress_step {
    const char *title; /* As it is given to progress_begin. */
    unsigned later; /* The percentage of the job's time that usually comes after it: below 100. */
};

struct progress {
    const struct progress_step *plan; /* It ends with a NULL title. There may be none. */
    int64_t job_start, step_start;    /* By monotonic_milliseconds. */

    /* The current step. */
    const char *title;
    uint64_t total;
    _Atomic uint64_t done;

    bool on_terminal;
    atomic_bool drawn;            /* A bar is on the screen, and has to be wiped. */
    _Atomic int64_t next_drawing; /* The bar is not drawn again before this time. */
};

/* Ends the step before, and begins another. TITLE must last as long as the step. */
void progress_begin(struct progress *progress, const char *title, uint64_t total);

/* Adds to what is done. Several threads may call this at once. */
void progress_advance(struct progress *progress, uint64_t amount);

/* Wipes the bar, so that something else can be printed. */
void progress_end(struct progress *progress);

/* Begins a job with a plan. From now on the time left counts its later steps too. */
void progress_follow(struct progress *progress, const struct progress_step *plan);

/* The milliseconds that are left at the time NOW, if the work goes on as fast as so far. Gives -1
 * if it is too soon to tell. */
int64_t progress_time_left(const struct progress *progress, int64_t now);
