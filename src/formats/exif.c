#include "formats/exif.h"

/* The header gives the offset of the first directory, which is a count and then so many fields. */
enum { FIRST_DIRECTORY = 4, COUNT_SIZE = 2, FIELD_SIZE = 12, FIELD_VALUE = 8, MOST_FIELDS = 1000 };
enum { TAG_CHANGED = 306, TAG_EXIF = 34665, TAG_TAKEN = 36867 };

/* A time is text such as "2001:12:31 23:59:59". Only the years that FAT can store are believed. */
enum { TIME_SIZE = 19, FIRST_YEAR = 1980, LAST_YEAR = 2107, TM_YEAR_ZERO = 1900 };

struct exif {
    struct window *window;
    uint64_t base;
    bool big_endian;
};

/* A number of 2 or 4 bytes, or 0 if it is not there. */
static uint32_t number_at(struct exif exif, uint64_t offset, size_t size)
{
    const uint8_t *at = window_peek(exif.window, exif.base + offset, size);
    if (!at)
        return 0;
    if (size == 4)
        return exif.big_endian ? get_be32(at) : get_le32(at);
    return exif.big_endian ? get_be16(at) : get_le16(at);
}

/* The offset that the field with this tag holds, or 0. DIRECTORY may be 0 for none. */
static uint32_t find_field(struct exif exif, uint64_t directory, uint32_t tag)
{
    uint32_t count = directory ? number_at(exif, directory, COUNT_SIZE) : 0;
    for (uint64_t i = 0; i < MIN(count, MOST_FIELDS); i++) {
        uint64_t field = directory + COUNT_SIZE + i * FIELD_SIZE;
        if (number_at(exif, field, 2) == tag)
            return number_at(exif, field + FIELD_VALUE, 4);
    }
    return 0;
}

/* A camera whose clock was never set writes zeros or blanks, which do not parse. */
static bool parse_time(struct exif exif, uint32_t offset, struct tm *wall)
{
    const uint8_t *bytes = offset ? window_peek(exif.window, exif.base + offset, TIME_SIZE) : NULL;
    if (!bytes)
        return false;

    char text[TIME_SIZE + 1] = "";
    struct tm parsed = {0};
    memcpy(text, bytes, TIME_SIZE);
    if (!strptime(text, "%Y:%m:%d %H:%M:%S", &parsed))
        return false;

    int year = TM_YEAR_ZERO + parsed.tm_year;
    if (year < FIRST_YEAR || year > LAST_YEAR)
        return false;
    *wall = parsed;
    return true;
}

void exif_read_time(struct window *window, uint64_t base, struct tm *wall)
{
    struct exif exif = {
        .window = window, .base = base, .big_endian = window_has(window, base, "MM")};
    uint32_t first_directory = number_at(exif, FIRST_DIRECTORY, 4);
    uint32_t exif_directory = find_field(exif, first_directory, TAG_EXIF);
    if (!parse_time(exif, find_field(exif, exif_directory, TAG_TAKEN), wall))
        parse_time(exif, find_field(exif, first_directory, TAG_CHANGED), wall);
}
