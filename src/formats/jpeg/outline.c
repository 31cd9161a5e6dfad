/* Finding one's way through a JPEG without decoding it. */
#include "formats/jpeg/jpeg.h"

bool jpeg_next_segment(struct window *window, struct jpeg_segment *segment)
{
    uint64_t at = segment->end;
    const uint8_t *marker;
    for (; (marker = window_peek(window, at, SEGMENT_HEAD_SIZE)); at++) {
        bool is_filling = marker[0] == MARKER_PREFIX && marker[1] == MARKER_PREFIX;
        bool is_stray = marker[0] != MARKER_PREFIX && jpeg_may_be_stray(segment->code, at);
        if (!is_filling && !is_stray)
            break;
    }
    if (!marker || marker[0] != MARKER_PREFIX || marker[1] == MARKER_EOI)
        return false;

    *segment = (struct jpeg_segment){.code = marker[1],
                                     .body = at + SEGMENT_HEAD_SIZE,
                                     .end = at + MARKER_SIZE + get_be16(marker + MARKER_SIZE)};
    return true;
}

uint64_t jpeg_skip_scan(struct window *window, uint64_t offset)
{
    size_t size;
    const uint8_t *bytes;
    while ((bytes = window_next(window, offset, &size)) && size >= MARKER_SIZE) {
        const uint8_t *last = bytes + size - 1;
        for (const uint8_t *at = bytes; (at = memchr(at, MARKER_PREFIX, (size_t)(last - at))); at++)
            if (at[1] != 0 && at[1] != MARKER_PREFIX && !marker_is_restart(at[1]))
                return offset + (size_t)(at - bytes);
        offset += size - 1;
    }
    return offset;
}

bool jpeg_find_tag(struct window *window, const char *tag, uint64_t *offset, uint64_t end)
{
    size_t size;
    const uint8_t *bytes;
    while ((bytes = window_until(window, *offset, end, &size)) && size >= TAG_SIZE) {
        const uint8_t *found = memmem(bytes, size, tag, TAG_SIZE);
        if (found) {
            *offset += (size_t)(found - bytes);
            return true;
        }
        *offset += size - (TAG_SIZE - 1);
    }
    return false;
}
