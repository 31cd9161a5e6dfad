/* HEIF, which is called HEIC if its pictures are coded with HEVC, and AVIF if with AV1. A still
 * picture is made of items (items.h), and a sequence has tracks as an MP4 does. A file may have
 * both. */
#include "codec/codec.h"
#include "formats/bmff/coded.h"
#include "formats/bmff/embedded.h"
#include "formats/bmff/file.h"
#include "formats/bmff/items.h"
#include "formats/exif.h"
#include "formats/still_map.h"

/* A sequence is measured and validated as a film. */
extern const struct format quicktime_format;

/* An Exif item begins with a number, which tells how many more bytes precede the TIFF structure. */
enum { EXIF_SKIP_SIZE = 4 };

/* Each JPEG has an allowance of work whatever its size, so only the first few are decoded. */
enum { MOST_JPEGS_DECODED = 4 };

#define AV1_BRANDS STRINGS("avif", "avis", "avio")
#define HEVC_BRANDS STRINGS("heic", "heix", "heim", "heis", "hevc", "hevx", "hevm", "hevs")
#define GENERAL_BRANDS STRINGS("mif1", "mif2", "msf1", "miaf")

static bool is_avif(const uint8_t *head)
{
    return tag_is(head + BOX_TAG, "ftyp") && tag_in(head + MAIN_BRAND, AV1_BRANDS);
}

/* The main brand of a rarer codec has a general one after it. */
static bool is_heif(const uint8_t *head)
{
    if (!tag_is(head + BOX_TAG, "ftyp") || is_avif(head))
        return false;
    return tag_in(head + MAIN_BRAND, HEVC_BRANDS) || tag_in(head + MAIN_BRAND, GENERAL_BRANDS) ||
           tag_in(head + FURTHER_BRANDS, GENERAL_BRANDS);
}

static const char *extension_of(struct window *window)
{
    if (file_has_brand(window, AV1_BRANDS))
        return "avif";
    return file_has_brand(window, HEVC_BRANDS) ? "heic" : "heif";
}

/* The file reaches to its last box or its last item, whichever ends later. */
static enum verdict measure_heif(struct window *window, struct measurement *found)
{
    struct outline outline = outline_read(window);
    found->length = outline.length;
    found->extension = extension_of(window);
    if (outline.is_cut)
        return VERDICT_INVALID;

    /* The "meta" of a sequence need not have any items. */
    AUTO(items_free) struct items items = {0};
    bool has_items = outline.items.end && items_read(window, outline.items, &items);
    if (items.end > window->source->size && has_items)
        return VERDICT_INVALID;
    if (outline.index.end) {
        struct measurement film = {0};
        enum verdict verdict = quicktime_format.measure(window, &film);
        found->length = film.length;
        return verdict;
    }

    if (!has_items || !items.end)
        return VERDICT_INVALID;
    found->length = MAX(outline.length, items.end);
    return VERDICT_PLAUSIBLE;
}

/* Gives where the TIFF structure of an Exif item begins. */
static uint64_t exif_base(struct window *window, const struct item *item)
{
    return item->start + EXIF_SKIP_SIZE + box_number_at(window, item->start);
}

/* An item of a type that we cannot check holds. */
static bool item_holds(struct window *window, const struct item *item, unsigned nal_length_size)
{
    if (tag_is(item->type, "av01"))
        return obus_hold(window, item->start, item->end);
    if (tag_is(item->type, "hvc1") && nal_length_size)
        return nal_units_hold(window, item->start, item->end, CODEC_HEVC, nal_length_size);
    if (tag_is(item->type, "avc1") && nal_length_size)
        return nal_units_hold(window, item->start, item->end, CODEC_AVC, nal_length_size);
    return true;
}

/* A JPEG item may leave its header to a property, and then cannot be decoded alone. */
static bool is_whole_jpeg(struct window *window, const struct item *item)
{
    return tag_is(item->type, "jpeg") && item->start < item->end &&
           window_has(window, item->start, JPEG_SIGNATURE);
}

static int by_start(const void *a, const void *b)
{
    return COMPARE(((const struct item *)a)->start, ((const struct item *)b)->start);
}

static bool items_hold(struct window *window, struct items *items)
{
    /* Items may share their bytes, which are checked only once. */
    uint64_t checked_to = 0;
    int jpegs = 0;
    vec_sort(&items->list, by_start);
    vec_each (item, &items->list) {
        if (item->start < checked_to)
            continue;
        checked_to = item->end;

        if (!item_holds(window, item, items->nal_length_size))
            return false;
        if (is_whole_jpeg(window, item) && jpegs++ < MOST_JPEGS_DECODED &&
            !embedded_jpeg_holds(window, item->start, item->end))
            return false;
    }
    return true;
}

