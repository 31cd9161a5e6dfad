/* Reads a still's map, and follows the still through its own cells. Each is also offered out of
 * turn, as a sweep would offer another file's. */
#include "codec/codec.h"
#include "formats/still_follower.h"
#include "specimen.h"

enum { CELL_SIZE = 2 * SECTOR_SIZE };

static void follow(const struct still_map *map, const struct content *content, const uint8_t *data,
                   struct error *err)
{
    AUTO(still_follower_close) struct still_follower follower = still_follower_start(map, 0);
    struct still_cell cell = {0};
    struct content so_far = *content;
    for (uint64_t at = 0; at + CELL_SIZE <= content->size; at += CELL_SIZE) {
        struct window window = {.source = &so_far, .err = err};
        struct still_follower next;
        so_far.size = at + CELL_SIZE;
        still_cell_describe(&cell, data + content->size - at - CELL_SIZE, CELL_SIZE);
        still_follower_offer(&follower, &cell, &window, &next);
        still_follower_close(&next);

        still_cell_describe(&cell, data + at, CELL_SIZE);
        struct still_fit fit = still_follower_offer(&follower, &cell, &window, &next);
        still_follower_close(&follower);
        follower = next;
        if (fit.is_refuted || still_follower_is_complete(&follower))
            return;
    }
}

void follow_still(const struct format *format, const struct content *content, const uint8_t *data,
                  struct error *err)
{
    AUTO(still_map_free) struct still_map map = {0};
    struct window window = {.source = content, .err = err};
    if (!format_is_still(format))
        return;
    still_map_read(format, &window, &map);

    struct codec_settings settings;
    if (map.regions.count && map.regions.items->coding == CODING_HEVC)
        heif_tile_settings(&window, map.regions.items, &settings);
    follow(&map, content, data, err);
}
