/* TIFF, and the cameras' raw files that are built on it. It has no end mark: it ends with the last
 * byte that any of its directories points at. */
#include "formats/exif.h"
#include "formats/stream/stream.h"

enum { MOST_DIRECTORIES = 256, MOST_FIELDS = 1000, MOST_STRIPS = 1 << 18, FIELD_SIZE = 12 };
enum { LONGEST_ROW = 1 << 20, NEAR_START = 512, UNCOMPRESSED = 1, SENSOR_DATA = 32803 };
enum {
    TAG_WIDTH = 256,
    TAG_BITS = 258,
    TAG_COMPRESSION = 259,
    TAG_COLOUR_SPACE = 262,
    TAG_MAKER = 271,
    TAG_SAMPLES = 277,
    TAG_STRIPS = 273,
    TAG_STRIP_SIZES = 279,
    TAG_TILES = 324,
    TAG_TILE_SIZES = 325,
    TAG_SUB_DIRECTORIES = 330,
    TAG_JPEG = 513,
    TAG_JPEG_SIZE = 514,
    TAG_EXIF = 34665,
    TAG_GPS = 34853,
    TAG_INTEROPERABILITY = 40965,
    TAG_DNG_VERSION = 50706
};

struct tiff {
    struct window *window;
    bool big_endian, broken, has_image;
    uint64_t end;
    uint32_t directories[MOST_DIRECTORIES];
    size_t directory_count;
    uint32_t strips_left;
    uint64_t pixels_end, maker;
    bool has_sensor_data, is_dng;
    struct plan *plan; /* gets the first image with plain pixels; may be NULL */
};

struct raster {
    uint32_t width, bits, samples, compression;
};

struct field {
    uint32_t count;
    size_t item_size;
    uint64_t offset;
};

static uint32_t number_at(struct tiff *tiff, uint64_t offset, size_t size)
{
    const uint8_t *at = window_peek(tiff->window, offset, size);
    tiff->broken |= !at;
    if (!at)
        return 0;
    if (size == 4)
        return tiff->big_endian ? get_be32(at) : get_le32(at);
    if (size == 2)
        return tiff->big_endian ? get_be16(at) : get_le16(at);
    return at[0];
}

static uint32_t item_of(struct tiff *tiff, struct field field, uint32_t index)
{
    return number_at(tiff, field.offset + index * field.item_size, field.item_size);
}

static void add_directory(struct tiff *tiff, uint32_t offset)
{
    tiff->broken |= offset && tiff->directory_count == MOST_DIRECTORIES;
    if (offset && !tiff->broken)
        tiff->directories[tiff->directory_count++] = offset;
}

static struct field read_field(struct tiff *tiff, uint64_t at)
{
    static const uint8_t type_sizes[] = {0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4};
    uint32_t type = number_at(tiff, at + 2, 2);
    struct field field = {number_at(tiff, at + 4, 4),
                          type < COUNT_OF(type_sizes) ? type_sizes[type] : 0, at + 8};
    tiff->broken |= !field.item_size;
    if (field.count * field.item_size > 4)
        field.offset = number_at(tiff, at + 8, 4);
    tiff->end = MAX(tiff->end, field.offset + field.count * field.item_size);
    return field;
}

static void add_strips(struct tiff *tiff, struct field offsets, struct field sizes,
                       struct plan *plan)
{
    tiff->broken |= offsets.count != sizes.count || offsets.count > tiff->strips_left;
    for (uint32_t i = 0; i < offsets.count && !tiff->broken; i++, tiff->strips_left--) {
        struct piece strip = {item_of(tiff, offsets, i), item_of(tiff, sizes, i), PAYLOAD_PIXELS};
        struct piece *last = plan && plan->pieces.count ? vec_last(&plan->pieces) : NULL;
        tiff->pixels_end = MAX(tiff->pixels_end, strip.offset + strip.size);
        tiff->end = MAX(tiff->end, tiff->pixels_end);
        tiff->has_image = true;
        if (last && last->offset + last->size == strip.offset)
            last->size += strip.size;
        else if (plan)
            tiff->broken |= !plan_add(tiff->window, plan, strip);
    }
}

static void note_field(struct tiff *tiff, uint32_t tag, struct field field, struct raster *raster)
{
    if (tag == TAG_WIDTH)
        raster->width = item_of(tiff, field, 0);
    if (tag == TAG_BITS)
        raster->bits = item_of(tiff, field, 0);
    if (tag == TAG_SAMPLES)
        raster->samples = item_of(tiff, field, 0);
    if (tag == TAG_COMPRESSION)
        raster->compression = item_of(tiff, field, 0);
    if (tag == TAG_TILES)
        raster->width = 0;
    if (tag == TAG_MAKER)
        tiff->maker = field.offset;
    tiff->has_sensor_data |= tag == TAG_COLOUR_SPACE && item_of(tiff, field, 0) == SENSOR_DATA;
    tiff->is_dng |= tag == TAG_DNG_VERSION;
}

/* The plan, if this is the image for it. */
static struct plan *plan_for(struct tiff *tiff, struct raster raster)
{
    uint64_t stride = (uint64_t)raster.width * MIN(raster.samples, 8);
    if (!tiff->plan || tiff->plan->stride || raster.compression != UNCOMPRESSED ||
        raster.bits != 8 || !stride || stride > LONGEST_ROW)
        return NULL;
    tiff->plan->stride = (uint32_t)stride;
    return tiff->plan;
}

