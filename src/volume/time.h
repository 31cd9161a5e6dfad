/* The times of a file.
 *
 * A card stores what a wall clock showed. FAT does not say where that clock hung, so the user has
 * to name the zone. exFAT may store the offset from UTC with each time, and that then decides. */
#pragma once

#include "base/clock.h"

/* The fields are as they were stored, so on a damaged card they may be out of their usual ranges.
 */
struct file_time {
    bool is_known; /* if not, all the rest is ignored */
    uint16_t year;
    uint8_t month, day; /* each from 1 */
    uint8_t hour, minute, second;
    uint8_t hundredths;
    bool has_utc_offset;
    int16_t utc_offset_minutes; /* east of Greenwich */
};

/* Seconds since 1970. ZONE is for a time without an offset of its own. One that is not known gives
 * the start of 1980, as other systems show it. */
int64_t file_time_seconds(struct file_time time, enum time_zone zone);

/* For futimens and stat. */
struct timespec file_time_spec(struct file_time time, enum time_zone zone);

/* A number that is larger for a later wall-clock time, and 0 for one that is not known. */
uint64_t file_time_rank(struct file_time time);

static inline struct file_time file_time_or(struct file_time time, struct file_time fallback)
{
    return time.is_known ? time : fallback;
}

/* Both FAT and exFAT pack a time as DOS did: the date in the high half, and the time of day in the
 * low half, in steps of two seconds. 0 stands for no time. Packing clamps to 1980 to 2107. */
struct file_time dos_time_unpack(uint32_t packed);
uint32_t dos_time_pack(enum time_zone zone, int64_t seconds);
