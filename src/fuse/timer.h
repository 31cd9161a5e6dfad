/* A timer that calls one function on a thread of its own.
 *
 * It is idle until it is set. It then waits for its delay, becomes idle again, and calls the
 * function. Setting it while it waits changes nothing, so steady use cannot put the call off. */
#pragma once

#include "base/error.h"

#include <pthread.h>
#include <time.h>

/* A zeroed timer is stopped. One that runs must not move. */
struct timer {
    bool is_running; /* only timer_start and timer_stop change this */
    int64_t delay_milliseconds;
    void (*call)(void *context);
    void *context;

    pthread_t thread;
    pthread_mutex_t lock; /* guards the members below */
    pthread_cond_t changed;
    bool is_set, is_stopping;
    struct timespec deadline; /* on the monotonic clock */
};

/* A thread does not survive fork, so a daemon starts its timer afterwards. */
bool timer_start(struct timer *timer, int64_t delay_milliseconds, void (*call)(void *context),
                 void *context, struct error *err);

/* Safe in any thread, and within the timer's own function. A stopped timer ignores it. */
void timer_set(struct timer *timer);

/* Waits for a call that is under way, and drops one that has not begun. */
void timer_stop(struct timer *timer);
