#include "formats/exif.h"

enum { FIELD_SIZE = 12, MOST_FIELDS = 1000, TIME_SIZE = 19 };
enum { TAG_CHANGED = 306, TAG_EXIF = 34665, TAG_TAKEN = 36867 };

struct exif {
    struct window *window;
    uint64_t base;
    bool big_endian;
};

static uint32_t number_at(struct exif exif, uint64_t offset, size_t size)
{
    const uint8_t *at = window_peek(exif.window, exif.base + offset, size);
    if (!at)
        return 0;
    if (size == 4)
        return exif.big_endian ? get_be32(at) : get_le32(at);
    return exif.big_endian ? get_be16(at) : get_le16(at);
}

/* The offset that a field holds, or 0. */
static uint32_t find_field(struct exif exif, uint64_t directory, uint32_t tag)
{
    uint32_t count = directory ? number_at(exif, directory, 2) : 0;
    for (uint64_t i = 0; i < MIN(count, MOST_FIELDS); i++)
        if (number_at(exif, directory + 2 + i * FIELD_SIZE, 2) == tag)
            return number_at(exif, directory + 2 + i * FIELD_SIZE + 8, 4);
    return 0;
}

/* A camera whose clock was never set writes zeros or blanks, which do not parse. */
static bool parse_time(struct exif exif, uint32_t offset, struct tm *wall)
{
    char text[TIME_SIZE + 1] = "";
    struct tm parsed = {0};
    const uint8_t *bytes = offset ? window_peek(exif.window, exif.base + offset, TIME_SIZE) : NULL;
    if (bytes)
        memcpy(text, bytes, TIME_SIZE);
    if (!strptime(text, "%Y:%m:%d %H:%M:%S", &parsed) || parsed.tm_year < 80 ||
        parsed.tm_year > 207)
        return false;
    *wall = parsed;
    return true;
}

void exif_read_time(struct window *window, uint64_t base, struct tm *wall)
{
    struct exif exif = {window, base, window_has(window, base, "MM")};
    uint32_t first = number_at(exif, 4, 4);
    if (!parse_time(exif, find_field(exif, find_field(exif, first, TAG_EXIF), TAG_TAKEN), wall))
        parse_time(exif, find_field(exif, first, TAG_CHANGED), wall);
}
