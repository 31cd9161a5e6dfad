/* Recognising and measuring a JPEG, and the format's descriptor. */
#include "formats/jpeg/jpeg.h"

#include "formats/exif.h"
#include "formats/jpeg/parts.h"

bool jpeg_recognise(const uint8_t *head)
{
    return starts_with(head, JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE) &&
           head[JPEG_SIGNATURE_SIZE] >= MARKER_SOF0;
}

/* The size of the segment that starts with MARKER, counting the marker. */
static size_t segment_size(const uint8_t *marker)
{
    return (size_t)MARKER_SIZE + get_be16(marker + MARKER_SIZE);
}

static enum verdict measure_jpeg(struct window *window, struct measurement *found)
{
    enum verdict verdict = jpeg_judge_picture(window, 0, &found->length);
    return verdict == VERDICT_INVALID ? verdict : jpeg_measure_parts(window, found, verdict);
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
    .extensions = STRINGS("JPG", "JPEG", "THM", "MPO"),
    .scrutiny = SCRUTINY_DECODING,
    .recognise = jpeg_recognise,
    .measure = measure_jpeg,
    .may_be_inner = may_be_inner,
    .read_time = read_time,
    .has_unchecked_cell = jpeg_has_unchecked_cell,
    .could_be_trailer = could_be_trailer,
    .preview = jpeg_preview,
    .preview_type = "jpeg",
    .continuation = &jpeg_continuation,
    .ending = end_marker,
    .mend = jpeg_mend,
};
