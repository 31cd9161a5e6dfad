/* Converting between wall-clock times and instants.
 *
 * FAT stores only what a clock on the wall showed, with no time zone. Such a time is a `struct tm`
 * here. An instant is a count of seconds since 1970 in UTC, in 64 bits on every host. To get from
 * one to the other takes a zone, which is UTC unless the user has named another. */
#pragma once

#include "base/error.h"

#include <stdint.h>
#include <time.h>

enum time_zone {
    ZONE_UTC,     /* UTC, even if TZ says otherwise. */
    ZONE_PROCESS, /* The zone that zone_select gave the process. */
};

/* NAME is "UTC" or a name in the tz database. The C library has one zone for a whole process, so
 * only a program, and not the library, may call this, before it starts threads. */
bool zone_select(const char *name, enum time_zone *zone, struct error *err);

/* The instant as a time_t. If that has only 32 bits and is too small, it gives its last, in 2038.
 */
static inline time_t host_time(int64_t seconds)
{
    return (time_t)((time_t)seconds == seconds ? seconds : INT32_MAX);
}

/* The instant at which clocks in the zone showed WALL, whose month must be from 0 to 11. */
int64_t clock_join(enum time_zone zone, struct tm wall);

/* What clocks in the zone showed at the instant, which is first brought within 1970 to 3000. */
struct tm clock_split(enum time_zone zone, int64_t seconds);

/* It is returned by value, so that a call can stand among the arguments of printf. */
struct time_text {
    char text[32];
};

/* ISO 8601 in UTC, for programs. */
struct time_text time_iso(int64_t seconds);

/* As the card's own clock showed it, for people. */
struct time_text time_wall(enum time_zone zone, int64_t seconds);

/* For measuring durations. It counts from an arbitrary start, and never goes back. */
int64_t monotonic_milliseconds(void);
