/* Files that nothing names, found by their structure in whatever no other file accounts for. */
#include "recover/carve.h"
#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/files.h"
#include "recover/measure.h"
#include "recover/pass.h"

enum {
    MOST_FRAGMENTS = 256,      /* of one file */
    LEAST_TRAILER_PADDING = 4, /* fewer zeros occur in any slack */
    LEAST_PADDING = 16,        /* fewer equal bytes can be a trailer's own */
    LEAST_REMNANT = 4096,      /* bytes; less of a film or a drawing shows nothing */
};

struct carver {
    struct search *search;
    uint64_t *covered; /* by sector */
    uint64_t budget;   /* of bytes to read, since every false start could walk the whole image */
};

bool carve_end_at_padding(struct recovered *file, const struct format *format, uint64_t length,
                          struct error *err)
{
    uint8_t rest[64 * SECTOR_SIZE];
    size_t size = MIN(sizeof rest, file->content.size - length);
    size_t trailer = size;
    if (!content_read(&file->content, length, size, rest, NULL, err))
        return false;

    size_t in_sector = MIN(size, (SECTOR_SIZE - length % SECTOR_SIZE) % SECTOR_SIZE);
    file->content.size = length;

    /* What follows the sector's own padding is slack. */
    if (is_blank(rest, size) || (in_sector >= LEAST_PADDING && is_blank(rest, in_sector)))
        return true;
    file->in_doubt = true;
    while (trailer && rest[trailer - 1] == rest[size - 1])
        trailer--;

    /* Old slack ends at a sector's end; a trailer that the writer padded ends anywhere. */
    bool is_padded = is_blank(rest + size - 1, 1) && size - trailer >= LEAST_TRAILER_PADDING &&
                     (length + trailer) % SECTOR_SIZE;
    if (is_padded && (!format->could_be_trailer || format->could_be_trailer(rest, trailer)))
        file->content.size += trailer;
    return true;
}

/* Marks the sectors of a file as accounted for, so that nothing is carved from them. */
static void cover(struct carver *carver, const struct content *content)
{
    uint64_t sectors = divide_up(content->size, SECTOR_SIZE);
    vec_each (run, &content->runs)
        for (uint64_t i = 0; run->index + i < sectors && i < run->count &&
                             run->start < content->disk->sectors - MIN(i, content->disk->sectors);
             i++)
            bitmap_put(carver->covered, run->start + i, true);
}

static void cover_sectors(struct carver *carver, const struct disk *disk, uint64_t first,
                          uint64_t count)
{
    for (uint64_t sector = first; sector < MIN(first + count, disk->sectors); sector++)
        bitmap_put(carver->covered, sector, true);
}

/* VOLUME may be NULL. */
static void cover_folders(struct carver *carver, const struct volume *volume)
{
    if (!volume)
        return;
    struct grid grid = volume->layout.grid;
    struct sector_range root = volume->layout.fixed_root;
    cover_sectors(carver, volume->disk, root.start, root.sectors);

    volume_each_node (node, volume)
        if (node->is_folder || node->is_structure)
            vec_each (run, &node->chain)
                cover_sectors(carver, volume->disk, grid_sector(grid, run->start),
                              run->count * grid.cluster_sectors);
}

/* The first sector from SECTOR on that is covered, or with COVERED false that is not. END if none
 * is. */
static uint64_t next_with(const struct carver *carver, uint64_t sector, uint64_t end, bool covered)
{
    for (; sector < end; sector = (sector | 63) + 1) {
        uint64_t bits =
            (covered ? carver->covered[sector / 64] : ~carver->covered[sector / 64]) >> sector % 64;
        if (bits)
            return MIN(sector + (uint64_t)__builtin_ctzll(bits), end);
    }
    return end;
}

/* The sectors from FIRST on, stepping over the cells that other files hold. */
static bool list_free_runs(struct carver *carver, uint64_t first, struct content *content,
                           struct error *err)
{
    const struct search *search = carver->search;
    const struct space *space = &search->recovery->space;
    uint64_t end = first < space->stale_start ? space->card->disk->sectors : space->disk.sectors;
    end = MIN(end, first + 4 * GIB / SECTOR_SIZE);
    carver->budget -= MIN(carver->budget, (end - first) / 64);
    for (uint64_t start = first; start < end && content->runs.count < MOST_FRAGMENTS;) {
        uint64_t stop = next_with(carver, start, end, true);
        if (!runs_append(&content->runs, start, stop - start, err))
            return false;
        start = next_with(carver, stop, end, false);
        if (sector_cell(search, start) != NO_CELL &&
            cell_sector(search, sector_cell(search, start)) != start)
            start = cell_sector(search, sector_cell(search, start) + 1);
    }
    content->size = runs_length(&content->runs) * SECTOR_SIZE;
    return true;
}

