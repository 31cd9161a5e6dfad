/* Panasonic's raw files, which Leica names RWL. They begin as a TIFF does, but with tags of their
 * own. The first directory points at a JPEG of the picture, and at the sensor's data, which come
 * last. Few cameras give the true size of those. It follows from the size of the sensor and the way
 * in which the pixels are packed, or from a table of stripes if they are compressed. */
#include "formats/exif.h"
#include "formats/stream/stream.h"

enum { FIRST_DIRECTORY = 4, COUNT_SIZE = 2, MOST_FIELDS = 1000 };
enum { FIELD_TYPE = 2, FIELD_VALUE = 8, FIELD_SIZE = 12, TYPE_SHORT = 3 };

enum {
    TAG_WIDTH = 0x02,
    TAG_HEIGHT = 0x03,
    TAG_BITS = 0x0A,
    TAG_PACKING = 0x2D,
    TAG_JPEG = 0x2E,
    TAG_STRIPE_OFFSETS = 0x44,
    TAG_STRIPE_BITS = 0x46,
    TAG_STRIP = 0x111,
    TAG_STRIP_SIZE = 0x117,
    TAG_SENSOR_DATA = 0x118,
};

/* Pixels are packed in groups of 16 bytes, and the older packings store whole blocks of those. */
enum { GROUP_SIZE = 16, BLOCK_SIZE = 0x4000, LAST_PACKING_IN_BLOCKS = 5 };
enum { PACKING_IN_STRIPES = 8, MOST_STRIPES = 64, UNPACKED_PIXEL_SIZE = 2 };

/* The value of the first directory's field with this tag, or the offset of a long one, or 0. */
static uint32_t field_value(struct window *window, uint16_t tag)
{
    const uint8_t *bytes = window_peek(window, FIRST_DIRECTORY, 4);
    uint64_t directory = bytes ? get_le32(bytes) : 0;
    bytes = window_peek(window, directory, COUNT_SIZE);
    uint64_t count = bytes ? MIN(get_le16(bytes), MOST_FIELDS) : 0;

    for (uint64_t i = 0; i < count; i++) {
        const uint8_t *field =
            window_peek(window, directory + COUNT_SIZE + i * FIELD_SIZE, FIELD_SIZE);
        if (field && get_le16(field) == tag)
            return get_le16(field + FIELD_TYPE) == TYPE_SHORT ? get_le16(field + FIELD_VALUE)
                                                              : get_le32(field + FIELD_VALUE);
    }
    return 0;
}

/* It is 0 for a packing that has no fixed size. */
static unsigned pixels_in_group(uint32_t packing, uint32_t bits)
{
    switch (packing) {
    case 4:
        return 14;
    case 6:
        return bits == 12 ? 14 : 11;
    case 5:
    case 7:
        return bits == 12 ? 10 : 9;
    default:
        return 0;
    }
}

static uint64_t count_pixels(struct window *window)
{
    return (uint64_t)(uint16_t)field_value(window, TAG_WIDTH) *
           (uint16_t)field_value(window, TAG_HEIGHT);
}

/* A table of stripes is a count, and then a number for each. This gives 0 beyond its end. */
static uint64_t stripe_number(struct window *window, uint64_t table, size_t stripe)
{
    const uint8_t *bytes = table ? window_peek(window, table, COUNT_SIZE) : NULL;
    if (!bytes || stripe >= get_le16(bytes))
        return 0;
    bytes = window_peek(window, table + COUNT_SIZE + stripe * sizeof(uint32_t), sizeof(uint32_t));
    return bytes ? get_le32(bytes) : 0;
}

/* Where the last stripe ends, or 0. */
static uint64_t end_of_stripes(struct window *window)
{
    uint64_t offsets = field_value(window, TAG_STRIPE_OFFSETS);
    uint64_t lengths = field_value(window, TAG_STRIPE_BITS);
    uint64_t end = 0;
    for (size_t i = 0; i < MOST_STRIPES; i++) {
        uint64_t offset = stripe_number(window, offsets, i);
        uint64_t bits = stripe_number(window, lengths, i);
        if (!offset || !bits)
            break;
        end = MAX(end, offset + divide_up(bits, 8));
    }
    return end;
}

/* The sensor's data end between two offsets, and a camera fills all the room that this leaves. */
struct sensor_end {
    uint64_t least, most;
    bool is_known; /* If not, only what follows can show where they end. */
};

static struct sensor_end find_sensor_end(struct window *window, uint64_t start)
{
    uint32_t packing = field_value(window, TAG_PACKING);
    uint64_t end = packing == PACKING_IN_STRIPES ? end_of_stripes(window) : 0;
    if (end > start)
        return (struct sensor_end){
            .least = end, .most = divide_up(end, SECTOR_SIZE) * SECTOR_SIZE, .is_known = true};

