#include "base/progress.h"

#include "base/clock.h"
#include "base/memory.h"

#include <stdio.h>
#include <unistd.h>

enum { REDRAW_MILLISECONDS = 150, BAR_WIDTH = 30 };

void progress_begin(struct progress *progress, const char *title, uint64_t total)
{
    if (!progress)
        return;
    progress_end(progress);
    progress->title = title;
    progress->total = MAX(total, 1);
    progress->on_terminal = isatty(STDERR_FILENO);
    progress->done = 0;
    progress->next_drawing = monotonic_milliseconds() + REDRAW_MILLISECONDS;
}

void progress_advance(struct progress *progress, uint64_t steps)
{
    if (!progress || !progress->on_terminal)
        return;
    uint64_t done = atomic_fetch_add(&progress->done, steps) + steps;
    int64_t now = monotonic_milliseconds();
    int64_t due = progress->next_drawing;
    if (now < due ||
        !atomic_compare_exchange_strong(&progress->next_drawing, &due, now + REDRAW_MILLISECONDS))
        return;
    int percent = (int)(100 * MIN(done, progress->total) / progress->total);
    char bar[BAR_WIDTH + 1] = {0};
    memset(bar, '#', (size_t)(percent * BAR_WIDTH / 100));
    fprintf(stderr, "\r%s [%-*s] %3d%%", progress->title, BAR_WIDTH, bar, percent);
    progress->drawn = true;
}

void progress_end(struct progress *progress)
{
    if (progress && atomic_exchange(&progress->drawn, false))
        fputs("\r\033[K", stderr);
}
