#include "volume/time.h"

#include "base/memory.h"

enum { DOS_FIRST_YEAR = 1980, DOS_LAST_YEAR = 2107, TM_FIRST_YEAR = 1900 };
enum { NANOSECONDS_IN_HUNDREDTH = 10000000 };

/* The lowest bit of each field of a packed time. */
enum { YEAR_SHIFT = 25, MONTH_SHIFT = 21, DAY_SHIFT = 16, HOUR_SHIFT = 11, MINUTE_SHIFT = 5 };

#define DOS_EARLIEST UINT32_C(0x00210000)
#define DOS_LATEST UINT32_C(0xFF9FBF7D)

int64_t file_time_seconds(struct file_time time, enum time_zone zone)
{
    if (!time.is_known)
        time = (struct file_time){.year = DOS_FIRST_YEAR};

    struct tm wall = {.tm_year = time.year - TM_FIRST_YEAR,
                      .tm_mon = MIN(MAX(time.month, 1), 12) - 1,
                      .tm_mday = MAX(time.day, 1),
                      .tm_hour = time.hour,
                      .tm_min = time.minute,
                      .tm_sec = time.second};
    if (!time.has_utc_offset)
        return clock_join(zone, wall);
    return clock_join(ZONE_UTC, wall) - 60 * (int64_t)time.utc_offset_minutes;
}

struct timespec file_time_spec(struct file_time time, enum time_zone zone)
{
    long hundredths = time.is_known ? MIN(time.hundredths, 99) : 0;
    return (struct timespec){.tv_sec = host_time(file_time_seconds(time, zone)),
                             .tv_nsec = hundredths * NANOSECONDS_IN_HUNDREDTH};
}

uint64_t file_time_rank(struct file_time time)
{
    const uint8_t lesser_fields[] = {time.month,  time.day,    time.hour,
                                     time.minute, time.second, time.hundredths};
    uint64_t rank = time.year;
    for (size_t i = 0; i < COUNT_OF(lesser_fields); i++)
        rank = rank << 8 | lesser_fields[i];
    return time.is_known ? rank : 0;
}

static uint8_t field_of(uint32_t packed, unsigned shift, unsigned next_shift)
{
    return (uint8_t)((packed & ((1U << next_shift) - 1)) >> shift);
}

struct file_time dos_time_unpack(uint32_t packed)
{
    return (struct file_time){.is_known = packed != 0,
                              .year = (uint16_t)(DOS_FIRST_YEAR + (packed >> YEAR_SHIFT)),
                              .month = field_of(packed, MONTH_SHIFT, YEAR_SHIFT),
                              .day = field_of(packed, DAY_SHIFT, MONTH_SHIFT),
                              .hour = field_of(packed, HOUR_SHIFT, DAY_SHIFT),
                              .minute = field_of(packed, MINUTE_SHIFT, HOUR_SHIFT),
                              .second = (uint8_t)(2 * field_of(packed, 0, MINUTE_SHIFT))};
}

uint32_t dos_time_pack(enum time_zone zone, int64_t seconds)
{
    struct tm wall = clock_split(zone, seconds);
    if (wall.tm_year < DOS_FIRST_YEAR - TM_FIRST_YEAR)
        return DOS_EARLIEST;
    if (wall.tm_year > DOS_LAST_YEAR - TM_FIRST_YEAR)
        return DOS_LATEST;

    uint32_t years = (uint32_t)(wall.tm_year + TM_FIRST_YEAR - DOS_FIRST_YEAR);
    int rest = (wall.tm_mon + 1) << MONTH_SHIFT | wall.tm_mday << DAY_SHIFT |
               wall.tm_hour << HOUR_SHIFT | wall.tm_min << MINUTE_SHIFT | MIN(wall.tm_sec, 59) / 2;
    return years << YEAR_SHIFT | (uint32_t)rest;
}
