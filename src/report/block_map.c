/* The picture of a card's physical blocks. A plain image is drawn in equal stretches instead. */
#include "report/html.h"

#include <inttypes.h>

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

struct chart {
    const struct recovery *recovery;
    const struct ftl *ftl; /* NULL for a plain image */
    uint64_t cell_sectors;
    uint32_t cells;
    const struct find **owners;
    uint64_t *folders; /* the cells that hold one */
};

static uint32_t cell_of(const struct chart *chart, uint64_t sector)
{
    if (chart->ftl)
        return space_block(&chart->recovery->space, sector);
    return sector / chart->cell_sectors < chart->cells ? (uint32_t)(sector / chart->cell_sectors)
                                                       : NO_BLOCK;
}

/* FIND is NULL for a folder. */
static void mark(struct chart *chart, uint64_t first, uint64_t count, const struct find *find)
{
    uint64_t end = MIN(first + count, chart->recovery->space.disk.sectors);
    for (uint64_t sector = first; first != NO_SECTOR && sector < end;
         sector += chart->cell_sectors - sector % chart->cell_sectors) {
        uint32_t cell = cell_of(chart, sector);
        if (cell != NO_BLOCK && !find)
            bitmap_put(chart->folders, cell, true);
        else if (cell != NO_BLOCK && !chart->owners[cell])
            chart->owners[cell] = find;
    }
}

static void mark_owners(struct chart *chart)
{
    const struct fat_volume *volume = &chart->recovery->opened->volume;
    vec_each (find, &chart->recovery->finds)
        vec_each (run, &find->content.runs)
            mark(chart, run->sector, run->count, find);
    mark(chart, 0, volume->layout.data_start, NULL);
    vec_each (node, &volume->nodes)
        vec_each (extent, &(*node)->chain)
            if ((*node)->folder)
                mark(chart, cluster_sector(&volume->layout, extent->cluster),
                     (uint64_t)extent->count * volume->layout.cluster_sectors, NULL);
}

static enum shade shade_in_use(const struct chart *chart, uint32_t cell, uint64_t logical)
{
    enum health worst = checkup_health(&chart->recovery->checkup, logical * chart->cell_sectors,
                                       chart->cell_sectors);
    if (health_is_lost(worst) || worst == HEALTH_SUSPECT)
        return UNREADABLE;
    if (worst == HEALTH_CONTESTED)
        return RIVAL;
    if (health_is_corrected(worst))
        return CORRECTED;
    return chart->owners[cell]                ? USED
           : bitmap_get(chart->folders, cell) ? SYSTEM
           : chart->ftl                       ? UNUSED_DATA
                                              : FREE;
}

static enum shade shade_of(const struct chart *chart, uint32_t cell)
{
    static const enum shade by_role[BLOCK_ROLES] = {
        [BLOCK_CIS] = SYSTEM,   [BLOCK_RIVAL] = RIVAL, [BLOCK_SUPERSEDED] = RIVAL,
        [BLOCK_RETIRED] = BAD,  [BLOCK_BAD] = BAD,     [BLOCK_LOST] = UNREADABLE,
        [BLOCK_ABSENT] = ABSENT};
    if (!chart->ftl)
        return shade_in_use(chart, cell, cell);
    const struct block *block = &chart->ftl->blocks[cell];
    return block->role == BLOCK_USED ? shade_in_use(chart, cell, block->logical)
                                     : by_role[block->role];
}

static void draw_cell(const struct chart *chart, uint32_t cell, FILE *stream)
{
    enum shade shade = shade_of(chart, cell);
    const struct block *block = chart->ftl ? &chart->ftl->blocks[cell] : NULL;
    fprintf(stream, "<i class=%c title=\"", shades[shade].class);
    if (chart->owners[cell]) {
        html_text(stream, chart->owners[cell]->path);
        fputs("&#10;", stream);
    }
    if (block)
        fprintf(stream, "block %u", cell);
    else
        fprintf(stream, "sectors from %" PRIu64, cell * chart->cell_sectors);
    if (block && block->logical != NO_BLOCK)
        fprintf(stream, ", logical %u", block->logical);
    fprintf(stream, ": %s\"></i>",
            block && block->role != BLOCK_USED ? block_role_name(block->role) : shades[shade].name);
}

static void draw_legend(const struct chart *chart, FILE *stream)
{
    uint32_t counts[SHADES] = {0};
    for (uint32_t cell = 0; cell < chart->cells; cell++)
        counts[shade_of(chart, cell)]++;
    fprintf(stream,
            "<h2>Block map</h2>\n<p>Each square is %s of %s. Point at one to see its file.</p>\n<p "
            "class=legend>",
            chart->ftl ? "a physical block" : "a stretch",
            size_text(chart->cell_sectors * SECTOR_SIZE).text);
    for (enum shade shade = 0; shade < SHADES; shade++)
        if (counts[shade] || (shade != ABSENT && shade != UNUSED_DATA))
            fprintf(stream, "<span><i class=%c></i>%s %u</span> ", shades[shade].class,
                    shades[shade].name, counts[shade]);
    fputs("</p>\n", stream);
}

bool html_block_map(FILE *stream, const struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    struct chart chart = {.recovery = recovery, .ftl = card_has_ftl(card) ? &card->ftl : NULL};
    chart.cell_sectors = card->container == CONTAINER_LOGICAL
                             ? divide_up(card->disk->sectors, PLAIN_CELLS)
                             : card->dump.geometry->block_sectors;
    chart.cells = chart.ftl ? chart.ftl->geometry->blocks
                            : (uint32_t)divide_up(card->disk->sectors, chart.cell_sectors);
    AUTO_FREE const struct find **owners = chart.owners =
        allocate(chart.cells, sizeof(struct find *), err);
    AUTO_FREE uint64_t *folders = chart.folders =
        allocate(bitmap_words(chart.cells), sizeof *folders, err);
    if (!owners || !folders)
        return false;
    mark_owners(&chart);
    draw_legend(&chart, stream);
    for (uint32_t first = 0; first < chart.cells; first += ZONE_BLOCKS) {
        if (card->container != CONTAINER_LOGICAL)
            fprintf(stream, "<h3>Zone %u</h3>", first / ZONE_BLOCKS);
        fputs("<div class=zone>", stream);
        for (uint32_t cell = first; cell < MIN(first + ZONE_BLOCKS, chart.cells); cell++)
            draw_cell(&chart, cell, stream);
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
