/* PNG: a signature, and then chunks. Each is a size, a tag, a body, and a checksum of the last two,
 * so a file whose checksums all hold is proven. */
#include "formats/window.h"

#include <zlib.h>

enum { SIGNATURE_SIZE = 8, CHUNK_TAG = 4, CHUNK_HEAD_SIZE = 8, CRC_SIZE = 4 };

/* The report embeds a PNG as it is, so only a small one gets a preview. */
enum { LARGEST_PREVIEW = 256 << 10 };

static bool is_png(const uint8_t *head)
{
    return starts_with(head, "\x89PNG\r\n\x1A\n", SIGNATURE_SIZE);
}

/* Whether the bytes from START up to END have the checksum that follows them. */
static bool crc_holds(struct window *window, uint64_t start, uint64_t end)
{
    uLong crc = crc32(0, NULL, 0);
    while (start < end) {
        size_t size = MIN(WINDOW_SIZE, end - start);
        const uint8_t *bytes = window_peek(window, start, size);
        if (!bytes)
            return false;
        crc = crc32(crc, bytes, (uInt)size);
        start += size;
    }

    const uint8_t *stored = window_peek(window, end, CRC_SIZE);
    return stored && get_be32(stored) == crc;
}

static enum verdict measure_png(struct window *window, struct measurement *found)
{
    found->length = SIGNATURE_SIZE;
    for (;;) {
        uint64_t start = found->length;
        const uint8_t *chunk = window_peek(window, start, CHUNK_HEAD_SIZE);
        if (!chunk || !is_tag(chunk + CHUNK_TAG))
            return VERDICT_INVALID;

        uint64_t body_end = start + CHUNK_HEAD_SIZE + get_be32(chunk);
        bool is_last = tag_is(chunk + CHUNK_TAG, "IEND");
        if (body_end > window->source->size || !crc_holds(window, start + CHUNK_TAG, body_end))
            return VERDICT_INVALID;

        found->length = body_end + CRC_SIZE;
        if (is_last)
            return VERDICT_PROVEN;
    }
}

static bool preview_png(const struct content *content, byte_list *picture, struct error *err)
{
    picture->count = content->size <= LARGEST_PREVIEW ? content->size : 0;
    return vec_reserve(picture, picture->count, err) &&
           content_read(content, 0, picture->count, picture->items, NULL, err);
}

const struct format png_format = {
    .name = "PNG",
    .extension = "png",
    .extensions = STRINGS("PNG"),
    .scrutiny = SCRUTINY_CHECKSUM,
    .recognise = is_png,
    .measure = measure_png,
    .preview = preview_png,
    .preview_type = "png",
};
