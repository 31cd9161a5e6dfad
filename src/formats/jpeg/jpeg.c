#include "formats/jpeg/jpeg.h"

#include "base/bounds.h"

static bool is_jpeg(const uint8_t *head)
{
    return starts_with(head, "\xFF\xD8\xFF", 3) && head[3] >= 0xC0;
}

static enum verdict measure_jpeg(struct window *window, uint64_t *length)
{
    AUTO(jpeg_close) struct jpeg_walker walker;
    jpeg_start(&walker);
    while (walker.status == JPEG_MORE && walker.position < MAX_PICTURE_BYTES) {
        size_t size;
        const uint8_t *bytes = window_next(window, walker.position, &size);
        if (!bytes)
            break;
        jpeg_feed(&walker, bytes, size);
    }
    *length = walker.position;
    if (walker.status == JPEG_NO_MEMORY)
        window->failed = !fail(window->err, ENOMEM, "out of memory");
    return walker.status == JPEG_END ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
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
    .extensions = "JPGJPETHM",
    .scrutiny = SCRUTINY_DECODING,
    .recognise = is_jpeg,
    .measure = measure_jpeg,
    .validate = jpeg_validate,
    .could_be_trailer = could_be_trailer,
    .preview_type = "jpeg",
    .preview = jpeg_thumbnail,
    .continuation = &jpeg_continuation,
    .mend = end_marker,
};
