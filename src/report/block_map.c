/* The picture of a card's physical blocks. A plain image is drawn in equal stretches instead. */
#include "report/html.h"

enum { PLAIN_CELLS = 2048 };

enum shade { FREE, USED, UNUSED_DATA, SYSTEM, CORRECTED, UNREADABLE, RIVAL, BAD, ABSENT, SHADES };

static const struct {
    char class;
    const char *name;
} shades[SHADES] = {{'f', "free"},
                    {'u', "used"},
                    {'d', "mapped, in no file"},
                    {'s', "CIS, FAT or folder"},
                    {'c', "corrected"},
                    {'x', "unreadable"},
                    {'r', "rival"},
                    {'b', "bad"},
                    {'a', "absent"}};

struct block_map {
    const struct recovery *recovery;
    const struct flash *flash; /* NULL for a plain image */
    uint64_t cell_sectors;
    uint32_t cells;
    const struct recovered **owners;
    uint64_t *folders; /* the cells that hold one */
};

static uint32_t cell_of(const struct block_map *map, uint64_t sector)
{
    if (map->flash)
        return space_block(&map->recovery->space, sector);
    return sector / map->cell_sectors < map->cells ? (uint32_t)(sector / map->cell_sectors)
                                                   : NO_BLOCK;
}

/* FIND is NULL for a folder. */
static void mark(struct block_map *map, uint64_t first, uint64_t count,
                 const struct recovered *file)
{
    uint64_t end = MIN(first + count, map->recovery->space.disk.sectors);
    for (uint64_t sector = first; first != NO_SECTOR && sector < end;
         sector += map->cell_sectors - sector % map->cell_sectors) {
        uint32_t cell = cell_of(map, sector);
        if (cell != NO_BLOCK && !file)
            bitmap_put(map->folders, cell, true);
        else if (cell != NO_BLOCK && !map->owners[cell])
            map->owners[cell] = file;
    }
}

static void mark_owners(struct block_map *map)
{
    const struct volume *volume = map->recovery->opened->volume;
    vec_each (file, &map->recovery->files)
        vec_each (run, &file->content.runs)
            mark(map, run->start, run->count, file);
    mark(map, 0, map->recovery->opened->layout.grid.data_start, NULL);
    volume_each_node (node, volume)
        vec_each (extent, &node->chain)
            if (node->is_folder)
                mark(map, grid_sector(volume->layout.grid, extent->start),
                     extent->count * volume->layout.grid.cluster_sectors, NULL);
}

static enum shade shade_in_use(const struct block_map *map, uint32_t cell, uint64_t logical)
{
    enum health worst =
        checked_health(&map->recovery->checked, logical * map->cell_sectors, map->cell_sectors);
    if (health_is_lost(worst) || worst == HEALTH_SUSPECT)
        return UNREADABLE;
    if (worst == HEALTH_CONTESTED)
        return RIVAL;
    if (health_is_corrected(worst))
        return CORRECTED;
    if (map->owners[cell])
        return USED;
    if (bitmap_get(map->folders, cell))
        return SYSTEM;
    return map->flash ? UNUSED_DATA : FREE;
}

static enum shade shade_of(const struct block_map *map, uint32_t cell)
{
    static const enum shade by_role[BLOCK_ROLES] = {
        [BLOCK_CIS] = SYSTEM,   [BLOCK_RIVAL] = RIVAL, [BLOCK_SUPERSEDED] = RIVAL,
        [BLOCK_RETIRED] = BAD,  [BLOCK_BAD] = BAD,     [BLOCK_LOST] = UNREADABLE,
        [BLOCK_ABSENT] = ABSENT};
    if (!map->flash)
        return shade_in_use(map, cell, cell);
    const struct block *block = &map->flash->blocks[cell];
    return block->role == BLOCK_USED ? shade_in_use(map, cell, block->logical)
                                     : by_role[block->role];
}

static void draw_cell(const struct block_map *map, uint32_t cell, FILE *stream)
{
    enum shade shade = shade_of(map, cell);
    const struct block *block = map->flash ? &map->flash->blocks[cell] : NULL;
    fprintf(stream, "<i class=%c title=\"", shades[shade].class);
    if (map->owners[cell]) {
        html_text(stream, map->owners[cell]->path);
        fputs("&#10;", stream);
    }
    if (block)
        fprintf(stream, "block %u", cell);
    else
        fprintf(stream, "sectors from %" PRIu64, cell * map->cell_sectors);
    if (block && block->logical != NO_BLOCK)
        fprintf(stream, ", logical %u", block->logical);
    fprintf(stream, ": %s\"></i>",
            block && block->role != BLOCK_USED ? block_role_name(block->role) : shades[shade].name);
}

static void draw_legend(const struct block_map *map, FILE *stream)
{
    uint32_t counts[SHADES] = {0};
    for (uint32_t cell = 0; cell < map->cells; cell++)
        counts[shade_of(map, cell)]++;
    fprintf(stream,
            "<h2>Block map</h2>\n<p>Each square is %s of %s. Point at one to see its file.</p>\n<p "
            "class=legend>",
            map->flash ? "a physical block" : "a stretch",
            size_text(map->cell_sectors * SECTOR_SIZE).text);
    for (enum shade shade = 0; shade < SHADES; shade++)
        if (counts[shade] || (shade != ABSENT && shade != UNUSED_DATA))
            fprintf(stream, "<span><i class=%c></i>%s %u</span> ", shades[shade].class,
                    shades[shade].name, counts[shade]);
    fputs("</p>\n", stream);
}

bool html_block_map(FILE *stream, const struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    struct block_map map = {.recovery = recovery, .flash = card_map(card)};
    map.cell_sectors =
        card->flash ? card->flash->block_sectors : divide_up(card->disk->sectors, PLAIN_CELLS);
    uint32_t zone_cells = card->flash ? card->flash->zone_blocks : PLAIN_CELLS / 2;
    map.cells = map.flash ? map.flash->block_count
                          : (uint32_t)divide_up(card->disk->sectors, map.cell_sectors);
    AUTO_FREE const struct recovered **owners = map.owners =
        allocate(map.cells, sizeof(struct recovered *), err);
    AUTO_FREE uint64_t *folders = map.folders =
        allocate(bitmap_words(map.cells), sizeof *folders, err);
    if (!owners || !folders)
        return false;
    mark_owners(&map);
    draw_legend(&map, stream);
    for (uint32_t first = 0; first < map.cells; first += zone_cells) {
        if (card->flash)
            fprintf(stream, "<h3>Zone %u</h3>", first / zone_cells);
        fputs("<div class=zone>", stream);
        for (uint32_t cell = first; cell < MIN(first + zone_cells, map.cells); cell++)
            draw_cell(&map, cell, stream);
        fputs("</div>\n", stream);
    }
    return true;
}

bool write_map_page(const struct recovery *recovery, FILE *stream, struct error *err)
{
    if (!html_begin(stream, recovery, "Block map", err) || !html_block_map(stream, recovery, err))
        return false;
    html_end(stream);
    return true;
}
