/* Stopping tidily on Ctrl-C. The signals are blocked and long jobs look for a pending one, so
 * there is no handler, and an interrupt unwinds like any other error. */
#pragma once

#include "base/error.h"

void interrupts_hold(void);

/* If an interrupt is pending, it now ends the process. */
void interrupts_release(void);

/* Fails with EINTR if an interrupt is pending. */
bool not_interrupted(struct error *err);
