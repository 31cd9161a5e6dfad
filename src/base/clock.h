/* Wall-clock times, which is all that a card stores, and the zone they are read in. */
#pragma once

#include "base/error.h"

#include <stdint.h>
#include <time.h>

enum time_zone {
    ZONE_UTC,     /* whatever TZ says */
    ZONE_PROCESS, /* the zone that zone_select gave the process */
};

/* NAME is "UTC" or in the tz database. The C library has one zone for a whole process, so only a
 * program may call this, before it starts threads. */
bool zone_select(const char *name, enum time_zone *zone, struct error *err);

/* The nearest that the system's time_t holds, which on some is no later than 2038. */
static inline time_t host_time(int64_t seconds)
{
    return (time_t)((time_t)seconds == seconds ? seconds : INT32_MAX);
}

int64_t clock_join(enum time_zone zone, struct tm wall);
struct tm clock_split(enum time_zone zone, int64_t seconds);

struct time_text {
    char text[32];
};

/* ISO 8601 in UTC, for programs. */
struct time_text time_iso(int64_t seconds);

/* As the card's own clock showed it, for people. */
struct time_text time_wall(enum time_zone zone, int64_t seconds);

int64_t monotonic_milliseconds(void);
