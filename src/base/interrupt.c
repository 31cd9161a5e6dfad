#include "base/interrupt.h"

#include "base/memory.h"

#include <signal.h>

static const int interrupts[] = {SIGINT, SIGTERM, SIGHUP};

static void set_mask(int how)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(interrupts); i++) {
        /* A signal that is ignored, as under nohup, is left out. If it were blocked, it would
         * become pending all the same. */
        struct sigaction action;
        if (sigaction(interrupts[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            sigaddset(&set, interrupts[i]);
    }
    pthread_sigmask(how, &set, NULL);
}

void interrupts_hold(void)
{
    set_mask(SIG_BLOCK);
}

void interrupts_release(void)
{
    set_mask(SIG_UNBLOCK);
}

bool not_interrupted(struct error *err)
{
    sigset_t pending;
    sigpending(&pending);
    for (size_t i = 0; i < COUNT_OF(interrupts); i++)
        if (sigismember(&pending, interrupts[i]))
            return fail(err, EINTR, "interrupted");
    return true;
}
