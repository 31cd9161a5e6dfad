#include "recover/search.h"

#include "base/bounds.h"
#include "base/parallel.h"
#include "media/jpeg.h"

enum { LARGEST_UNIT = 64, MOST_STARTS = 64, TASK_SECTORS = 2048 };

/* With no volume, files still start a whole number of clusters apart. */
static bool infer_units(struct site *site, struct error *err)
{
    struct disk *disk = &site->recovery->space.disk;
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    uint64_t first_start = 0, distances = 0;
    size_t starts = 0;
    for (uint64_t first = 0;
         batch && first < MIN(disk->sectors, GIB / SECTOR_SIZE) && starts < MOST_STARTS;
         first += BATCH_SECTORS) {
        if (!disk_read(disk, first, BATCH_SECTORS, batch->data, batch->health, err))
            return false;
        for (size_t i = 0; i < BATCH_SECTORS; i++)
            if (media_recognise(batch->data + i * SECTOR_SIZE) != MEDIA_NONE) {
                first_start = starts++ ? first_start : first + i;
                distances |= first + i - first_start;
            }
    }
    distances |= starts < 4 ? 1 : LARGEST_UNIT;
    site->unit_sectors = (uint32_t)(distances & -distances);
    site->origin = first_start % site->unit_sectors;
    return batch;
}

bool site_open(struct site *site, struct recovery *recovery, const struct fat_volume *volume,
               uint64_t end, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    *site = (struct site){.recovery = recovery,
                          .volume = volume,
                          .prefix = "",
                          .first_find = recovery->finds.count,
                          .shuffled = card_is_shuffled(card)};
    if (volume) {
        site->origin = volume->layout.data_start;
        site->unit_sectors = volume->layout.cluster_sectors;
    } else if (site->shuffled) {
        site->unit_sectors = card->dump.geometry->block_sectors;
    } else if (!infer_units(site, err)) {
        return false;
    }
    site->units =
        (uint32_t)MIN(divide_up(end - MIN(end, site->origin), site->unit_sectors), MAX_CLUSTERS);
    site->claimed = allocate(bitmap_words(site->units), sizeof *site->claimed, err);
    return site->claimed;
}

void site_close(struct site *site)
{
    free(site->claimed);
    free(site->traits);
    free(site->lost_chains.items);
}

uint32_t next_free_unit(const struct site *site, uint32_t unit)
{
    for (; unit < site->units; unit = (unit | 63) + 1) {
        uint64_t free_bits = ~site->claimed[unit / 64] >> unit % 64;
        if (free_bits) {
            unit += (uint32_t)__builtin_ctzll(free_bits);
            break;
        }
    }
    return unit < site->units ? unit : NO_UNIT;
}

bool take_unit(struct site *site, struct find *find, uint32_t unit, struct error *err)
{
    bitmap_put(site->claimed, unit, true);
    return runs_append(&find->content.runs, unit_sector(site, unit), site->unit_sectors, err);
}

void claim_runs(struct site *site, const run_list *runs, bool claimed)
{
    vec_each (run, runs)
        for (uint32_t unit = sector_unit(site, run->sector);
             unit < site->units && unit_sector(site, unit) < run->sector + run->count; unit++)
            bitmap_put(site->claimed, unit, claimed);
}

uint32_t last_unit(const struct site *site, const struct find *find)
{
    const struct run *run = find->content.runs.count ? vec_last(&find->content.runs) : NULL;
    return run && run->sector != NO_SECTOR ? sector_unit(site, run->sector + run->count - 1)
                                           : NO_UNIT;
}

/* In a scan FF is followed by 00, by a restart marker, or at the very end by the end marker. */
static uint8_t scan_traits(const uint8_t *bytes, size_t size)
{
    uint8_t traits = TRAIT_SCAN_DATA;
    const uint8_t *end = bytes + size - 1;
    if (bytes[0] == MARKER_EOI)
        traits |= TRAIT_JPEG_END; /* perhaps: its FF would be in the piece before */
    for (const uint8_t *at = bytes; at < end && (at = memchr(at, 0xFF, (size_t)(end - at))); at++) {
        if (at[1] == MARKER_EOI)
            return traits | TRAIT_JPEG_END;
        if (at[1] >= MARKER_RST0 && at[1] <= MARKER_RST7)
            traits |= TRAIT_RESTARTS;
        else if (at[1] != 0x00 && at[1] != 0xFF)
            return traits & TRAIT_JPEG_END ? traits : 0;
    }
    return traits;
}

static uint8_t traits_of(const uint8_t *bytes, size_t size)
{
    enum media_format format = media_recognise(bytes);
    if (is_blank(bytes, size))
        return TRAIT_BLANK;
    if (format != MEDIA_NONE)
        return TRAIT_FILE_START | (format == MEDIA_JPEG ? TRAIT_JPEG_START : 0);
    if (folder_start_cluster(bytes, 16) || folder_start_cluster(bytes, 32))
        return TRAIT_FOLDER_START;
    return looks_like_folder(bytes) ? TRAIT_FOLDER_PART : scan_traits(bytes, size);
}

static uint32_t units_in_task(const struct site *site)
{
    return MAX(TASK_SECTORS / site->unit_sectors, 1);
}

static bool survey_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct site *site = context;
    struct disk *disk = &site->recovery->space.disk;
    struct batch *batch = scratch;
    uint32_t first = (uint32_t)task * units_in_task(site),
             end = MIN(first + units_in_task(site), site->units);
    size_t count = MIN(site->unit_sectors, BATCH_SECTORS);
    bool is_hole =
        disk_is_hole(disk, unit_sector(site, first), (uint64_t)(end - first) * site->unit_sectors);
    for (uint32_t unit = first; unit < end; unit++) {
        if (!unit_is_free(site, unit))
            continue;
        if (!is_hole &&
            !disk_read(disk, unit_sector(site, unit), count, batch->data, batch->health, err))
            return false;
        site->traits[unit] = is_hole ? TRAIT_BLANK : traits_of(batch->data, count * SECTOR_SIZE);
    }
    return true;
}

bool site_survey(struct site *site, struct error *err)
{
    struct progress *progress = site->recovery->options.progress;
    size_t tasks = divide_up(site->units, units_in_task(site));
    site->traits = allocate(site->units, 1, err);
    progress_begin(progress, "Searching", tasks);
    return site->traits && parallel_run((struct parallel_job){tasks, survey_part, site,
                                                              sizeof(struct batch), 0, progress},
                                        err);
}
