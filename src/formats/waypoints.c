/* The table of the file formats that have waypoints, and the looks of blind cells. */
#include "formats/waypoints.h"

#include "formats/bmff/coded.h"
#include "formats/window.h"

extern const struct format quicktime_format;
extern const struct waypoints film_waypoints;

const struct waypoints *waypoints_of(const struct format *format)
{
    static const struct {
        const struct format *format;
        const struct waypoints *waypoints;
    } table[] = {
        {.format = &quicktime_format, .waypoints = &film_waypoints},
    };

    for (size_t i = 0; i < COUNT_OF(table); i++)
        if (table[i].format == format)
            return table[i].waypoints;
    return NULL;
}

enum { BYTE_VALUES = 256, RESTART = 0xD0, RESTART_MASK = 0xF8 };

/* In noise each value has a share of 1 in 256. In sound, the high bytes are mostly 00 or FF. */
enum { SHARE_OF_PLAIN = 64, SHARE_BEYOND_CODED = 6 };

/* In noise, so many FFs are all followed as a JPEG's are once in 800 times. */
enum { LEAST_STUFFED = 2 };

struct census {
    uint64_t counts[BYTE_VALUES];
    bool has_bare_ff; /* An FF is followed by something that a JPEG's scan does not allow there. */
};

static void take_census(struct window *window, struct census *census)
{
    uint8_t last = 0;
    size_t size;
    const uint8_t *bytes;
    for (uint64_t at = 0; (bytes = window_next(window, at, &size)); at += size)
        for (size_t i = 0; i < size; i++) {
            if (last == UINT8_MAX && bytes[i] && (bytes[i] & RESTART_MASK) != RESTART)
                census->has_bare_ff = true;
            last = bytes[i];
            census->counts[last]++;
        }
}

uint8_t waypoints_look(struct window *window)
{
    uint64_t size = window->source->size;
    struct census census = {0};
    take_census(window, &census);

    uint64_t commonest = 0;
    for (size_t value = 0; value < BYTE_VALUES; value++)
        commonest = MAX(commonest, census.counts[value]);

    /* An encoder that must keep up a bit rate fills its frames with FF. */
    bool is_filler = census.counts[UINT8_MAX] == size;
    bool is_even = census.counts[0] + census.counts[UINT8_MAX] < size / SHARE_BEYOND_CODED;
    bool is_jpeg = !census.has_bare_ff && census.counts[UINT8_MAX] >= LEAST_STUFFED;

    uint8_t look = 0;
    if (is_filler || (is_even && !is_jpeg && slice_looks_coded(window, 0, size)))
        look |= LOOK_CODED;
    if (!census.has_bare_ff)
        look |= LOOK_STUFFED;
    if (commonest > size / SHARE_OF_PLAIN)
        look |= LOOK_PLAIN;
    return look;
}
