#include "base/clock.h"

#include "base/text.h"

#include <sys/stat.h>

enum { FIRST_YEAR = 1970, TM_YEAR_ZERO = 1900, MARCH = 2, DECEMBER = 11, SECONDS_IN_DAY = 86400 };

bool zone_select(const char *name, enum time_zone *zone, struct error *err)
{
    *zone = ZONE_UTC;
    if (equal(name, "UTC"))
        return true;

    /* The C library silently takes an unknown name for UTC, so the name is looked up first. */
    const char *database = getenv("TZDIR");
    AUTO_FREE char *path =
        format_string(err, "%s/%s", database ? database : "/usr/share/zoneinfo", name);
    struct stat status;
    if (!path)
        return false;
    if (strstr(name, "..") || stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return fail(err, EINVAL, "'%s' is not a time zone, such as UTC or Asia/Tokyo", name);

    if (setenv("TZ", name, 1) != 0)
        return fail_errno(err, "cannot set the time zone");
    tzset();
    *zone = ZONE_PROCESS;
    return true;
}

/* How many leap years there are from the year 1 up to and including YEAR. */
static int leap_years_until(int year)
{
    return year / 4 - year / 100 + year / 400;
}

/* Days from 1970 to the first of a month. timegm will not do, since it consults TZ for leap
 * seconds. */
static int64_t days_before(int year, int month)
{
    static const int before_month[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334};
    int year_of_last_february = month < MARCH ? year - 1 : year;
    int leap_days = leap_years_until(year_of_last_february) - leap_years_until(FIRST_YEAR - 1);
    return (int64_t)(year - FIRST_YEAR) * 365 + leap_days + before_month[month];
}

int64_t clock_join(enum time_zone zone, struct tm wall)
{
    /* A time that the C library cannot convert is taken as UTC. */
    if (zone == ZONE_PROCESS) {
        struct tm local = wall;
        local.tm_isdst = -1;
        time_t time = mktime(&local);
        if (time != -1)
            return time;
    }

    int64_t days = days_before(wall.tm_year + TM_YEAR_ZERO, wall.tm_mon) + wall.tm_mday - 1;
    return ((days * 24 + wall.tm_hour) * 60 + wall.tm_min) * 60 + wall.tm_sec;
}

struct tm clock_split(enum time_zone zone, int64_t seconds)
{
    const int64_t year_3000 = INT64_C(32503680000);
    int64_t time = MAX(0, MIN(seconds, year_3000));
    struct tm wall = {0};
    time_t on_host = host_time(time);
    if (zone == ZONE_PROCESS && on_host == time && localtime_r(&on_host, &wall))
        return wall;

    /* The first guess at the year is never too late. */
    int64_t days = time / SECONDS_IN_DAY;
    int year = FIRST_YEAR + (int)(days / 366);
    while (days_before(year + 1, 0) <= days)
        year++;
    while (wall.tm_mon < DECEMBER && days_before(year, wall.tm_mon + 1) <= days)
        wall.tm_mon++;

    wall.tm_year = year - TM_YEAR_ZERO;
    wall.tm_mday = (int)(days - days_before(year, wall.tm_mon)) + 1;
    wall.tm_hour = (int)(time / 3600 % 24);
    wall.tm_min = (int)(time / 60 % 60);
    wall.tm_sec = (int)(time % 60);
    return wall;
}

struct time_text time_iso(int64_t seconds)
{
    struct time_text out;
    struct tm wall = clock_split(ZONE_UTC, seconds);
    strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &wall);
    return out;
}

struct time_text time_wall(enum time_zone zone, int64_t seconds)
{
    struct time_text out;
    struct tm wall = clock_split(zone, seconds);
    strftime(out.text, sizeof out.text, "%Y-%m-%d %H:%M:%S", &wall);
    return out;
}

int64_t monotonic_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}
