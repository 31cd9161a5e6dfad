/* JPEG XL. A file is either a bare codestream (jxl_codestream.h), or a row of boxes (ISO/IEC
 * 18181-2) that hold the codestream, whole or in parts, and metadata. */
#include "formats/bmff/box.h"
#include "formats/exif.h"
#include "formats/stream/jxl_codestream.h"
#include "formats/stream/stream.h"

#define BOXES_SIGNATURE "\0\0\0\x0CJXL \r\n\x87\n"
enum { BOXES_SIGNATURE_SIZE = 12, MOST_BOXES = 1 << 16 };

/* Noise hardly ever makes up a table of so many sections. */
enum { CONVINCING_SECTIONS = 24 };

static bool is_bare(const uint8_t *head)
{
    return starts_with(head, JXL_CODESTREAM_SIGNATURE, strlen(JXL_CODESTREAM_SIGNATURE));
}

static bool is_jxl(const uint8_t *head)
{
    return is_bare(head) || starts_with(head, BOXES_SIGNATURE, BOXES_SIGNATURE_SIZE);
}

/* Two bytes occur by chance within any file. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    (void)size;
    return is_bare(bytes);
}

/* Whether data go on up to END, and then give way to the blank rest of a sector or to nothing. */
static bool data_stop_at(struct window *window, uint64_t end)
{
    enum { SAMPLE_SIZE = 8 };
    if (end == window->source->size)
        return true;
    const uint8_t *bytes = window_peek(window, end - MIN(end, SAMPLE_SIZE), SAMPLE_SIZE);
    if (!bytes || is_blank(bytes, SAMPLE_SIZE))
        return false;

    size_t size;
    bytes = window_until(window, end, divide_up(end + 1, SECTOR_SIZE) * SECTOR_SIZE, &size);
    return bytes && is_blank(bytes, size);
}

/* The headers have so little redundancy that noise can pass for them. So a codestream is taken for
 * one only if more speaks for it, and one that cannot be followed is not called invalid. */
static enum verdict measure_bare(struct window *window, struct measurement *found)
{
    struct jxl_extent extent = jxl_follow_codestream(window, 0);
    if (!extent.end || (extent.sections < CONVINCING_SECTIONS && !data_stop_at(window, extent.end)))
        return VERDICT_UNKNOWN;
    found->length = extent.end;
    found->may_be_inner = false;
    return VERDICT_PLAUSIBLE;
}

/* A part begins with its number, whose highest bit is set in the last. */
static bool ends_codestream(struct window *window, struct box box)
{
    return tag_is(box.tag, "jxlc") ||
           (tag_is(box.tag, "jxlp") && box_number_at(window, box.body) > INT32_MAX);
}

/* Where a last box ends that gives no size. */
static uint64_t end_of_open_box(struct window *window, struct box box)
{
    uint64_t end = jxl_follow_codestream(window, box.body).end;
    return end ? end : stream_recording_end(window, box.body, NULL);
}

static enum verdict measure_boxes(struct window *window, struct measurement *found)
{
    const char *const *metadata =
        STRINGS("Exif", "xml ", "jumb", "brob", "jbrd", "jxli", "jhgm", "uuid", "free");
    bool has_codestream = false;
    for (size_t i = 0; i < MOST_BOXES; i++) {
        struct box box = box_at(window, found->length);
        if (!box.end || (has_codestream && !tag_in(box.tag, metadata)))
            break;
        if (box.end > window->source->size)
            return VERDICT_INVALID;

        found->end_is_marked = has_codestream && !box.is_open;
        has_codestream = has_codestream || ends_codestream(window, box);
        found->length = box.is_open ? end_of_open_box(window, box) : box.end;
        if (box.is_open)
            break;
    }
    return has_codestream ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

static enum verdict measure_jxl(struct window *window, struct measurement *found)
{
    if (window_has(window, 0, JXL_CODESTREAM_SIGNATURE))
        return measure_bare(window, found);
    return measure_boxes(window, found);
}

/* The box begins with the offset of the Exif structure within the rest of it. */
static void read_time(struct window *window, struct tm *wall)
{
    struct box exif = box_find(window, 0, window->source->size, STRINGS("Exif"));
    if (exif.end)
        exif_read_time(window, exif.body + sizeof(uint32_t) + box_number_at(window, exif.body),
                       wall);
}

const struct format jxl_format = {
    .name = "JPEG XL",
    .extension = "jxl",
    .extensions = STRINGS("JXL"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_jxl,
    .measure = measure_jxl,
    .may_be_inner = may_be_inner,
    .read_time = read_time,
};
