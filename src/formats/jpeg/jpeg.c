/* Recognising and measuring a JPEG, and the format's descriptor. */
#include "formats/jpeg/jpeg.h"

#include "base/bounds.h"
#include "formats/exif.h"

static bool is_jpeg(const uint8_t *head)
{
    return starts_with(head, JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE) &&
           head[JPEG_SIGNATURE_SIZE] >= MARKER_SOF0;
}

/* The size of the segment that starts with MARKER, counting the marker. */
static size_t segment_size(const uint8_t *marker)
{
    return (size_t)MARKER_SIZE + get_be16(marker + MARKER_SIZE);
}

/* Follows the picture that starts at START, but not beyond END. *LENGTH gets how far it held. */
static enum verdict walk(struct window *window, uint64_t start, uint64_t end, uint64_t *length)
{
    struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    while (walker.status == JPEG_MORE && start + walker.position < end) {
        uint64_t at = start + walker.position;
        size_t size;
        const uint8_t *bytes = window_next(window, at, &size);
        if (!bytes)
            break;
        jpeg_feed(&walker, bytes, MIN(size, end - at));
    }

    *length = walker.position;
    if (walker.status != JPEG_END)
        return VERDICT_INVALID;
    return walker.decoded ? VERDICT_PROVEN : VERDICT_PLAUSIBLE;
}

/* Our decoder is stricter than libjpeg about a scan, so only the header gets a second opinion. A
 * plausible picture goes on to jpeg_validate. */
static enum verdict measure_jpeg(struct window *window, struct measurement *found)
{
    enum verdict verdict = walk(window, 0, MAX_PICTURE_BYTES, &found->length);
    if (verdict == VERDICT_PROVEN && !jpeg_header_is_accepted(window))
        return VERDICT_PLAUSIBLE;
    return verdict;
}

/* A file of its own starts with an application's segment. A thumbnail either has none, or has
 * JFIF's and the size that Exif prescribes. A film's frame either has none, or has AVI's. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    enum { THUMBNAIL_PIXELS = 160 * 120, FRAME_HEIGHT = 5, FRAME_WIDTH = 7, FRAME_HEAD_SIZE = 9 };
    uint8_t first_code = bytes[JPEG_SIGNATURE_SIZE];
    if (!marker_is_metadata(first_code) || first_code == MARKER_COMMENT)
        return true;
    if (first_code != MARKER_APP0)
        return false;

    for (size_t at = MARKER_SIZE; at + FRAME_HEAD_SIZE <= size && bytes[at] == MARKER_PREFIX;
         at += segment_size(bytes + at)) {
        const uint8_t *marker = bytes + at;
        uint64_t height = get_be16(marker + FRAME_HEIGHT);
        uint64_t width = get_be16(marker + FRAME_WIDTH);
        if (marker[1] == MARKER_APP1)
            return false;
        if (marker[1] == MARKER_SOF0 && width * height <= THUMBNAIL_PIXELS)
            return true;
    }
    return tag_is(bytes + MARKER_SIZE + SEGMENT_HEAD_SIZE, "AVI1");
}

static void read_time(struct window *window, struct tm *wall)
{
    /* Exif's segment begins with its name and two zeros. */
    enum { EXIF_START = SEGMENT_HEAD_SIZE + 6 };
    uint64_t at = MARKER_SIZE;
    for (;;) {
        const uint8_t *marker = window_peek(window, at, EXIF_START);
        if (!marker || marker[0] != MARKER_PREFIX || !marker_is_metadata(marker[1]))
            return;
        if (marker[1] == MARKER_APP1 && starts_with(marker + SEGMENT_HEAD_SIZE, "Exif\0", 5)) {
            exif_read_time(window, at + EXIF_START, wall);
            return;
        }
        at += segment_size(marker);
    }
}

/* Whether a whole cell lies between the two offsets. */
static bool spans_a_cell(uint64_t from, uint64_t to, uint32_t cell_bytes)
{
    return (divide_up(from, cell_bytes) + 1) * cell_bytes <= to;
}

/* Within a segment of metadata, only an embedded picture such as the thumbnail can be checked. */
static bool segment_has_unchecked_cell(struct window *window, uint64_t start, uint64_t end,
                                       uint32_t cell_bytes)
{
    enum { MOST_PICTURES_TRIED = 8 };
    unsigned tried = 0;
    uint64_t unchecked_from = start;
    uint64_t at = start;
    while (spans_a_cell(unchecked_from, end, cell_bytes)) {
        const uint8_t *head = window_peek(window, at, JPEG_SIGNATURE_SIZE + 1);
        if (!head || spans_a_cell(unchecked_from, at, cell_bytes))
            return true;

        if (is_jpeg(head) && tried < MOST_PICTURES_TRIED) {
            uint64_t length;
            tried++;
            if (walk(window, at, end, &length) != VERDICT_INVALID) {
                at += length;
                unchecked_from = at;
                continue;
            }
        }
        at++;
    }
    return false;
}

static bool has_unchecked_cell(struct window *window, uint32_t cell_bytes)
{
    uint64_t at = MARKER_SIZE;
    const uint8_t *marker;
    while ((marker = window_peek(window, at, SEGMENT_HEAD_SIZE)) && marker[1] != MARKER_SOS) {
        bool is_filling = marker[1] == MARKER_PREFIX;
        if (is_filling) {
            at++;
            continue;
        }

        uint64_t end = at + segment_size(marker);
        if (marker_is_metadata(marker[1]) &&
            segment_has_unchecked_cell(window, at + SEGMENT_HEAD_SIZE, end, cell_bytes))
            return true;
        at = end;
    }
    return false;
}

/* A trailer may hold a picture of its own. But an end marker without a start belongs to a longer
 * picture that lay here before. */
static bool could_be_trailer(const uint8_t *bytes, size_t size)
{
    bool ends_a_picture =
        size >= MARKER_SIZE && bytes[size - 2] == MARKER_PREFIX && bytes[size - 1] == MARKER_EOI;
    return !ends_a_picture || memmem(bytes, size, JPEG_SIGNATURE, MARKER_SIZE) != NULL;
}

static struct ending end_marker(void)
{
    return (struct ending){.size = MARKER_SIZE, .bytes = {MARKER_PREFIX, MARKER_EOI}};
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
    .preview = jpeg_preview,
    .preview_type = "jpeg",
    .continuation = &jpeg_continuation,
    .ending = end_marker,
    .mend = jpeg_mend,
};
