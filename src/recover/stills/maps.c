/* Reading an entrant's map before its cells are known. The header is taken to lie in one run. An
 * index near the file's end has a known place within its cell, so the cells ahead are tried. */
#include "base/bounds.h"
#include "formats/still_follower.h"
#include "recover/stills/entrant.h"

/* An index is sought so many times its offset ahead, and this much further. */
enum { INDEX_REACH_FACTOR = 4 };
#define INDEX_REACH (16 * MIB)

enum { MOST_INDEXES_TRIED = 8 };

/* The file's cells before number INDEX lie in one run, and so do the others, from CELL on. */
static bool read_as(struct untangling *untangling, const struct entrant *entrant, uint32_t index,
                    uint32_t cell, struct still_map *map, struct error *err)
{
    const struct search *search = untangling->search;
    uint64_t head_sectors = (uint64_t)index * search->cell_sectors;
    AUTO(content_free) struct content content = {.disk = untangling_disk(untangling)};
    uint64_t start = cell_sector(search, cell);
    uint64_t tail_sectors = MIN(LARGEST_STILL / SECTOR_SIZE, content.disk->sectors - start);
    if ((index &&
         !runs_append(&content.runs, cell_sector(search, entrant->first), head_sectors, err)) ||
        !runs_append(&content.runs, start, tail_sectors, err))
        return false;

    content.size = runs_length(&content.runs) * SECTOR_SIZE;
    struct window window = {.source = &content, .err = err};
    still_map_read(entrant->format, &window, map);
    untangling_spend(untangling, window.effort);
    return !window.failed;
}

static bool holds_index(struct untangling *untangling, const struct entrant *entrant, uint32_t cell,
                        uint32_t within, bool *holds, struct error *err)
{
    /* Its first bytes may straddle two sectors. */
    enum { SECTORS = 2 };
    uint8_t bytes[SECTORS * SECTOR_SIZE];
    enum health health[SECTORS];
    uint64_t sector = cell_sector(untangling->search, cell) + within / SECTOR_SIZE;
    untangling_spend(untangling, SECTOR_SIZE);
    if (!disk_read(untangling_disk(untangling), sector, SECTORS, bytes, health, err))
        return false;

    *holds = still_is_index(entrant->format, bytes + within % SECTOR_SIZE);
    return true;
}

static bool seek_index(struct untangling *untangling, const struct entrant *entrant,
                       struct still_map *map, struct error *err)
{
    const struct search *search = untangling->search;
    uint64_t offset = map->missing_index;
    uint32_t index = (uint32_t)(offset / cell_bytes(search));
    uint32_t within = (uint32_t)(offset % cell_bytes(search));
    uint64_t reach = (INDEX_REACH_FACTOR * offset + INDEX_REACH) / cell_bytes(search);
    uint64_t end = MIN(entrant->first + reach, search->cells);

    /* What the index points at may lie just before it, so the cell before comes with it. */
    uint32_t before = index > 1;
    int tried = 0;
    for (uint32_t cell = entrant->first + index + 1; cell < end && untangling->work_left; cell++) {
        bool holds = false;
        if (!(search->traits[cell] & TRAIT_BLANK) &&
            !holds_index(untangling, entrant, cell, within, &holds, err))
            return false;
        if (!holds)
            continue;

        if (!read_as(untangling, entrant, index - before, cell - before, map, err))
            return false;
        if (map->length || ++tried == MOST_INDEXES_TRIED)
            break;
    }
    return true;
}

bool entrant_read_map(struct untangling *untangling, const struct entrant *entrant,
                      struct still_map *map, struct error *err)
{
    if (!read_as(untangling, entrant, 0, entrant->first, map, err))
        return false;
    if (map->missing_index < cell_bytes(untangling->search) || map->missing_index > LARGEST_STILL)
        return true;
    return seek_index(untangling, entrant, map, err);
}

/* Checks the follower's next waypoints in the first SIZE bytes of the entrant's one run. */
static bool check_run(struct untangling *untangling, const struct entrant *entrant, uint64_t size,
                      struct still_follower *follower, enum marks_found *found, struct error *err)
{
    struct run run = {.start = cell_sector(untangling->search, entrant->first),
                      .count = divide_up(size, SECTOR_SIZE)};
    struct content content = content_of_run(untangling_disk(untangling), &run);
    content.size = size;

    struct window window = {.source = &content, .err = err};
    *found = still_check_waypoints(follower, &window);
    untangling_spend(untangling, window.effort);
    return !window.failed;
}

bool entrant_run_is_marked(struct untangling *untangling, const struct entrant *entrant,
                           uint64_t offset, bool *yes, struct error *err)
{
    AUTO(still_map_free) struct still_map map = {0};
    *yes = false;
    if (!offset || offset >= entrant->length || !untangling->work_left)
        return true;
    if (!read_as(untangling, entrant, 0, entrant->first, &map, err))
        return false;

    /* The checksums of a PNG say more than the heads of its chunks. */
    if (map.missing_index || map.heads == HEADS_OF_PNG)
        return true;

    struct still_follower follower = still_follower_start(&map, entrant->length);
    enum marks_found before, after;
    if (!check_run(untangling, entrant, offset, &follower, &before, err) ||
        !check_run(untangling, entrant, entrant->length, &follower, &after, err))
        return false;
    *yes = (before == MARKS_NONE || before == MARKS_FOUND) && after == MARKS_FOUND;
    return true;
}
