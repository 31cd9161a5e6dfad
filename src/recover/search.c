#include "recover/search.h"

#include "base/bounds.h"

enum {
    LARGEST_CELL = 64, /* sectors: FAT's usual limit */
    LEAST_STARTS = 4,  /* fewer could lie a large cluster apart by chance */
    MOST_STARTS = 64,  /* more would hardly change the size that is inferred */
};

/* With no volume, files still start a whole number of clusters apart. */
static bool infer_cells(struct search *search, struct error *err)
{
    struct disk *disk = &search->recovery->space.disk;
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    if (!batch)
        return false;

    uint64_t end = MIN(disk->sectors, GIB / SECTOR_SIZE);
    uint64_t first_start = 0;
    uint64_t distances = 0; /* has every bit that is set in some start's distance from the first */
    size_t starts = 0;
    for (uint64_t first = 0; first < end && starts < MOST_STARTS; first += BATCH_SECTORS) {
        if (!disk_read(disk, first, BATCH_SECTORS, batch->data, batch->health, err))
            return false;
        for (size_t i = 0; i < BATCH_SECTORS; i++) {
            if (!format_of_start(batch->data + i * SECTOR_SIZE))
                continue;
            if (!starts)
                first_start = first + i;
            starts++;
            distances |= first + i - first_start;
        }
    }

    /* The lowest of those bits is the largest power of two that divides all the distances. */
    search->cell_sectors = 1;
    if (starts >= LEAST_STARTS)
        search->cell_sectors <<= __builtin_ctzll(distances | LARGEST_CELL);
    search->origin = first_start % search->cell_sectors;
    return true;
}

static bool cut_into_cells(struct search *search, uint64_t end, struct error *err)
{
    uint64_t most = MAX(MAX_CLUSTERS, search->volume ? search->volume->layout.grid.clusters : 0);
    uint64_t cells = divide_up(end - MIN(end, search->origin), search->cell_sectors);
    search->cells = (uint32_t)MIN(cells, most);
    search->claimed = allocate(bitmap_words(search->cells), sizeof *search->claimed, err);
    return search->claimed;
}

bool search_open_grid(struct search *search, struct recovery *recovery, uint64_t origin,
                      uint32_t cell_sectors, uint64_t end, struct error *err)
{
    *search = (struct search){.recovery = recovery,
                              .prefix = "",
                              .first_file = recovery->files.count,
                              .origin = origin,
                              .cell_sectors = cell_sectors};
    return cut_into_cells(search, end, err);
}

bool search_open(struct search *search, struct recovery *recovery, const struct volume *volume,
                 uint64_t end, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    *search = (struct search){.recovery = recovery,
                              .volume = volume,
                              .prefix = "",
                              .first_file = recovery->files.count,
                              .shuffled = card_is_shuffled(card)};
    if (volume) {
        search->origin = volume->layout.grid.data_start;
        search->cell_sectors = volume->layout.grid.cluster_sectors;
    } else if (search->shuffled) {
        search->cell_sectors = card->flash->block_sectors;
    } else if (!infer_cells(search, err)) {
        return false;
    }
    return cut_into_cells(search, end, err);
}

/* Counts the starts off the grid, by their place within a cell. One that lies within a valid file
 * on the grid is explained by that file: a camera puts the preview at one offset in them all. */
static size_t count_strays(const struct search *search, size_t counts[LARGEST_CELL])
{
    size_t strays = 0;
    uint64_t explained_end = 0;
    vec_each (start, &search->starts) {
        if (starts_cell(search, start->sector)) {
            uint64_t end = start->sector + divide_up(start->valid_length, SECTOR_SIZE);
            explained_end = MAX(explained_end, end);
        } else if (start->sector >= explained_end &&
                   cell_is_free(search, sector_cell(search, start->sector))) {
            counts[start->sector % LARGEST_CELL]++;
            strays++;
        }
    }
    return strays;
}

/* It takes the largest grid that nine in ten of the stray starts share. */
bool search_infer_earlier_grid(const struct search *search, uint64_t *origin,
                               uint32_t *cell_sectors)
{
    size_t counts[LARGEST_CELL] = {0};
    size_t strays = count_strays(search, counts);
    if (strays < LEAST_STARTS)
        return false;

    for (uint32_t size = LARGEST_CELL; size > 1; size /= 2) {
        for (uint32_t place = 0; place < size; place++)
            if (10 * counts[place] >= 9 * strays) {
                *origin = place;
                *cell_sectors = size;
                return true;
            }

        /* In cells of half the size, each place stands for two of these. */
        for (uint32_t place = 0; place < size / 2; place++)
            counts[place] += counts[place + size / 2];
    }
    return false;
}

void search_close(struct search *search)
{
    free(search->claimed);
    free(search->traits);
    for (size_t i = 0; i < MAX_FORMATS; i++)
        free(search->marks[i]);
    free(search->lost_chains.items);
    free(search->starts.items);
}

/* It looks at 64 cells at a time, which is one word of the bitmap. */
uint32_t search_next_free_cell(const struct search *search, uint32_t cell)
{
    for (; cell < search->cells; cell = (cell | 63) + 1) {
        uint64_t free_bits = ~search->claimed[cell / 64] >> cell % 64;
        if (free_bits) {
            cell += (uint32_t)__builtin_ctzll(free_bits);
            break;
        }
    }
    return cell < search->cells ? cell : NO_CELL;
}

bool search_take_cell(struct search *search, struct recovered *file, uint32_t cell,
                      struct error *err)
{
    bitmap_put(search->claimed, cell, true);
    return runs_append(&file->content.runs, cell_sector(search, cell), search->cell_sectors, err);
}

void search_claim_runs(struct search *search, const run_list *runs, bool claimed)
{
    vec_each (run, runs)
        for (uint32_t cell = sector_cell(search, run->start);
             cell < search->cells && cell_sector(search, cell) < run->start + run->count; cell++)
            bitmap_put(search->claimed, cell, claimed);
}

void search_claim_content(struct search *search, const struct content *content)
{
    uint64_t sectors = divide_up(content->size, SECTOR_SIZE);
    vec_each (run, &content->runs) {
        uint64_t count = MIN(run->count, sectors - MIN(sectors, run->index));
        if (run->start == NO_SECTOR)
            continue;

        uint64_t first = MAX(run->start, search->origin);
        uint64_t end = run->start + count;
        for (uint32_t cell = sector_cell(search, first);
             first < end && cell < search->cells && cell_sector(search, cell) < end; cell++)
            bitmap_put(search->claimed, cell, true);
    }
}

bool search_append_free_cells(const struct search *search, uint32_t cell, uint64_t most,
                              bool in_one_run, run_list *runs, struct error *err)
{
    while (most && cell != NO_CELL) {
        uint32_t count = 0;
        while (count < most && cell_is_free(search, cell + count))
            count++;
        if (count && !runs_append(runs, cell_sector(search, cell),
                                  (uint64_t)count * search->cell_sectors, err))
            return false;
        if (in_one_run)
            break;

        most -= count;
        cell = search_next_free_cell(search, cell + count);
    }
    return true;
}

uint32_t search_last_cell(const struct search *search, const struct recovered *file)
{
    const struct run *run = file->content.runs.count ? vec_last(&file->content.runs) : NULL;
    return run && run->start != NO_SECTOR ? sector_cell(search, run->start + run->count - 1)
                                          : NO_CELL;
}
