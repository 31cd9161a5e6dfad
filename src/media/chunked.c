/* The formats that are a row of tagged pieces: PNG, RIFF (WAV and AVI), QuickTime and MXF. */
#include "media/window.h"

#include <zlib.h>

static bool is_tag(const uint8_t *tag)
{
    for (size_t i = 0; i < 4; i++)
        if (tag[i] < ' ' || tag[i] > '~')
            return false;
    return true;
}

static bool tag_in(const uint8_t *tag, const char *tags)
{
    for (; *tags; tags += 4)
        if (memcmp(tag, tags, 4) == 0)
            return true;
    return false;
}

static bool crc_holds(struct window *window, uint64_t start, uint64_t end)
{
    uLong crc = crc32(0, NULL, 0);
    for (size_t step; start < end; start += step) {
        step = MIN(WINDOW_SIZE, end - start);
        const uint8_t *bytes = window_peek(window, start, step);
        if (!bytes)
            return false;
        crc = crc32(crc, bytes, (uInt)step);
    }
    const uint8_t *stored = window_peek(window, end, 4);
    return stored && get_be32(stored) == crc;
}

enum verdict measure_png(struct window *window, uint64_t *length)
{
    *length = 8;
    for (const uint8_t *chunk; (chunk = window_peek(window, *length, 8)) && is_tag(chunk + 4);) {
        uint64_t end = *length + 8 + get_be32(chunk);
        bool is_last = tag_in(chunk + 4, "IEND");
        if (end > window->source->size || !crc_holds(window, *length + 4, end))
            break;
        *length = end + 4;
        if (is_last)
            return VERDICT_PROVEN;
    }
    return VERDICT_INVALID;
}

/* Lists are entered, not skipped, so that every frame of a film is a checkpoint. */
static bool walk_riff(struct window *window, uint64_t end, uint64_t *length)
{
    bool has_media = false;
    for (*length += 12; *length + 8 <= end;) {
        const uint8_t *chunk = window_peek(window, *length, 8);
        if (!chunk || !is_tag(chunk))
            return false;
        uint64_t size = tag_in(chunk, "LIST") ? 4 : get_le32(chunk + 4);
        has_media |= tag_in(chunk, "dataLIST");
        if (*length + 8 + size > MIN(end, window->source->size))
            return false;
        *length += 8 + size + size % 2;
    }
    *length = end;
    return has_media && end <= window->source->size;
}

/* An AVI above a gigabyte goes on in further RIFF chunks. */
enum verdict measure_riff(struct window *window, uint64_t *length)
{
    const uint8_t *head = window_peek(window, 0, 12);
    do {
        if (!head || !walk_riff(window, *length + 8 + MAX(get_le32(head + 4), 4), length))
            return VERDICT_INVALID;
        head = window_peek(window, *length, 12);
    } while (head && tag_in(head, "RIFF") && tag_in(head + 8, "AVIX"));
    return VERDICT_PLAUSIBLE;
}

enum verdict measure_quicktime(struct window *window, uint64_t *length)
{
    bool has_index = false, has_media = false;
    for (const uint8_t *atom; (atom = window_peek(window, *length, 8));) {
        bool is_index = tag_in(atom + 4, "moov"), is_media = tag_in(atom + 4, "mdat");
        bool next_file = (*length && tag_in(atom + 4, "ftyp")) || (is_index && has_index);
        uint64_t size = get_be32(atom);
        if (next_file ||
            !tag_in(atom + 4, "ftypmoovmdatwidefreeskippnotPICTuuidmetaudtamoofmfrasidxstypjunk"))
            break;
        if (size == 1 && (atom = window_peek(window, *length + 8, 8)))
            size = get_be64(atom);
        if (size < 8 || size > window->source->size - *length)
            break;
        *length += size;
        has_index |= is_index;
        has_media |= is_media;
    }
    return has_index && has_media ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

enum { KEY_SIZE = 16, PACK_KIND = 13, PACK_HEADER = 0x02, PACK_FOOTER = 0x04, PACK_INDEX = 0x11 };

/* The size of a whole key-length-value triplet, or 0. */
static uint64_t triplet_size(struct window *window, uint64_t offset, int *pack)
{
    const uint8_t *key = window_peek(window, offset, KEY_SIZE + 1);
    if (!key || memcmp(key, "\x06\x0E\x2B\x34", 4) != 0)
        return 0;
    *pack = memcmp(key + 4, "\x02\x05\x01\x01\x0D\x01\x02\x01\x01", 9) == 0 ? key[PACK_KIND] : 0;
    size_t digits = key[KEY_SIZE] & 0x80 ? key[KEY_SIZE] & 0x7FU : 0;
    uint64_t size = digits ? 0 : key[KEY_SIZE];
    const uint8_t *digit = digits <= 8 ? window_peek(window, offset + KEY_SIZE + 1, digits) : NULL;
    for (size_t i = 0; digit && i < digits; i++)
        size = size << 8 | digit[i];
    uint64_t header = KEY_SIZE + 1 + digits;
    return digit && size <= window->source->size - offset - header ? header + size : 0;
}

enum verdict measure_mxf(struct window *window, uint64_t *length)
{
    bool has_footer = false;
    int pack = 0;
    for (uint64_t size; pack != PACK_INDEX && (size = triplet_size(window, *length, &pack));) {
        if (*length && pack == PACK_HEADER)
            break;
        *length += size;
        has_footer |= pack == PACK_FOOTER;
    }
    return has_footer ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}
