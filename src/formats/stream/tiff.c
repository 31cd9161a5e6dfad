/* TIFF, and the cameras' raw files that are built on it. The header points at a directory of
 * fields. Those point at the strips or tiles of an image, and at further directories. There is no
 * end mark: the file ends with the last byte that any field points at. */
#include "formats/exif.h"
#include "formats/still_map.h"
#include "formats/stream/stream.h"

#include <limits.h>

/* A directory is a count, so many fields, and the offset of the next directory. */
enum { FIRST_DIRECTORY = 4, COUNT_SIZE = 2, OFFSET_SIZE = 4 };
enum { FIELD_TYPE = 2, FIELD_COUNT = 4, FIELD_VALUE = 8, FIELD_SIZE = 12 };

enum { MOST_DIRECTORIES = 256, MOST_FIELDS = 1000, MOST_STRIPS = 1 << 18, MOST_SAMPLES = 8 };

enum {
    TAG_SUBFILE_TYPE = 254,
    TAG_WIDTH = 256,
    TAG_BITS = 258,
    TAG_COMPRESSION = 259,
    TAG_COLOUR_SPACE = 262,
    TAG_MAKER = 271,
    TAG_STRIPS = 273,
    TAG_SAMPLES = 277,
    TAG_STRIP_SIZES = 279,
    TAG_TILES = 324,
    TAG_TILE_SIZES = 325,
    TAG_SUB_DIRECTORIES = 330,
    TAG_JPEG = 513,
    TAG_JPEG_SIZE = 514,
    TAG_EXIF = 34665,
    TAG_GPS = 34853,
    TAG_INTEROPERABILITY = 40965,
    TAG_DNG_VERSION = 50706,
};

enum {
    TYPE_BYTE = 1,
    TYPE_ASCII = 2,
    TYPE_SHORT = 3,
    TYPE_LONG = 4,
    TYPE_RATIONAL = 5,
    TYPE_SBYTE = 6,
    TYPE_UNDEFINED = 7,
    TYPE_SSHORT = 8,
    TYPE_SLONG = 9,
    TYPE_SRATIONAL = 10,
    TYPE_FLOAT = 11,
    TYPE_DOUBLE = 12,
    TYPE_DIRECTORY = 13,
};

enum { COMPRESSION_NONE = 1, COMPRESSION_JPEG = 7, COLOUR_SPACE_SENSOR = 32803 };

/* A walk over all the directories of a file. */
struct tiff {
    struct window *window;
    bool big_endian;
    bool broken;           /* Something was missing or impossible, so the walk stops. */
    struct plan *plan;     /* It gets the first image of plain pixels. It may be NULL. */
    struct still_map *map; /* It gets the regions of all images. It may be NULL too. */

    uint32_t directories[MOST_DIRECTORIES]; /* The offsets of those found so far. */
    size_t directory_count;
    uint32_t strips_left; /* So many more may be read. */

    uint64_t end;        /* Of all that has been pointed at. */
    uint64_t pixels_end; /* Of the strips alone. */
    uint64_t maker;      /* The offset of the maker's name. */
    bool has_image, has_sensor_data, is_dng;
};

/* The value of a field is an array of items. */
struct field {
    uint32_t count;
    size_t item_size;
    uint64_t offset;
};

struct strips {
    struct field offsets, sizes;
};

/* What one directory says of its image. */
struct raster {
    uint32_t width; /* It is 0 for an image in tiles, whose rows are not stored whole. */
    uint32_t bits, samples, compression;
    struct strips pixels, jpeg_preview;
};

