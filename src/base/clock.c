#include "base/clock.h"

#include "base/text.h"

#include <sys/stat.h>

bool zone_select(const char *name, enum time_zone *zone, struct error *err)
{
    *zone = ZONE_UTC;
    if (equal(name, "UTC"))
        return true;
    /* The C library takes an unknown name for UTC without a word. */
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

/* Days from 1970 to the first of a month. timegm would consult TZ for leap seconds. */
static int64_t days_before(int year, int month)
{
    static const int before_month[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334};
    int leap_year = year - (month < 2);
    int leap_days = leap_year / 4 - leap_year / 100 + leap_year / 400 - 477;
    return (int64_t)(year - 1970) * 365 + leap_days + before_month[month];
}

int64_t clock_join(enum time_zone zone, struct tm wall)
{
    struct tm local = wall;
    local.tm_isdst = -1;
    time_t time = zone == ZONE_PROCESS ? mktime(&local) : -1;
    if (time != -1)
        return time;
    int64_t days = days_before(wall.tm_year + 1900, wall.tm_mon) + wall.tm_mday - 1;
    return ((days * 24 + wall.tm_hour) * 60 + wall.tm_min) * 60 + wall.tm_sec;
}

struct tm clock_split(enum time_zone zone, int64_t seconds)
{
    const int64_t year_3000 = INT64_C(32503680000);
    int64_t time = MAX(0, MIN(seconds, year_3000));
    struct tm wall = {0};
    if (zone == ZONE_PROCESS && host_time(time) == time &&
        localtime_r(&(time_t){host_time(time)}, &wall))
        return wall;
    int64_t days = time / 86400;
    int year = 1970 + (int)(days / 366);
    while (days_before(year + 1, 0) <= days)
        year++;
    while (wall.tm_mon < 11 && days_before(year, wall.tm_mon + 1) <= days)
        wall.tm_mon++;
    wall.tm_year = year - 1900;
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
