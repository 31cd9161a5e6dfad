#include "fuse/timer.h"

#include "base/clock.h"
#include "base/interrupt.h"

/* Returns false once the timer is being stopped. */
static bool wait_until_due(struct timer *timer)
{
    pthread_mutex_lock(&timer->lock);
    while (!timer->is_set && !timer->is_stopping)
        pthread_cond_wait(&timer->changed, &timer->lock);

    int result = 0;
    while (result == 0 && !timer->is_stopping)
        result = pthread_cond_timedwait(&timer->changed, &timer->lock, &timer->deadline);

    bool is_due = !timer->is_stopping;
    timer->is_set = false;
    pthread_mutex_unlock(&timer->lock);
    return is_due;
}

static void *run_timer(void *context)
{
    struct timer *timer = context;
    while (wait_until_due(timer))
        timer->call(timer->context);
    return NULL;
}

bool timer_start(struct timer *timer, int64_t delay_milliseconds, void (*call)(void *context),
                 void *context, struct error *err)
{
    *timer = (struct timer){.is_running = true,
                            .delay_milliseconds = delay_milliseconds,
                            .call = call,
                            .context = context,
                            .lock = PTHREAD_MUTEX_INITIALIZER};

    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&timer->changed, &attributes);
    pthread_condattr_destroy(&attributes);

    /* The new thread keeps the signals blocked, for they must wake the one that ends the mount. */
    interrupts_hold();
    int code = pthread_create(&timer->thread, NULL, run_timer, timer);
    interrupts_release();
    if (!code)
        return true;

    timer->is_running = false;
    pthread_cond_destroy(&timer->changed);
    errno = code;
    return fail_errno(err, "cannot start a thread");
}

void timer_set(struct timer *timer)
{
    if (!timer->is_running)
        return;

    pthread_mutex_lock(&timer->lock);
    if (!timer->is_set) {
        int64_t due = monotonic_milliseconds() + timer->delay_milliseconds;
        timer->deadline = (struct timespec){.tv_sec = (time_t)(due / 1000),
                                            .tv_nsec = (long)(due % 1000) * 1000000};
        timer->is_set = true;
        pthread_cond_signal(&timer->changed);
    }
    pthread_mutex_unlock(&timer->lock);
}

void timer_stop(struct timer *timer)
{
    if (!timer->is_running)
        return;

    pthread_mutex_lock(&timer->lock);
    timer->is_stopping = true;
    pthread_cond_signal(&timer->changed);
    pthread_mutex_unlock(&timer->lock);

    pthread_join(timer->thread, NULL);
    pthread_cond_destroy(&timer->changed);
    timer->is_running = false;
}
