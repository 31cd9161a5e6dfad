/* PNG, whose checksums prove every chunk. */
#include "formats/window.h"

#include <zlib.h>

/* The report embeds a PNG as it is, so only a small one. */
enum { LARGEST_PREVIEW = 256 << 10 };

static bool is_png(const uint8_t *head)
{
    return starts_with(head, "\x89PNG\r\n\x1A\n", 8);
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

static enum verdict measure_png(struct window *window, struct measurement *found)
{
    uint64_t *length = &found->length;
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

static bool preview_png(const struct content *content, byte_list *picture, struct error *err)
{
    picture->count = content->size <= LARGEST_PREVIEW ? content->size : 0;
    return vec_reserve(picture, picture->count, err) &&
           content_read(content, 0, picture->count, picture->items, NULL, err);
}

const struct format png_format = {"PNG",
                                  "png",
                                  "PNG",
                                  SCRUTINY_CHECKSUM,
                                  is_png,
                                  .measure = measure_png,
                                  .preview_type = "png",
                                  .preview = preview_png};