static void read_directory(struct tiff *tiff, uint64_t start)
{
    struct field offsets[2] = {0}, sizes[2] = {0}; /* of the image, and of a JPEG preview */
    struct raster raster = {.samples = 1, .compression = UNCOMPRESSED};
    uint32_t count = number_at(tiff, start, 2);
    uint64_t end = start + 2 + (uint64_t)count * FIELD_SIZE;
    tiff->broken |= count > MOST_FIELDS;
    for (uint64_t at = start + 2; at < end && !tiff->broken; at += FIELD_SIZE) {
        uint32_t tag = number_at(tiff, at, 2);
        struct field field = read_field(tiff, at);
        note_field(tiff, tag, field, &raster);
        if (tag == TAG_STRIPS || tag == TAG_TILES || tag == TAG_JPEG)
            offsets[tag == TAG_JPEG] = field;
        if (tag == TAG_STRIP_SIZES || tag == TAG_TILE_SIZES || tag == TAG_JPEG_SIZE)
            sizes[tag == TAG_JPEG_SIZE] = field;
        if (tag == TAG_SUB_DIRECTORIES || tag == TAG_EXIF || tag == TAG_GPS ||
            tag == TAG_INTEROPERABILITY)
            for (uint32_t i = 0; i < MIN(field.count, MOST_DIRECTORIES); i++)
                add_directory(tiff, item_of(tiff, field, i));
    }
    add_strips(tiff, offsets[0], sizes[0], plan_for(tiff, raster));
    add_strips(tiff, offsets[1], sizes[1], NULL);
    add_directory(tiff, number_at(tiff, end, 4));
    tiff->end = MAX(tiff->end, end + 4);
}

static struct tiff begin_tiff(struct window *window)
{
    return (struct tiff){
        .window = window, .big_endian = window_has(window, 0, "M"), .strips_left = MOST_STRIPS};
}

static bool read_directories(struct tiff *tiff)
{
    add_directory(tiff, number_at(tiff, 4, 4));
    for (size_t i = 0; i < tiff->directory_count && !tiff->broken; i++)
        read_directory(tiff, tiff->directories[i]);
    return !tiff->broken && tiff->has_image;
}

static const char *extension_of(const struct tiff *tiff, const char *usual)
{
    static const char *const makers[][2] = {
        {"NIKON", "nef"}, {"PENTAX", "pef"}, {"SONY", "arw"}, {"SAMSUNG", "srw"}, {"Kodak", "dcr"}};
    if (tiff->is_dng)
        return "dng";
    if (window_has(tiff->window, 8, "CR\2"))
        return "cr2";
    for (size_t i = 0; i < COUNT_OF(makers) && tiff->has_sensor_data; i++)
        if (window_has(tiff->window, tiff->maker, makers[i][0]))
            return makers[i][1];
    return usual;
}

static enum verdict measure_tiff(struct window *window, struct measurement *found)
{
    struct tiff tiff = begin_tiff(window);
    if (!read_directories(&tiff) || tiff.end > window->source->size)
        return VERDICT_INVALID;
    found->length = tiff.end;
    found->extension = extension_of(&tiff, found->extension);
    for (size_t i = 0; i < tiff.directory_count; i++)
        found->end_is_marked |= tiff.directories[i] >= tiff.pixels_end;
    return VERDICT_PLAUSIBLE;
}

static uint64_t locate_index(struct window *start)
{
    struct tiff tiff = begin_tiff(start);
    uint32_t first = number_at(&tiff, 4, 4);
    return first < NEAR_START ? 0 : first;
}

/* A few fields, of which the first says what the image is or how wide. */
static bool is_index(const uint8_t *head)
{
    uint16_t (*get)(const uint8_t *) = head[0] ? get_le16 : get_be16;
    return get(head) - 4U < 100 && get(head + 2) - 254U < 3 && get(head + 4) - 3U < 2;
}

/* Another picture's directory may have been taken for this one's, so only its start is known. */
static bool plan_tiff(struct window *window, struct plan *plan)
{
    struct tiff tiff = begin_tiff(window);
    tiff.plan = plan;
    if (!read_directories(&tiff) || !plan->pieces.count)
        return false;
    plan->length = tiff.end;
    return tiff.directories[0] < tiff.pixels_end ||
           plan_add_known(window, plan, tiff.directories[0], 2 + FIELD_SIZE);
}

static void read_time(struct window *window, struct tm *wall)
{
    exif_read_time(window, 0, wall);
}

static bool is_orf(const uint8_t *head)
{
    return tag_in(head, "IIROIIRSMMOR");
}

static bool is_tiff(const uint8_t *head)
{
    return starts_with(head, "II*\0", 4) || starts_with(head, "MM\0*", 4);
}

STREAM_FORMAT(tiff, TURN_OF_SIGNALS, plan_tiff, next_piece, locate_index, is_index);

const struct format tiff_format = {"TIFF",
                                   "tif",
                                   "TIFCR2NEFDNGPEFARW",
                                   SCRUTINY_HEADER,
                                   is_tiff,
                                   .measure = measure_tiff,
                                   .validate = tiff_validate,
                                   .read_time = read_time,
                                   .continuation = &tiff_continuation};
const struct format orf_format = {
    "ORF", "orf", "", SCRUTINY_HEADER, is_orf, .measure = measure_tiff, .read_time = read_time};
