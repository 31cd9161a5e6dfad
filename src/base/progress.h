/* A progress bar on standard error, drawn only on a terminal and only for work that takes a while.
 * Every function accepts NULL, for work that nobody watches. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* A step of a longer job, and the percentage of that job which as a rule comes after it. */
struct progress_step {
    const char *title;
    unsigned later;
};

struct progress {
    const struct progress_step *plan; /* ends with a NULL title; may be NULL */
    int64_t job_start, step_start;
    const char *title;
    uint64_t total;
    bool on_terminal;
    atomic_bool drawn;
    _Atomic uint64_t done;
    _Atomic int64_t next_drawing;
};

void progress_begin(struct progress *progress, const char *title, uint64_t total);

/* Safe in several threads at once. */
void progress_advance(struct progress *progress, uint64_t steps);
void progress_end(struct progress *progress);

/* From now on the time left counts the plan's later steps too. */
void progress_follow(struct progress *progress, const struct progress_step *plan);

/* In milliseconds, at the time NOW, if the work goes on as fast as so far. -1 if it is too soon to
 * tell. */
int64_t progress_time_left(const struct progress *progress, int64_t now);