uint64_t carve_round_length(const struct search *search, uint64_t first, uint64_t length)
{
    uint64_t grain = starts_cell(search, first) ? cell_bytes(search) : SECTOR_SIZE;
    return divide_up(length, grain) * grain;
}

/* The start of a film or a drawing is worth having. Assembly has dealt with that of a photograph.
 */
static bool is_worth_keeping(const struct carver *carver, uint64_t sector,
                             const struct measurement *measurement)
{
    if (measurement->verdict == VERDICT_PROVEN)
        return true;
    if (measurement->verdict != VERDICT_INVALID)
        return !measurement->may_be_inner || measurement->length >= LEAST_REMNANT;
    return !measurement->format->ending && measurement->length >= LEAST_REMNANT &&
           sector < carver->search->recovery->space.stale_start;
}

static bool carve_at(struct carver *carver, uint64_t sector, struct error *err)
{
    AUTO(content_free) struct content content = {.disk = &carver->search->recovery->space.disk};
    struct measurement measurement;
    if (!not_interrupted(err) || !list_free_runs(carver, sector, &content, err) ||
        !recovery_measure(carver->search->recovery, &content, &measurement, err))
        return false;

    carver->budget -= MIN(carver->budget, measurement.effort);
    if (!measurement.format || !is_worth_keeping(carver, sector, &measurement))
        return true;
    struct recovered *file = search_add_carved(carver->search, sector, measurement.extension, err);
    if (!file)
        return false;

    file->content = content;
    content.runs = (run_list){0};
    file->content.size =
        MIN(content.size, carve_round_length(carver->search, sector, measurement.length));
    runs_cut(&file->content.runs, divide_up(file->content.size, SECTOR_SIZE));
    file->basis = file->content.runs.count == 1 ? EXTENT_CONTIGUOUS : EXTENT_GUESSED;
    file->cut_short = measurement.verdict == VERDICT_INVALID;
    if (!measurement.format->could_be_trailer)
        file->content.size = measurement.length;
    else if (!carve_end_at_padding(file, measurement.format, measurement.length, err))
        return false;

    if (measurement.verdict == VERDICT_UNFINISHED)
        mark_tail(file, 0);

    /* Only a file that is sure of its sectors may hide the starts within it. */
    if (measurement.verdict == VERDICT_PROVEN || measurement.format->scrutiny == SCRUTINY_FRAMES ||
        measurement.end_is_marked)
        cover(carver, &file->content);
    return true;
}

static bool carve_if_recognised(struct carver *carver, uint64_t sector, struct error *err)
{
    uint8_t bytes[SECTOR_SIZE];
    enum health health;
    if (!not_interrupted(err) ||
        !disk_read(&carver->search->recovery->space.disk, sector, 1, bytes, &health, err))
        return false;
    return !format_recognise(bytes) || carve_at(carver, sector, err);
}

/* Only the sectors near which the first pass saw a signature are read again. */
static bool carve_batch(struct carver *carver, uint64_t first, uint64_t end, struct error *err)
{
    const struct recovery *recovery = carver->search->recovery;
    for (uint64_t sector = next_signature(recovery, first, end); sector < end && carver->budget;
         sector = next_signature(recovery, sector + 1, end))
        if (!bitmap_get(carver->covered, sector) && !carve_if_recognised(carver, sector, err))
            return false;
    return true;
}

bool carve_remainder(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    uint64_t end = recovery->space.disk.sectors;
    AUTO_FREE uint64_t *covered = allocate(bitmap_words(end), sizeof *covered, err);
    struct carver carver = {
        .search = search, .covered = covered, .budget = carve_budget(&recovery->space.disk)};
    if (!covered)
        return false;

    /* A guess may be wrong, and must not hide the file that is really there. */
    vec_each (file, &recovery->files)
        if (extent_has_evidence(file->basis) ||
            (file->basis == EXTENT_GUESSED && file->origin == ORIGIN_LIVE))
            cover(&carver, &file->content);
    cover_folders(&carver, recovery->opened->volume);
    progress_begin(recovery->options.progress, "Carving", divide_up(end, BATCH_SECTORS));
    for (uint64_t first = 0; first < end; first += BATCH_SECTORS) {
        if (!carve_batch(&carver, first, MIN(first + BATCH_SECTORS, end), err))
            return false;
        progress_advance(recovery->options.progress, 1);
    }
    recovery->effort_ran_out |= !carver.budget;
    return true;
}
