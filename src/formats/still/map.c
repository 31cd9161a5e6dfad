/* The table of still formats, and what is common to their maps. */
#include "formats/still_map.h"

extern const struct format avif_format, cr3_format, crw_format, heif_format, jpeg_format,
    jxl_format, orf_format, png_format, raf_format, rw2_format, tiff_format, webp_format;

static void jpeg_map(struct window *window, struct still_map *map)
{
    (void)window;
    map->is_jpeg = true;
}

static void png_map(struct window *window, struct still_map *map)
{
    enum { SIGNATURE_SIZE = 8 };
    (void)window;
    map->heads = HEADS_OF_PNG;
    map->first_head = SIGNATURE_SIZE;
}

static void cr3_map(struct window *window, struct still_map *map)
{
    (void)window;
    map->heads = HEADS_OF_BOXES;
}

/* A format without `read` has an empty map. Its previews and the look of its bytes still tell. */
static const struct still_format {
    const struct format *format;
    void (*read)(struct window *window, struct still_map *map);
    bool (*is_index)(const uint8_t *head);
} stills[] = {
    {.format = &jpeg_format, .read = jpeg_map},
    {.format = &heif_format, .read = heif_map, .is_index = heif_is_index},
    {.format = &avif_format, .read = heif_map, .is_index = heif_is_index},
    {.format = &tiff_format, .read = tiff_map, .is_index = tiff_is_index},
    {.format = &orf_format, .read = tiff_map, .is_index = tiff_is_index},
    {.format = &webp_format, .read = webp_map},
    {.format = &png_format, .read = png_map},
    {.format = &cr3_format, .read = cr3_map},
    {.format = &crw_format},
    {.format = &jxl_format},
    {.format = &raf_format},
    {.format = &rw2_format},
};

static const struct still_format *still_of(const struct format *format)
{
    for (size_t i = 0; i < COUNT_OF(stills); i++)
        if (stills[i].format == format)
            return &stills[i];
    return NULL;
}

bool format_is_still(const struct format *format)
{
    return still_of(format) != NULL;
}

bool still_is_index(const struct format *format, const uint8_t head[FORMAT_HEAD_SIZE])
{
    const struct still_format *still = still_of(format);
    return still->is_index && still->is_index(head);
}

void still_map_add(struct window *window, struct still_map *map, struct region region)
{
    if (region.start >= region.end || region.coding == CODING_UNKNOWN)
        return;

    /* Rows go on from one strip into the next. */
    struct region *last = map->regions.count ? vec_last(&map->regions) : NULL;
    if (last && region.stride && last->stride == region.stride && last->end == region.start)
        last->end = region.end;
    else if (!vec_push(&map->regions, window->err, region))
        window_fail(window);
}

void still_map_add_known(struct window *window, struct still_map *map, uint64_t start)
{
    struct region region = {.start = start, .end = start + KNOWN_SIZE, .coding = CODING_KNOWN};
    const uint8_t *bytes = window_peek(window, start, KNOWN_SIZE);
    if (!bytes || is_blank(bytes, KNOWN_SIZE))
        return;
    memcpy(region.known, bytes, KNOWN_SIZE);
    still_map_add(window, map, region);
}

static int by_place(const void *left, const void *right)
{
    const struct region *a = left, *b = right;
    if (a->start != b->start)
        return COMPARE(a->start, b->start);
    return a->end != b->end ? COMPARE(a->end, b->end) : COMPARE(a->coding, b->coding);
}

void still_map_read(const struct format *format, struct window *window, struct still_map *map)
{
    const struct still_format *still = still_of(format);
    still_map_free(map);
    *map = (struct still_map){0};
    if (still->read)
        still->read(window, map);

    size_t kept = 0;
    vec_sort(&map->regions, by_place);
    vec_each (region, &map->regions)
        if (!kept || region->start >= map->regions.items[kept - 1].end)
            map->regions.items[kept++] = *region;
    map->regions.count = kept;
}
