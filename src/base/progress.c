#include "base/progress.h"

#include "base/clock.h"
#include "base/memory.h"

#include <stdio.h>
#include <unistd.h>

enum { REDRAW_MILLISECONDS = 150, BAR_WIDTH = 30, LEAST_SAMPLE_MILLISECONDS = 1000 };

/* The terminal's code for clearing from the cursor to the end of the line. */
#define CLEAR_LINE "\033[K"

void progress_follow(struct progress *progress, const struct progress_step *plan)
{
    if (!progress)
        return;
    progress->plan = plan;
    progress->job_start = monotonic_milliseconds();
}

void progress_begin(struct progress *progress, const char *title, uint64_t total)
{
    if (!progress)
        return;
    progress_end(progress);
    progress->title = title;
    progress->total = MAX(total, 1);
    progress->on_terminal = isatty(STDERR_FILENO);
    progress->done = 0;
    progress->step_start = monotonic_milliseconds();
    progress->next_drawing = progress->step_start + REDRAW_MILLISECONDS;
}

static unsigned percent_later(const struct progress *progress)
{
    for (const struct progress_step *step = progress->plan; step && step->title; step++)
        if (strcmp(step->title, progress->title) == 0)
            return step->later;
    return 0;
}

int64_t progress_time_left(const struct progress *progress, int64_t now)
{
    if (!progress->done || now - progress->step_start < LEAST_SAMPLE_MILLISECONDS)
        return -1;

    double done = (double)MIN(progress->done, progress->total);
    double in_step = (double)(now - progress->step_start) * ((double)progress->total - done) / done;

    /* The later steps are in proportion to all of the job up to this step's end. */
    double until_step_ends = (double)(now - progress->job_start) + in_step;
    double later = percent_later(progress);
    double in_later_steps = until_step_ends * later / (100 - later);
    return (int64_t)MIN(in_step + in_later_steps, INT32_MAX);
}

static void draw(struct progress *progress, int64_t now)
{
    enum { MOST_SECONDS_SHOWN = 90 };
    int percent = (int)(100 * MIN(progress->done, progress->total) / progress->total);
    char bar[BAR_WIDTH + 1] = {0};
    memset(bar, '#', (size_t)(percent * BAR_WIDTH / 100));

    int64_t left = progress_time_left(progress, now);
    int64_t seconds = left / 1000 + 1;
    char estimate[48] = "";
    if (left >= 0 && seconds <= MOST_SECONDS_SHOWN)
        snprintf(estimate, sizeof estimate, ", about %d s left", (int)seconds);
    else if (left >= 0)
        snprintf(estimate, sizeof estimate, ", about %d min left", (int)((seconds + 30) / 60));

    fprintf(stderr, "\r%s [%-*s] %3d%%%s" CLEAR_LINE, progress->title, BAR_WIDTH, bar, percent,
            estimate);
    progress->drawn = true;
}

void progress_advance(struct progress *progress, uint64_t amount)
{
    if (!progress || !progress->on_terminal)
        return;
    progress->done += amount;

    /* Of several threads, only the one that moves the time on draws. */
    int64_t now = monotonic_milliseconds();
    int64_t due = progress->next_drawing;
    if (now >= due &&
        atomic_compare_exchange_strong(&progress->next_drawing, &due, now + REDRAW_MILLISECONDS))
        draw(progress, now);
}

void progress_end(struct progress *progress)
{
    if (progress && atomic_exchange(&progress->drawn, false))
        fputs("\r" CLEAR_LINE, stderr);
}
