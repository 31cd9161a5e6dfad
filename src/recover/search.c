#include "recover/search.h"

#include "base/bounds.h"
#include "base/parallel.h"
#include "formats/continuation.h"

enum {
    LARGEST_UNIT = 64, /* sectors: FAT's usual limit */
    LEAST_STARTS = 4,  /* fewer could lie a large cluster apart by chance */
    MOST_STARTS = 64,
    TASK_SECTORS = 2048,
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
            if (format_recognise(batch->data + i * SECTOR_SIZE)) {
                first_start = starts++ ? first_start : first + i;
                distances |= first + i - first_start;
            }
    }
    distances |= starts < LEAST_STARTS ? 1 : LARGEST_UNIT;
    search->unit_sectors = (uint32_t)(distances & -distances);
    search->origin = first_start % search->unit_sectors;
    return batch;
}

bool search_open(struct search *search, struct recovery *recovery, const struct fat_volume *volume,
                 uint64_t end, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    *search = (struct search){.recovery = recovery,
                              .volume = volume,
                              .prefix = "",
                              .first_file = recovery->files.count,
                              .shuffled = card_is_shuffled(card)};
    if (volume) {
        search->origin = volume->layout.data_start;
        search->unit_sectors = volume->layout.cluster_sectors;
    } else if (search->shuffled) {
        search->unit_sectors = card->flash->block_sectors;
    } else if (!infer_units(search, err)) {
        return false;
    }
    search->units = (uint32_t)MIN(divide_up(end - MIN(end, search->origin), search->unit_sectors),
                                  MAX_CLUSTERS);
    search->claimed = allocate(bitmap_words(search->units), sizeof *search->claimed, err);
    return search->claimed;
}

void search_close(struct search *search)
{
    free(search->claimed);
    free(search->traits);
    for (size_t i = 0; i < MAX_FORMATS; i++)
        free(search->marks[i]);
    free(search->lost_chains.items);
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

uint32_t last_unit(const struct search *search, const struct recovered *file)
{
    const struct run *run = file->content.runs.count ? vec_last(&file->content.runs) : NULL;
    return run && run->start != NO_SECTOR ? sector_unit(search, run->start + run->count - 1)
                                          : NO_UNIT;
}

static uint8_t traits_of(const uint8_t *bytes, size_t size)
{
    if (is_blank(bytes, size))
        return TRAIT_BLANK;
    if (format_recognise(bytes))
        return TRAIT_FILE_START;
    if (folder_start_cluster(bytes, 16) || folder_start_cluster(bytes, 32))
        return TRAIT_FOLDER_START;
    return looks_like_folder(bytes) ? TRAIT_FOLDER_PART : 0;
}

static void classify(struct search *search, uint32_t unit, const uint8_t *bytes, size_t size)
{
    uint8_t traits = search->traits[unit] = traits_of(bytes, size);
    for (size_t i = 0; format_at(i); i++) {
        uint8_t *marks = search->marks[i];
        if (marks && traits == TRAIT_FILE_START && format_recognise(bytes) == format_at(i))
            marks[unit] = MARK_START;
        if (marks && !traits)
            marks[unit] = format_at(i)->continuation->mark(bytes, size);
        if (marks && marks[unit] & MARK_INTERIOR)
            search->traits[unit] = TRAIT_INTERIOR;
    }
}

static uint32_t units_in_task(const struct search *search)
{
    return MAX(TASK_SECTORS / search->unit_sectors, 1);
}

static bool survey_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct search *search = context;
    struct disk *disk = &search->recovery->space.disk;
    struct batch *batch = scratch;
    uint32_t first = (uint32_t)task * units_in_task(search),
             end = MIN(first + units_in_task(search), search->units);
    size_t count = MIN(search->unit_sectors, BATCH_SECTORS);
    bool is_hole = disk_is_hole(disk, unit_sector(search, first),
                                (uint64_t)(end - first) * search->unit_sectors);
    for (uint32_t unit = first; unit < end; unit++) {
        if (!unit_is_free(search, unit))
            continue;
        if (is_hole)
            search->traits[unit] = TRAIT_BLANK;
        else if (disk_read(disk, unit_sector(search, unit), count, batch->data, batch->health, err))
            classify(search, unit, batch->data, count * SECTOR_SIZE);
        else
            return false;
    }
    return true;
}

bool survey_units(struct search *search, struct error *err)
{
    struct progress *progress = search->recovery->options.progress;
    size_t tasks = divide_up(search->units, units_in_task(search));
    search->traits = allocate(search->units, 1, err);
    for (size_t i = 0; format_at(i); i++)
        if (format_at(i)->continuation && !(search->marks[i] = allocate(search->units, 1, err)))
            return false;
    progress_begin(progress, "Searching", tasks);
    return search->traits && parallel_run((struct parallel_job){tasks, survey_part, search,
                                                                sizeof(struct batch), 0, progress},
                                          err);
}