/* A number of 4 or 2 bytes. For any other size, it is the first byte. */
static uint32_t number_at(struct tiff *tiff, uint64_t offset, size_t size)
{
    const uint8_t *at = window_peek(tiff->window, offset, size);
    if (!at) {
        tiff->broken = true;
        return 0;
    }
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

/* An offset of 0 means that there is no directory. */
static void add_directory(struct tiff *tiff, uint32_t offset)
{
    if (!offset || tiff->broken)
        return;
    if (tiff->directory_count == MOST_DIRECTORIES)
        tiff->broken = true;
    else
        tiff->directories[tiff->directory_count++] = offset;
}

static struct field read_field(struct tiff *tiff, uint64_t at)
{
    static const uint8_t item_sizes[] = {
        [TYPE_BYTE] = 1,     [TYPE_ASCII] = 1,     [TYPE_SHORT] = 2,     [TYPE_LONG] = 4,
        [TYPE_RATIONAL] = 8, [TYPE_SBYTE] = 1,     [TYPE_UNDEFINED] = 1, [TYPE_SSHORT] = 2,
        [TYPE_SLONG] = 4,    [TYPE_SRATIONAL] = 8, [TYPE_FLOAT] = 4,     [TYPE_DOUBLE] = 8,
        [TYPE_DIRECTORY] = 4};
    uint32_t type = number_at(tiff, at + FIELD_TYPE, 2);
    struct field field = {.count = number_at(tiff, at + FIELD_COUNT, 4),
                          .item_size = type < COUNT_OF(item_sizes) ? item_sizes[type] : 0,
                          .offset = at + FIELD_VALUE};
    if (!field.item_size)
        tiff->broken = true;

    /* A value that does not fit into the field lies elsewhere, and the field has its offset. */
    size_t size = field.count * field.item_size;
    if (size > OFFSET_SIZE)
        field.offset = number_at(tiff, at + FIELD_VALUE, OFFSET_SIZE);
    tiff->end = MAX(tiff->end, field.offset + size);
    return field;
}

/* Strips that follow one another become one section, so that seams are measured across them. */
static bool plan_strip(struct window *window, struct plan *plan, struct section strip)
{
    struct section *last = plan->sections.count ? vec_last(&plan->sections) : NULL;
    if (!last || last->offset + last->size != strip.offset)
        return plan_add(window, plan, strip);
    last->size += strip.size;
    return true;
}

/* PLAN may be NULL. */
static void add_strips(struct tiff *tiff, struct strips strips, struct plan *plan)
{
    if (strips.offsets.count != strips.sizes.count || strips.offsets.count > tiff->strips_left)
        tiff->broken = true;

    for (uint32_t i = 0; i < strips.offsets.count && !tiff->broken; i++) {
        struct section strip = {.payload = PAYLOAD_PIXELS};
        strip.offset = item_of(tiff, strips.offsets, i);
        strip.size = item_of(tiff, strips.sizes, i);

        tiff->strips_left--;
        tiff->pixels_end = MAX(tiff->pixels_end, strip.offset + strip.size);
        tiff->end = MAX(tiff->end, tiff->pixels_end);
        tiff->has_image = true;
        if (plan && !plan_strip(tiff->window, plan, strip))
            tiff->broken = true;
    }
}

static void note_raster_field(struct tiff *tiff, uint32_t tag, struct field field,
                              struct raster *raster)
{
    switch (tag) {
    case TAG_WIDTH:
        raster->width = item_of(tiff, field, 0);
        break;
    case TAG_BITS:
        raster->bits = item_of(tiff, field, 0);
        break;
    case TAG_SAMPLES:
        raster->samples = item_of(tiff, field, 0);
        break;
    case TAG_COMPRESSION:
        raster->compression = item_of(tiff, field, 0);
        break;
    case TAG_STRIPS:
        raster->pixels.offsets = field;
        break;
    case TAG_TILES:
        raster->pixels.offsets = field;
        raster->width = 0;
        break;
    case TAG_STRIP_SIZES:
    case TAG_TILE_SIZES:
        raster->pixels.sizes = field;
        break;
    case TAG_JPEG:
        raster->jpeg_preview.offsets = field;
        break;
    case TAG_JPEG_SIZE:
        raster->jpeg_preview.sizes = field;
        break;
    default:
        break;
    }
}

static void note_file_field(struct tiff *tiff, uint32_t tag, struct field field)
{
    switch (tag) {
    case TAG_MAKER:
        tiff->maker = field.offset;
        break;
    case TAG_COLOUR_SPACE:
        if (item_of(tiff, field, 0) == COLOUR_SPACE_SENSOR)
            tiff->has_sensor_data = true;
        break;
    case TAG_DNG_VERSION:
        tiff->is_dng = true;
        break;
    case TAG_SUB_DIRECTORIES:
    case TAG_EXIF:
    case TAG_GPS:
    case TAG_INTEROPERABILITY:
        for (uint32_t i = 0; i < MIN(field.count, MOST_DIRECTORIES); i++)
            add_directory(tiff, item_of(tiff, field, i));
        break;
    default:
        break;
    }
}

/* If this is the first image of plain rows of bytes, sets the plan's stride and gives the plan. */
static struct plan *plan_for(struct tiff *tiff, const struct raster *raster)
{
    uint64_t stride = (uint64_t)raster->width * MIN(raster->samples, MOST_SAMPLES);
    bool is_plain = raster->compression == COMPRESSION_NONE && raster->bits == 8;
    if (!tiff->plan || tiff->plan->stride || !is_plain || !stride || stride > LONGEST_ROW)
        return NULL;

    tiff->plan->stride = (uint32_t)stride;
    return tiff->plan;
}

/* A sensor's colours repeat in every second row, so that is the nearest row which is alike. */
static struct region region_of(const struct raster *raster)
{
    if (raster->compression == COMPRESSION_JPEG)
        return (struct region){.coding = CODING_JPEG};

    uint64_t pixel_bits =
        (uint64_t)MIN(raster->samples, MOST_SAMPLES) * MIN(raster->bits, UINT8_MAX);
    uint64_t stride = 2 * divide_up(raster->width * pixel_bits, CHAR_BIT);
    if (raster->compression != COMPRESSION_NONE || !stride || stride > LONGEST_STRIDE)
        return (struct region){.coding = CODING_UNKNOWN};
    return (struct region){.coding = CODING_ROWS, .stride = (uint32_t)stride};
}

/* The strips have been checked, and KIND has all but their places. */
static void map_strips(struct tiff *tiff, struct strips strips, struct region kind)
{
    for (uint32_t i = 0; i < strips.offsets.count && !tiff->broken; i++) {
        struct region region = kind;
        region.start = item_of(tiff, strips.offsets, i);
        region.end = region.start + item_of(tiff, strips.sizes, i);
        still_map_add(tiff->window, tiff->map, region);
    }
}

static void read_directory(struct tiff *tiff, uint64_t start)
{
    uint32_t count = number_at(tiff, start, COUNT_SIZE);
    uint64_t end = start + COUNT_SIZE + (uint64_t)count * FIELD_SIZE;
    if (count > MOST_FIELDS)
        tiff->broken = true;

    struct raster raster = {.samples = 1, .compression = COMPRESSION_NONE};
    for (uint64_t at = start + COUNT_SIZE; at < end && !tiff->broken; at += FIELD_SIZE) {
        uint32_t tag = number_at(tiff, at, 2);
        struct field field = read_field(tiff, at);
        note_raster_field(tiff, tag, field, &raster);
        note_file_field(tiff, tag, field);
    }

    add_strips(tiff, raster.pixels, plan_for(tiff, &raster));
    add_strips(tiff, raster.jpeg_preview, NULL);
    if (tiff->map) {
        map_strips(tiff, raster.pixels, region_of(&raster));
        map_strips(tiff, raster.jpeg_preview, (struct region){.coding = CODING_JPEG});
    }
    add_directory(tiff, number_at(tiff, end, OFFSET_SIZE));
    tiff->end = MAX(tiff->end, end + OFFSET_SIZE);
}

static struct tiff begin_tiff(struct window *window)
{
    return (struct tiff){
        .window = window, .big_endian = window_has(window, 0, "M"), .strips_left = MOST_STRIPS};
}

/* True if they all hold, and one has an image. Reading a directory may add more to the list. */
static bool read_directories(struct tiff *tiff)
{
    add_directory(tiff, number_at(tiff, FIRST_DIRECTORY, OFFSET_SIZE));
    for (size_t i = 0; i < tiff->directory_count && !tiff->broken; i++)
        read_directory(tiff, tiff->directories[i]);
    return !tiff->broken && tiff->has_image;
}

/* The extension of the raw file that this is, or else USUAL. */
static const char *extension_of(const struct tiff *tiff, const char *usual)
{
    enum { CANON_SIGNATURE = 8 };
    static const struct extension_sign makers[] = {
        {.text = "NIKON", .extension = "nef"}, {.text = "PENTAX", .extension = "pef"},
        {.text = "SONY", .extension = "arw"},  {.text = "SAMSUNG", .extension = "srw"},
        {.text = "Kodak", .extension = "dcr"},
    };
    if (tiff->is_dng)
        return "dng";
    if (window_has(tiff->window, CANON_SIGNATURE, "CR\2"))
        return "cr2";

    for (size_t i = 0; tiff->has_sensor_data && i < COUNT_OF(makers); i++)
        if (window_has(tiff->window, tiff->maker, makers[i].text))
            return makers[i].extension;
    return usual;
}

static enum verdict measure_tiff(struct window *window, struct measurement *found)
{
    struct tiff tiff = begin_tiff(window);
    if (!read_directories(&tiff) || tiff.end > window->source->size)
        return VERDICT_INVALID;
    found->length = tiff.end;
    found->extension = extension_of(&tiff, found->extension);

    /* A directory after the pixels shows that they were of the right length. */
    for (size_t i = 0; i < tiff.directory_count; i++)
        if (tiff.directories[i] >= tiff.pixels_end)
            found->end_is_marked = true;
    return VERDICT_PLAUSIBLE;
}

/* The first directory serves as the index, unless it lies in the first sector anyway. */
static uint64_t locate_index(struct window *start)
{
    struct tiff tiff = begin_tiff(start);
    uint32_t first = number_at(&tiff, FIRST_DIRECTORY, OFFSET_SIZE);
    return first < SECTOR_SIZE ? 0 : first;
}

/* A first directory has a modest number of fields, and begins with a whole number that says what
 * the image is or how wide. The count is below 256, so its zero byte shows the byte order. */
bool tiff_is_index(const uint8_t head[FORMAT_HEAD_SIZE])
{
    enum { FEWEST_USUAL_FIELDS = 4, MOST_USUAL_FIELDS = 103 };
    uint16_t (*get)(const uint8_t *) = head[0] ? get_le16 : get_be16;
    uint16_t count = get(head);
    uint16_t tag = get(head + COUNT_SIZE);
    uint16_t type = get(head + COUNT_SIZE + FIELD_TYPE);
    return count >= FEWEST_USUAL_FIELDS && count <= MOST_USUAL_FIELDS && tag >= TAG_SUBFILE_TYPE &&
           tag <= TAG_WIDTH && (type == TYPE_SHORT || type == TYPE_LONG);
}

static bool plan_tiff(struct window *window, struct plan *plan)
{
    struct tiff tiff = begin_tiff(window);
    tiff.plan = plan;
    if (!read_directories(&tiff) || !plan->sections.count)
        return false;
    plan->length = tiff.end;
    if (tiff.directories[0] < tiff.pixels_end)
        return true;

    /* A directory after the pixels was found by a search, and may be that of a similar picture. So
     * only its first field is expected to be the same. */
    return plan_add_known(window, plan, tiff.directories[0], COUNT_SIZE + FIELD_SIZE);
}

void tiff_map(struct window *window, struct still_map *map)
{
    struct tiff tiff = begin_tiff(window);
    tiff.map = map;
    if (read_directories(&tiff))
        map->length = tiff.end;
    else
        map->missing_index = locate_index(window);

    /* Each directory is a region, so that the cell which holds it is known by its bytes. */
    for (size_t i = 0; map->length && i < tiff.directory_count; i++)
        still_map_add_known(window, map, tiff.directories[i]);
}

static void read_time(struct window *window, struct tm *wall)
{
    exif_read_time(window, 0, wall);
}

static bool is_tiff(const uint8_t *head)
{
    return starts_with(head, "II*\0", 4) || starts_with(head, "MM\0*", 4);
}

/* Olympus's raw files are TIFFs with other signatures. */
static bool is_orf(const uint8_t *head)
{
    return tag_in(head, STRINGS("IIRO", "IIRS", "MMOR"));
}

static const struct framing tiff_framing = {.make_plan = plan_tiff};
STREAM_FORMAT(tiff, .turn = TURN_OF_SIGNALS, .locate_index = locate_index,
              .is_index = tiff_is_index);

const struct format tiff_format = {
    .name = "TIFF",
    .extension = "tif",
    .extensions = STRINGS("TIFF", "CR2", "NEF", "DNG", "PEF", "ARW"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_tiff,
    .measure = measure_tiff,
    .validate = tiff_validate,
    .read_time = read_time,
    .continuation = &tiff_continuation,
};

const struct format orf_format = {
    .name = "ORF",
    .extension = "orf",
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_orf,
    .measure = measure_tiff,
    .read_time = read_time,
};
