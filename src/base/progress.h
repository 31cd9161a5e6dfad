/* A progress bar on standard error, drawn only on a terminal and only for work that takes a while.
 * Every function accepts NULL, for work that nobody watches. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct progress {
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
