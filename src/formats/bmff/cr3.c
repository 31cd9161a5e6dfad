/* Canon's CR3. It is laid out as an MP4 whose tracks have one sample each: a JPEG of the full size,
 * and the raw data in two sizes. Boxes of Canon's own hold the Exif structures and two smaller
 * JPEGs. A camera that is set to HDR writes HEVC in place of the JPEGs, which is not checked. */
#include "formats/bmff/embedded.h"
#include "formats/bmff/file.h"
#include "formats/exif.h"

/* A "uuid" box begins with 16 bytes that tell its kind. These are the first of Canon's two. */
#define CANON_UUID "\x85\xC0\xB6\x87\x82\x0F\x11\xE0"
#define PREVIEW_UUID "\xEA\xF4\x2B\x5E\x1C\x98\x4B\x88"
enum { UUID_SIZE = 16 };

/* How many bytes of a body come before the boxes or the JPEG within it. */
enum { BEFORE_PREVIEW_BOX = 8, BEFORE_JPEG = 16, BEFORE_DESCRIPTION = 8, BEFORE_CODEC = 82 };

/* Offsets in the bodies of the tables of the samples' sizes and of the chunks' offsets. */
enum { COMMON_SIZE = 4, FIRST_SIZE = 12, FIRST_OFFSET = 8 };

enum { MOST_UUID_BOXES = 16, MOST_TRACKS = 8 };

static bool is_cr3(const uint8_t *head)
{
    return tag_is(head + BOX_TAG, "ftyp") && tag_is(head + MAIN_BRAND, "crx ");
}

/* The box of this kind in the row from AT up to END. Its body begins after the UUID. */
static struct box find_uuid(struct window *window, uint64_t at, uint64_t end, const char *uuid)
{
    for (int i = 0; i < MOST_UUID_BOXES; i++) {
        struct box box = box_find(window, at, end, STRINGS("uuid"));
        if (!box.end)
            break;
        if (window_has(window, box.body, uuid)) {
            box.body += UUID_SIZE;
            return box;
        }
        at = box.end;
    }
    return (struct box){0};
}

static struct box canon_box(struct window *window, const struct outline *outline, const char *tag)
{
    struct box canon = find_uuid(window, outline->index.body, outline->index.end, CANON_UUID);
    return box_child(window, canon, tag);
}

/* The preview, or else the thumbnail. The body is the JPEG, and there is no box if neither is one.
 */
static struct box find_preview(struct window *window, const struct outline *outline)
{
    struct box outer = find_uuid(window, 0, outline->length, PREVIEW_UUID);
    struct box box = box_find(window, outer.body + BEFORE_PREVIEW_BOX, outer.end, STRINGS("PRVW"));
    if (!box.end)
        box = canon_box(window, outline, "THMB");

    box.body += BEFORE_JPEG;
    return box.end && window_has(window, box.body, JPEG_SIGNATURE) ? box : (struct box){0};
}

/* Canon's raw films have the same brand, and tell themselves apart by their compressor's name. */
static enum verdict measure_cr3(struct window *window, struct measurement *found)
{
    struct outline outline = outline_read(window);
    struct box compressor = canon_box(window, &outline, "CNCV");
    if (compressor.end && window_has(window, compressor.body, "CanonCRM"))
        found->extension = "crm";

    found->length = outline.length;
    bool is_whole = outline.index.end && outline.media.end && !outline.is_cut;
    return is_whole ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

/* The box within a track's description that names its codec. */
static struct box find_codec(struct window *window, struct box tables)
{
    struct box list = box_child(window, tables, "stsd");
    struct box entry = box_find(window, list.body + BEFORE_DESCRIPTION, list.end, STRINGS("CRAW"));
    return box_find(window, entry.body + BEFORE_CODEC, entry.end, STRINGS("JPEG", "CMP1"));
}

/* Checks the track's first sample. Raw data begins with the marker of a tile, in one of two forms.
 */
static bool track_holds(struct window *window, struct box track, uint64_t length)
{
    struct box information = box_child(window, box_child(window, track, "mdia"), "minf");
    struct box tables = box_child(window, information, "stbl");
    struct box codec = find_codec(window, tables);
    struct box sizes = box_child(window, tables, "stsz");
    struct box chunks = box_child(window, tables, "co64");
    const uint8_t *offset = window_peek(window, chunks.body + FIRST_OFFSET, sizeof(uint64_t));
    if (!codec.end || !sizes.end || !offset ||
        chunks.body + FIRST_OFFSET + sizeof(uint64_t) > chunks.end)
        return true;

    uint64_t start = get_be64(offset);
    uint64_t size = box_number_at(window, sizes.body + COMMON_SIZE);
    if (!size)
        size = box_number_at(window, sizes.body + FIRST_SIZE);
    if (!size)
        return true;
    if (start > length || size > length - start)
        return false;

    if (tag_is(codec.tag, "JPEG"))
        return embedded_jpeg_holds(window, start, start + size);
    return window_has(window, start, "\xFF\x01") || window_has(window, start, "\xFF\x11");
}

static enum verdict validate_cr3(struct window *window)
{
    struct outline outline = outline_read(window);
    struct box preview = find_preview(window, &outline);
    if (preview.end && !embedded_jpeg_holds(window, preview.body, preview.end))
        return VERDICT_FLAWED;

    struct box track = box_child(window, outline.index, "trak");
    for (int i = 0; i < MOST_TRACKS && track.end; i++) {
        if (!track_holds(window, track, outline.length))
            return VERDICT_FLAWED;
        track = box_find(window, track.end, outline.index.end, STRINGS("trak"));
    }
    return VERDICT_PLAUSIBLE;
}

static void read_time(struct window *window, struct tm *wall)
{
    struct outline outline = outline_read(window);
    struct box first_directory = canon_box(window, &outline, "CMT1");
    if (first_directory.end)
        exif_read_time(window, first_directory.body, wall);
}

static bool make_preview(const struct content *content, byte_list *picture, struct error *err)
{
    struct window window = {.source = content, .err = err};
    struct outline outline = outline_read(&window);
    struct box preview = find_preview(&window, &outline);
    return embedded_jpeg_preview(&window, preview.body, preview.end, picture);
}

const struct format cr3_format = {
    .name = "CR3",
    .extension = "cr3",
    .extensions = STRINGS("CR3"),
    .scrutiny = SCRUTINY_OUTLINE,
    .recognise = is_cr3,
    .measure = measure_cr3,
    .validate = validate_cr3,
    .read_time = read_time,
    .preview = make_preview,
    .preview_type = "jpeg",
};
