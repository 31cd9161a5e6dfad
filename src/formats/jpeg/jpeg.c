#include "formats/jpeg/jpeg.h"

#include "base/bounds.h"
#include "formats/exif.h"

static bool is_jpeg(const uint8_t *head)
{
    return starts_with(head, "\xFF\xD8\xFF", 3) && head[3] >= MARKER_SOF0;
}

/* Follows the picture that starts at START, but not beyond END. */
static enum verdict walk(struct window *window, uint64_t start, uint64_t end, uint64_t *length)
{
    AUTO(jpeg_close) struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    while (walker.status == JPEG_MORE && start + walker.position < end) {
        size_t size;
        const uint8_t *bytes = window_next(window, start + walker.position, &size);
        if (!bytes)
            break;
        jpeg_feed(&walker, bytes, MIN(size, end - start - walker.position));
    }
    *length = walker.position;
    if (walker.status != JPEG_END)
        return VERDICT_INVALID;
    return walker.decoded ? VERDICT_PROVEN : VERDICT_PLAUSIBLE;
}

/* Our decoder is the stricter, so a scan that it has decoded is not decoded again. */
static enum verdict measure_jpeg(struct window *window, struct measurement *found)
{
    enum verdict verdict = walk(window, 0, MAX_PICTURE_BYTES, &found->length);
    return verdict == VERDICT_PROVEN && !jpeg_header_is_accepted(window) ? VERDICT_PLAUSIBLE
                                                                         : verdict;
}

/* A file has an application's segment first. A thumbnail has none, or is of Exif's size for one,
 * and a film's frame has none or its own. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    enum { THUMBNAIL_PIXELS = 160 * 120, FRAME_HEAD_SIZE = 9 };
    if (bytes[3] != MARKER_APP0)
        return bytes[3] < MARKER_APP0 || bytes[3] == MARKER_COMMENT;
    for (size_t at = 2; at + FRAME_HEAD_SIZE <= size && bytes[at] == 0xFF;
         at += 2U + get_be16(bytes + at + 2)) {
        if (bytes[at + 1] == MARKER_APP1)
            return false;
        if (bytes[at + 1] == MARKER_SOF0 &&
            get_be16(bytes + at + 5) * (uint64_t)get_be16(bytes + at + 7) <= THUMBNAIL_PIXELS)
            return true;
    }
    return starts_with(bytes + 6, "AVI1", 4);
}

static void read_time(struct window *window, struct tm *wall)
{
    const uint8_t *marker;
    for (uint64_t at = 2;
         (marker = window_peek(window, at, 10)) && marker[0] == 0xFF && marker[1] >= MARKER_APP0;
         at += 2U + get_be16(marker + 2))
        if (marker[1] == MARKER_APP1 && starts_with(marker + 4, "Exif", 5)) {
            exif_read_time(window, at + 10, wall);
            return;
        }
}

static bool spans_a_cell(uint64_t from, uint64_t to, uint32_t cell_bytes)
{
    return (divide_up(from, cell_bytes) + 1) * cell_bytes <= to;
}

/* All that can be checked within an application's segment is a thumbnail or preview. */
static bool segment_has_unchecked_cell(struct window *window, uint64_t from, uint64_t end,
                                       uint32_t cell_bytes)
{
    enum { MOST_PICTURES_TRIED = 8 };
    unsigned tried = 0;
    for (uint64_t at = from, length; spans_a_cell(from, end, cell_bytes); at++) {
        const uint8_t *head = window_peek(window, at, 4);
        if (!head || spans_a_cell(from, at, cell_bytes))
            return true;
        if (is_jpeg(head) && tried++ < MOST_PICTURES_TRIED &&
            walk(window, at, end, &length) != VERDICT_INVALID) {
            from = at + length;
            at = from - 1;
        }
    }
    return false;
}

static bool has_unchecked_cell(struct window *window, uint32_t cell_bytes)
{
    const uint8_t *marker;
    for (uint64_t at = 2; (marker = window_peek(window, at, 4)) && marker[1] != MARKER_SOS;) {
        bool is_filling = marker[1] == 0xFF, is_opaque = !is_filling && marker[1] >= MARKER_APP0;
        uint64_t end = is_filling ? at + 1 : at + 2 + get_be16(marker + 2);
        if (is_opaque && segment_has_unchecked_cell(window, at + 4, end, cell_bytes))
            return true;
        at = end;
    }
    return false;
}

/* An end marker without a start belongs to a longer picture that lay here before. */
static bool could_be_trailer(const uint8_t *bytes, size_t size)
{
    bool ends_a_picture = size >= 2 && bytes[size - 2] == 0xFF && bytes[size - 1] == MARKER_EOI;
    return !ends_a_picture || memmem(bytes, size, "\xFF\xD8", 2);
}

static struct ending end_marker(void)
{
    return (struct ending){2, {0xFF, MARKER_EOI}};
}

const struct format jpeg_format = {
    .name = "JPEG",
    .extension = "jpg",
    .extensions = STRINGS("JPG", "JPEG", "THM"),
    .scrutiny = SCRUTINY_DECODING,
    .recognise = is_jpeg,
    .measure = measure_jpeg,
    .validate = jpeg_validate,
    .may_be_inner = may_be_inner,
    .read_time = read_time,
    .has_unchecked_cell = has_unchecked_cell,
    .could_be_trailer = could_be_trailer,
    .preview_type = "jpeg",
    .preview = jpeg_thumbnail,
    .continuation = &jpeg_continuation,
    .ending = end_marker,
    .mend = jpeg_mend,
};