static enum verdict validate_heif(struct window *window)
{
    struct outline outline = outline_read(window);
    AUTO(items_free) struct items items = {0};
    if (items_read(window, outline.items, &items) && !items_hold(window, &items))
        return VERDICT_FLAWED;
    return outline.index.end ? quicktime_format.validate(window) : VERDICT_PLAUSIBLE;
}

/* The first item of this TYPE that lies in one piece, or one with no bytes. */
static struct item find_item(struct window *window, const char *type)
{
    AUTO(items_free) struct items items = {0};
    if (!items_read(window, outline_read(window).items, &items))
        return (struct item){0};

    vec_each (item, &items.list)
        if (tag_is(item->type, type) && item->start < item->end)
            return *item;
    return (struct item){0};
}

static void read_time(struct window *window, struct tm *wall)
{
    struct item exif = find_item(window, "Exif");
    if (exif.end)
        exif_read_time(window, exif_base(window, &exif), wall);
}

/* Where the thumbnail within an Exif item starts, or the item's end if it has none. */
static uint64_t find_thumbnail(struct window *window, const struct item *exif)
{
    enum { LARGEST_EXIF = 1 << 17 };
    for (uint64_t at = exif->start; at < MIN(exif->end, exif->start + LARGEST_EXIF); at++)
        if (window_has(window, at, JPEG_SIGNATURE))
            return at;
    return exif->end;
}

/* We decode neither HEVC nor AV1, so there is a preview only if the file also has a JPEG. Without
 * one, the report leaves the file itself to the browser. */
static bool preview(const struct content *content, byte_list *picture, struct error *err)
{
    struct window window = {.source = content, .err = err};
    struct item item = find_item(&window, "jpeg");
    if (!item.end) {
        item = find_item(&window, "Exif");
        item.start = find_thumbnail(&window, &item);
    }
    return embedded_jpeg_preview(&window, item.start, item.end, picture);
}

static void map_item(struct window *window, const struct item *item, unsigned nal_length_size,
                     struct still_map *map)
{
    struct region region = {.start = item->start, .end = item->end, .item = item->id};
    if (tag_is(item->type, "av01")) {
        region.coding = CODING_AV1;
    } else if (tag_is(item->type, "hvc1") && nal_length_size) {
        region.coding = CODING_HEVC;
        region.length_size = (uint8_t)nal_length_size;
    } else {
        return;
    }
    still_map_add(window, map, region);
}

void heif_map(struct window *window, struct still_map *map)
{
    struct outline outline = outline_read(window);
    AUTO(items_free) struct items items = {0};
    map->heads = HEADS_OF_BOXES;
    if (!outline.items.end || !items_read(window, outline.items, &items)) {
        map->missing_index = outline.items.end ? outline.items.start : outline.length;
        return;
    }

    map->length = MAX(outline.length, items.end);
    vec_each (item, &items.list)
        map_item(window, item, items.nal_length_size, map);
}

bool heif_tile_settings(struct window *window, const struct region *tile,
                        struct codec_settings *settings)
{
    struct box record = items_find_property(window, outline_read(window).items, tile->item, "hvcC");
    uint64_t size = record.end - record.body;
    bool fits = record.end > record.body && size <= sizeof settings->record;
    const uint8_t *bytes = fits ? window_peek(window, record.body, size) : NULL;
    if (!bytes)
        return false;

    *settings = (struct codec_settings){.name = "hevc", .record_size = (uint32_t)size};
    memcpy(settings->record, bytes, size);
    return true;
}

bool heif_is_index(const uint8_t head[FORMAT_HEAD_SIZE])
{
    return tag_is(head + BOX_TAG, "meta");
}

const struct format heif_format = {
    .name = "HEIF",
    .extension = "heif",
    .extensions = STRINGS("HEIC", "HEIF", "HIF"),
    .scrutiny = SCRUTINY_OUTLINE,
    .recognise = is_heif,
    .measure = measure_heif,
    .validate = validate_heif,
    .read_time = read_time,
    .preview = preview,
    .preview_type = "jpeg",
};

/* No name promises it, since an 8.3 name shortens its extension to that of AVI. */
const struct format avif_format = {
    .name = "AVIF",
    .extension = "avif",
    .scrutiny = SCRUTINY_OUTLINE,
    .recognise = is_avif,
    .measure = measure_heif,
    .validate = validate_heif,
    .read_time = read_time,
    .preview = preview,
    .preview_type = "jpeg",
};
