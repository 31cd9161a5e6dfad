#include "recover/search.h"

#include "base/bounds.h"

enum {
    LARGEST_UNIT = 64, /* sectors: FAT's usual limit */
    LEAST_STARTS = 4,  /* fewer could lie a large cluster apart by chance */
    MOST_STARTS = 64,

};

/* With no volume, files still start a whole number of clusters apart. */
static bool infer_units(struct search *search, struct error *err)
{
    struct disk *disk = &search->recovery->space.disk;
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    uint64_t first_start = 0, distances = 0;
    size_t starts = 0;
    for (uint64_t first = 0;
         batch && first < MIN(disk->sectors, GIB / SECTOR_SIZE) && starts < MOST_STARTS;
         first += BATCH_SECTORS) {
        if (!disk_read(disk, first, BATCH_SECTORS, batch->data, batch->health, err))
            return false;
        for (size_t i = 0; i < BATCH_SECTORS; i++)
            if (format_of_start(batch->data + i * SECTOR_SIZE)) {
                first_start = starts++ ? first_start : first + i;
                distances |= first + i - first_start;
            }
    }
    distances |= starts < LEAST_STARTS ? 1 : LARGEST_UNIT;
    search->unit_sectors = (uint32_t)(distances & -distances);
    search->origin = first_start % search->unit_sectors;
    return batch;
}

static bool cut_into_units(struct search *search, uint64_t end, struct error *err)
{
    search->units = (uint32_t)MIN(divide_up(end - MIN(end, search->origin), search->unit_sectors),
                                  MAX_CLUSTERS);
    search->claimed = allocate(bitmap_words(search->units), sizeof *search->claimed, err);
    return search->claimed;
}

bool search_open_grid(struct search *search, struct recovery *recovery, uint64_t origin,
                      uint32_t unit_sectors, uint64_t end, struct error *err)
{
    *search = (struct search){.recovery = recovery,
                              .prefix = "",
                              .first_file = recovery->files.count,
                              .origin = origin,
                              .unit_sectors = unit_sectors};
    return cut_into_units(search, end, err);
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
        search->unit_sectors = volume->layout.grid.cluster_sectors;
    } else if (search->shuffled) {
        search->unit_sectors = card->flash->block_sectors;
    } else if (!infer_units(search, err)) {
        return false;
    }
    return cut_into_units(search, end, err);
}

/* The largest grid that nine in ten of those starts share. */
bool infer_earlier_grid(const struct search *search, uint64_t *origin, uint32_t *unit_sectors)
{
    size_t counts[LARGEST_UNIT] = {0}, strays = 0;
    vec_each (start, &search->starts)
        if (!starts_unit(search, start->sector) &&
            unit_is_free(search, sector_unit(search, start->sector))) {
            counts[start->sector % LARGEST_UNIT]++;
            strays++;
        }
    for (*unit_sectors = LARGEST_UNIT; *unit_sectors > 1 && strays >= LEAST_STARTS;
         *unit_sectors /= 2) {
        for (*origin = 0; *origin < *unit_sectors; ++*origin)
            if (10 * counts[*origin] >= 9 * strays)
                return true;
        for (uint32_t i = 0; i < *unit_sectors / 2; i++)
            counts[i] += counts[i + *unit_sectors / 2];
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

uint32_t next_free_unit(const struct search *search, uint32_t unit)
{
    for (; unit < search->units; unit = (unit | 63) + 1) {
        uint64_t free_bits = ~search->claimed[unit / 64] >> unit % 64;
        if (free_bits) {
            unit += (uint32_t)__builtin_ctzll(free_bits);
            break;
        }
    }
    return unit < search->units ? unit : NO_UNIT;
}

bool take_unit(struct search *search, struct recovered *file, uint32_t unit, struct error *err)
{
    bitmap_put(search->claimed, unit, true);
    return runs_append(&file->content.runs, unit_sector(search, unit), search->unit_sectors, err);
}

void claim_runs(struct search *search, const run_list *runs, bool claimed)
{
    vec_each (run, runs)
        for (uint32_t unit = sector_unit(search, run->start);
             unit < search->units && unit_sector(search, unit) < run->start + run->count; unit++)
            bitmap_put(search->claimed, unit, claimed);
}

void claim_content(struct search *search, const struct content *content)
{
    uint64_t sectors = divide_up(content->size, SECTOR_SIZE);
    vec_each (run, &content->runs) {
        uint64_t count = MIN(run->count, sectors - MIN(sectors, run->index));
        for (uint64_t i = 0; run->start != NO_SECTOR && i < count; i++)
            if (sector_unit(search, run->start + i) != NO_UNIT)
                bitmap_put(search->claimed, sector_unit(search, run->start + i), true);
    }
}

bool append_free_units(const struct search *search, uint32_t unit, uint64_t most, bool in_one_run,
                       run_list *runs, struct error *err)
{
    for (uint32_t end; most && unit != NO_UNIT;
         most -= end - unit, unit = next_free_unit(search, end)) {
        for (end = unit; end - unit < most && unit_is_free(search, end);)
            end++;
        if (end > unit && !runs_append(runs, unit_sector(search, unit),
                                       (uint64_t)(end - unit) * search->unit_sectors, err))
            return false;
        if (in_one_run)
            break;
    }
    return true;
}

uint32_t last_unit(const struct search *search, const struct recovered *file)
{
    const struct run *run = file->content.runs.count ? vec_last(&file->content.runs) : NULL;
    return run && run->start != NO_SECTOR ? sector_unit(search, run->start + run->count - 1)
                                          : NO_UNIT;
}
