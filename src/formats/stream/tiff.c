/* A TIFF has no end mark: it ends with the last byte that any of its directories points at. */
#include "formats/window.h"

enum { MOST_DIRECTORIES = 256, MOST_FIELDS = 1000, MOST_STRIPS = 1 << 18, FIELD_SIZE = 12 };
enum {
    TAG_STRIPS = 273,
    TAG_STRIP_SIZES = 279,
    TAG_TILES = 324,
    TAG_TILE_SIZES = 325,
    TAG_SUB_DIRECTORIES = 330,
    TAG_JPEG = 513,
    TAG_JPEG_SIZE = 514,
    TAG_EXIF = 34665,
    TAG_GPS = 34853,
    TAG_INTEROPERABILITY = 40965
};

struct tiff {
    struct window *window;
    bool big_endian, broken, has_image;
    uint64_t end;
    uint32_t directories[MOST_DIRECTORIES];
    size_t directory_count;
    uint32_t strips_left;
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

static void add_strips(struct tiff *tiff, struct field offsets, struct field sizes)
{
    tiff->broken |= offsets.count != sizes.count || offsets.count > tiff->strips_left;
    for (uint32_t i = 0; i < offsets.count && !tiff->broken; i++, tiff->strips_left--) {
        uint64_t end = (uint64_t)item_of(tiff, offsets, i) + item_of(tiff, sizes, i);
        tiff->end = MAX(tiff->end, end);
        tiff->has_image = true;
    }
}

static void read_directory(struct tiff *tiff, uint64_t start)
{
    struct field offsets[2] = {0}, sizes[2] = {0}; /* of the image, and of a JPEG preview */
    uint32_t count = number_at(tiff, start, 2);
    uint64_t end = start + 2 + (uint64_t)count * FIELD_SIZE;
    tiff->broken |= count > MOST_FIELDS;
    for (uint64_t at = start + 2; at < end && !tiff->broken; at += FIELD_SIZE) {
        uint32_t tag = number_at(tiff, at, 2);
        struct field field = read_field(tiff, at);
        if (tag == TAG_STRIPS || tag == TAG_TILES || tag == TAG_JPEG)
            offsets[tag == TAG_JPEG] = field;
        if (tag == TAG_STRIP_SIZES || tag == TAG_TILE_SIZES || tag == TAG_JPEG_SIZE)
            sizes[tag == TAG_JPEG_SIZE] = field;
        if (tag == TAG_SUB_DIRECTORIES || tag == TAG_EXIF || tag == TAG_GPS ||
            tag == TAG_INTEROPERABILITY)
            for (uint32_t i = 0; i < MIN(field.count, MOST_DIRECTORIES); i++)
                add_directory(tiff, item_of(tiff, field, i));
    }
    for (size_t i = 0; i < COUNT_OF(offsets); i++)
        add_strips(tiff, offsets[i], sizes[i]);
    add_directory(tiff, number_at(tiff, end, 4));
    tiff->end = MAX(tiff->end, end + 4);
}

static enum verdict measure_tiff(struct window *window, uint64_t *length)
{
    const uint8_t *head = window_peek(window, 0, 1);
    struct tiff tiff = {
        .window = window, .big_endian = head && head[0] == 'M', .strips_left = MOST_STRIPS};
    add_directory(&tiff, number_at(&tiff, 4, 4));
    for (size_t i = 0; i < tiff.directory_count && !tiff.broken; i++)
        read_directory(&tiff, tiff.directories[i]);
    bool whole = !tiff.broken && tiff.has_image && tiff.end <= window->source->size;
    *length = whole ? tiff.end : 0;
    return whole ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

static bool is_tiff(const uint8_t *head)
{
    return starts_with(head, "II*\0", 4) || starts_with(head, "MM\0*", 4);
}

const struct format tiff_format = {"TIFF",          "tif",   "TIF",
                                   SCRUTINY_HEADER, is_tiff, .measure = measure_tiff};
