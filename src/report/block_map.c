/* The picture of a card's physical blocks. A plain image is drawn in equal stretches instead. */
#include "report/html.h"

enum { PLAIN_SQUARES = 2048 };

enum shade { FREE, USED, UNUSED_DATA, SYSTEM, CORRECTED, UNREADABLE, RIVAL, BAD, ABSENT, SHADES };

static const struct {
    char class; /* in the style sheet of html.c */
    const char *name;
} shades[SHADES] = {
    [FREE] = {.class = 'f', .name = "free"},
    [USED] = {.class = 'u', .name = "holds a file"},
    [UNUSED_DATA] = {.class = 'd', .name = "in use, but not by a file"},
    [SYSTEM] = {.class = 's', .name = "tables and folders"},
    [CORRECTED] = {.class = 'c', .name = "error corrected"},
    [UNREADABLE] = {.class = 'x', .name = "unreadable or doubtful"},
    [RIVAL] = {.class = 'r', .name = "rival copies"},
    [BAD] = {.class = 'b', .name = "marked bad"},
    [ABSENT] = {.class = 'a', .name = "not in the image"},
};

struct block_map {
    const struct recovery *recovery;
    const struct flash *flash; /* NULL for a plain image */
    uint64_t square_sectors;
    uint32_t squares;
    const struct recovered **owners; /* the first file in each square, or NULL */
    uint64_t *folders;               /* a bitmap of the squares that hold a folder or a table */
};

static uint32_t square_of(const struct block_map *map, uint64_t sector)
{
    if (map->flash)
        return space_block(&map->recovery->space, sector);
    return sector / map->square_sectors < map->squares ? (uint32_t)(sector / map->square_sectors)
                                                       : NO_BLOCK;
}

/* FILE is NULL for a folder. */
static void mark(struct block_map *map, uint64_t first, uint64_t count,
                 const struct recovered *file)
{
    uint64_t end = MIN(first + count, map->recovery->space.disk.sectors);
    for (uint64_t sector = first; first != NO_SECTOR && sector < end;
         sector += map->square_sectors - sector % map->square_sectors) {
        uint32_t square = square_of(map, sector);
        if (square != NO_BLOCK && !file)
            bitmap_put(map->folders, square, true);
        else if (square != NO_BLOCK && !map->owners[square])
            map->owners[square] = file;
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
        vec_each (run, &node->chain)
            if (node->is_folder)
                mark(map, grid_sector(volume->layout.grid, run->start),
                     run->count * volume->layout.grid.cluster_sectors, NULL);
}

static enum shade shade_in_use(const struct block_map *map, uint32_t square, uint64_t logical)
{
    enum health worst =
        checked_health(&map->recovery->checked, logical * map->square_sectors, map->square_sectors);
    if (health_is_lost(worst) || worst == HEALTH_SUSPECT)
        return UNREADABLE;
    if (worst == HEALTH_CONTESTED)
        return RIVAL;
    if (health_is_corrected(worst))
        return CORRECTED;
    if (map->owners[square])
        return USED;
    if (bitmap_get(map->folders, square))
        return SYSTEM;
    return map->flash ? UNUSED_DATA : FREE;
}

static enum shade shade_of(const struct block_map *map, uint32_t square)
{
    static const enum shade by_role[BLOCK_ROLES] = {
        [BLOCK_CIS] = SYSTEM,   [BLOCK_RIVAL] = RIVAL, [BLOCK_SUPERSEDED] = RIVAL,
        [BLOCK_RETIRED] = BAD,  [BLOCK_BAD] = BAD,     [BLOCK_LOST] = UNREADABLE,
        [BLOCK_ABSENT] = ABSENT};
    if (!map->flash)
        return shade_in_use(map, square, square);
    const struct block *block = &map->flash->blocks[square];
    return block->role == BLOCK_USED ? shade_in_use(map, square, block->logical)
                                     : by_role[block->role];
}

static void draw_square(const struct block_map *map, uint32_t square, FILE *stream)
{
    enum shade shade = shade_of(map, square);
    const struct block *block = map->flash ? &map->flash->blocks[square] : NULL;
    fprintf(stream, "<i class=%c title=\"", shades[shade].class);
    if (map->owners[square]) {
        html_text(stream, map->owners[square]->path);
        fputs("&#10;", stream);
    }

    if (block)
        fprintf(stream, "block %u", square);
    else
        fprintf(stream, "sectors from %" PRIu64, square * map->square_sectors);
    if (block && block->logical != NO_BLOCK)
        fprintf(stream, ", logical block %u", block->logical);
    fprintf(stream, ": %s\"></i>",
            block && block->role != BLOCK_USED ? block_role_name(block->role) : shades[shade].name);
}

static void draw_legend(const struct block_map *map, FILE *stream)
{
    uint32_t counts[SHADES] = {0};
    for (uint32_t square = 0; square < map->squares; square++)
        counts[shade_of(map, square)]++;
    fprintf(stream,
            "<h2>Map of the card</h2>\n<p>Each square stands for %s, of %s. Point at a square to "
            "see which file it holds.</p>\n<p "
            "class=legend>",
            map->flash ? "one block of the flash chip" : "one part of the card",
            size_text(map->square_sectors * SECTOR_SIZE).text);
    for (enum shade shade = 0; shade < SHADES; shade++)
        if (counts[shade] || (shade != ABSENT && shade != UNUSED_DATA))
            fprintf(stream, "<span><i class=%c></i>%s: %u</span> ", shades[shade].class,
                    shades[shade].name, counts[shade]);
    fputs("</p>\n", stream);
}

bool html_block_map(FILE *stream, const struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    struct block_map map = {.recovery = recovery, .flash = card_map(card)};
    map.square_sectors =
        card->flash ? card->flash->block_sectors : divide_up(card->disk->sectors, PLAIN_SQUARES);
    uint32_t zone_squares = card->flash ? card->flash->zone_blocks : PLAIN_SQUARES / 2;
    map.squares = map.flash ? map.flash->block_count
                            : (uint32_t)divide_up(card->disk->sectors, map.square_sectors);

    AUTO_FREE const struct recovered **owners =
        allocate(map.squares, sizeof(struct recovered *), err);
    AUTO_FREE uint64_t *folders = allocate(bitmap_words(map.squares), sizeof *folders, err);
    if (!owners || !folders)
        return false;
    map.owners = owners;
    map.folders = folders;
    mark_owners(&map);

    draw_legend(&map, stream);
    for (uint32_t first = 0; first < map.squares; first += zone_squares) {
        if (card->flash)
            fprintf(stream, "<h3>Zone %u</h3>", first / zone_squares);
        fputs("<div class=zone>", stream);
        for (uint32_t square = first; square < MIN(first + zone_squares, map.squares); square++)
            draw_square(&map, square, stream);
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