    /* Some cameras declare the size that the pixels would have if they were not packed. */
    uint64_t pixels = count_pixels(window);
    uint64_t declared = field_value(window, TAG_STRIP_SIZE);
    if (declared && declared != pixels * UNPACKED_PIXEL_SIZE)
        return (struct sensor_end){
            .least = start + declared, .most = start + declared, .is_known = true};

    unsigned group = pixels_in_group(packing, field_value(window, TAG_BITS));
    if (group && pixels) {
        uint64_t size = divide_up(pixels, group) * GROUP_SIZE;
        uint64_t grain = packing <= LAST_PACKING_IN_BLOCKS ? BLOCK_SIZE : SECTOR_SIZE;
        return (struct sensor_end){.least = start + size,
                                   .most = start + divide_up(size, grain) * grain,
                                   .is_known = true};
    }

    /* The cameras that declare that size store at least a byte for each pixel. */
    if (declared)
        return (struct sensor_end){.least = start + pixels, .most = start + declared};
    return (struct sensor_end){.least = start, .most = UINT64_MAX};
}

static bool is_rw2(const uint8_t *head)
{
    uint32_t directory = get_le32(head + FIRST_DIRECTORY);
    return starts_with(head, "IIU\0", 4) && (directory == 8 || directory == 24);
}

/* Whether a photograph starts in a sector from AT up to END, which shows that it is not ours. */
static bool spans_photograph(struct window *window, uint64_t at, uint64_t end)
{
    for (at = divide_up(at, SECTOR_SIZE) * SECTOR_SIZE; at < end; at += SECTOR_SIZE) {
        const uint8_t *head = window_peek(window, at, FORMAT_HEAD_SIZE);
        const struct format *format = head ? format_recognise(head) : NULL;
        if (format && (format->ending || is_rw2(head)))
            return true;
    }
    return false;
}

static enum verdict measure_rw2(struct window *window, struct measurement *found)
{
    uint64_t held = window->source->size;
    uint64_t start = field_value(window, TAG_SENSOR_DATA);
    if (!start)
        start = field_value(window, TAG_STRIP);
    uint64_t jpeg = field_value(window, TAG_JPEG);
    if (!start || start >= held || (jpeg && !window_has(window, jpeg, "\xFF\xD8\xFF")))
        return VERDICT_INVALID;

    struct sensor_end end = find_sensor_end(window, start);
    uint64_t room = end.is_known ? held : stream_recording_end(window, start, NULL);
    found->length = MIN(room, end.most);
    if (found->length < end.least) {
        found->length = start;
        return VERDICT_INVALID;
    }

    /* With this the file keeps its JPEG, which would otherwise be carved out of it. That is safe
     * only if it hides no other photograph. */
    found->end_is_marked = jpeg && !spans_photograph(window, start, found->length);
    found->preview_offset = jpeg;
    return VERDICT_PLAUSIBLE;
}

/* Some cameras keep the time only in the Exif of the JPEG, which is its first segment. */
static void read_time(struct window *window, struct tm *wall)
{
    enum { EXIF_NAME = 6, EXIF_START = 12 };
    uint64_t jpeg = field_value(window, TAG_JPEG);
    if (jpeg && window_has(window, jpeg + EXIF_NAME, "Exif"))
        exif_read_time(window, jpeg + EXIF_START, wall);
    exif_read_time(window, 0, wall);
}

/* Cameras let the JPEG start a sector, so the sectors from there on are a content of their own. */
static bool preview_rw2(const struct content *content, byte_list *picture, struct error *err)
{
    struct window window = {.source = content, .err = err};
    uint64_t jpeg = field_value(&window, TAG_JPEG);
    const uint8_t *head = jpeg ? window_peek(&window, jpeg, FORMAT_HEAD_SIZE) : NULL;
    const struct format *inner = head ? format_recognise(head) : NULL;
    if (!inner || !inner->ending || !inner->preview || jpeg % SECTOR_SIZE)
        return !window.failed;

    AUTO(content_free) struct content rest = {.disk = content->disk, .size = content->size - jpeg};
    uint64_t left = 1;
    for (uint64_t at = jpeg / SECTOR_SIZE; left && at * SECTOR_SIZE < content->size; at += left) {
        uint64_t sector = content_locate(content, at, &left);
        if (left && !runs_append(&rest.runs, sector, left, err))
            return false;
    }
    return inner->preview(&rest, picture, err);
}

const struct format rw2_format = {
    .name = "RW2",
    .extension = "rw2",
    .extensions = STRINGS("RW2", "RWL"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_rw2,
    .measure = measure_rw2,
    .read_time = read_time,
    .preview = preview_rw2,
    .preview_type = "jpeg",
};
