#include "recover/pass/stretch.h"

/* How many sectors from its start must be at hand to survey all cells that begin in the stretch. */
static size_t sectors_needed(const struct stretch *stretch, const struct search *search)
{
    uint32_t last = sector_cell(search, stretch->first + stretch->count - 1);
    if (!cell_is_free(search, last) || cell_sector(search, last) < stretch->first)
        return stretch->count;

    uint64_t end = cell_sector(search, last) + surveyed_sectors(search);
    return MAX(stretch->count, (size_t)(end - stretch->first));
}

static bool read_sectors(struct stretch *stretch, struct disk *disk, size_t count,
                         struct error *err)
{
    for (size_t done = 0; done < count; done += BATCH_SECTORS)
        if (!disk_read(disk, stretch->first + done, MIN(BATCH_SECTORS, count - done),
                       stretch->data + done * SECTOR_SIZE, stretch->health + done, err))
            return false;
    return true;
}

bool stretch_read(struct stretch *stretch, uint64_t first, const struct search *search,
                  struct input_hashing *hashing, struct error *err)
{
    struct recovery *recovery = search->recovery;
    struct disk *disk = &recovery->space.disk;
    stretch->first = first;
    stretch->count = (size_t)MIN(STRETCH_SECTORS, disk->sectors - first);

    size_t needed = sectors_needed(stretch, search);
    stretch->is_hole = disk_is_hole(disk, first, needed);
    if (!stretch->is_hole) {
        if (!read_sectors(stretch, disk, needed, err) ||
            !check_note_health(recovery->opened, &recovery->checked, first, stretch->health,
                               stretch->count, err))
            return false;
        if (worst_health(stretch->health, stretch->count) == HEALTH_GOOD)
            input_hashing_offer(hashing, first, stretch->data, stretch->count);
    }
    return input_hashing_keep_up(hashing, first + stretch->count, err);
}

static void survey_cells(const struct stretch *stretch, struct search *search)
{
    uint64_t after_origin = stretch->first - MIN(stretch->first, search->origin);
    uint64_t end = stretch->first + stretch->count;
    for (uint64_t number = divide_up(after_origin, search->cell_sectors);
         number < search->cells && cell_sector(search, (uint32_t)number) < end; number++) {
        uint32_t cell = (uint32_t)number;
        size_t offset = (size_t)(cell_sector(search, cell) - stretch->first) * SECTOR_SIZE;
        if (stretch->is_hole)
            search->traits[cell] = TRAIT_BLANK;
        else if (cell_is_free(search, cell))
            survey_cell(search, cell, stretch->data + offset);
    }
}

static void examine_sector(struct stretch *stretch, struct search *search, size_t index)
{
    uint64_t sector = stretch->first + index;
    uint32_t cell = sector_cell(search, sector);
    bool is_free = cell_is_free(search, cell);
    const struct format *format = sightings_note(
        search->recovery, sector, stretch->data + index * SECTOR_SIZE, is_free || cell == NO_CELL);

    if (format && is_free && sector - cell_sector(search, cell) < surveyed_sectors(search))
        stretch->starts[stretch->start_count++] =
            (struct file_start){.sector = sector, .format = format};
}

void stretch_examine(struct stretch *stretch, struct search *search)
{
    stretch->start_count = 0;
    survey_cells(stretch, search);
    if (stretch->is_hole || is_blank(stretch->data, stretch->count * SECTOR_SIZE))
        return;

    for (size_t index = 0; index < stretch->count; index++)
        examine_sector(stretch, search, index);
}
