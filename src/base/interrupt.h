/* Stopping tidily on Ctrl-C.
 *
 * There is no signal handler. Instead SIGINT, SIGTERM and SIGHUP are blocked, and long jobs ask now
 * and then whether one is pending. An interrupt therefore unwinds like any other error, and every
 * cleanup runs before the signal is let through. */
#pragma once

#include "base/error.h"

/* Blocks the signals in this thread, and in those that it starts from now on. */
void interrupts_hold(void);

/* Unblocks them. If one is pending, it now ends the process. */
void interrupts_release(void);

/* Fails with EINTR if an interrupt is pending. */
bool not_interrupted(struct error *err);
