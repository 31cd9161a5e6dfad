/* The order of recovery's steps. Each takes what it is sure of before the next may guess. */
#include "host/outdir.h"
#include "recover/assemble.h"
#include "recover/carve.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/in_turns.h"
#include "recover/measure.h"
#include "recover/optional.h"
#include "recover/pass.h"
#include "recover/simple.h"
#include "recover/stills.h"
#include "recover/verdict.h"

#include <pthread.h>

static void claim_found_files(struct search *search)
{
    vec_each (file, &search->recovery->files)
        if (extent_has_evidence(file->basis))
            search_claim_content(search, &file->content);
}

/* A PC that formats a camera's card moves the grid of clusters, and the old files' fragments still
 * lie on the old one. */
static bool search_earlier_grid(struct search *search, struct error *err)
{
    AUTO(search_close) struct search earlier = {0};
    uint64_t origin;
    uint32_t cell_sectors;
    bool is_main_volume = !search->prefix[0];
    if (!is_main_volume)
        return true;

    claim_found_files(search);
    if (!search_infer_earlier_grid(search, &origin, &cell_sectors))
        return true;
    if (!search_open_grid(&earlier, search->recovery, origin, cell_sectors,
                          cell_sector(search, search->cells), err))
        return false;

    /* What is claimed on the present grid is claimed on the earlier one too. */
    for (uint64_t sector = origin; sector_cell(&earlier, sector) != NO_CELL; sector++)
        if (!cell_is_free(search, sector_cell(search, sector)))
            bitmap_put(earlier.claimed, sector_cell(&earlier, sector), true);
    if (!search_survey(&earlier, err) || !carve_sure_runs(&earlier, err) ||
        !sweep_streams(&earlier, err) || !trace_by_waypoints(&earlier, err) ||
        !assemble_clips(&earlier, err) || !carve_whole_runs(&earlier, err) ||
        !assemble_pictures(&earlier, err))
        return false;
    claim_found_files(search);
    return true;
}

struct step {
    bool (*run)(struct search *search, struct error *err);
    enum reach reach; /* the shortest that includes it */
    bool needs_volume;
};

/* docs/architecture.md gives the reasons for this order. */
static const struct step steps[] = {
    {.run = entries_collect_live, .reach = REACH_LIVE, .needs_volume = true},
    {.run = search_survey, .reach = REACH_ENTRIES},
    {.run = lost_chains_list, .reach = REACH_ENTRIES, .needs_volume = true},
    {.run = entries_collect_traces, .reach = REACH_ENTRIES, .needs_volume = true},
    {.run = entries_settle_known_extents, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = simple_note_runs, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_settle_sure_extents, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_collect_unfinished, .reach = REACH_EVERYTHING, .needs_volume = true},
    {.run = lost_chains_collect_whole, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_collect_stale, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = search_earlier_grid, .reach = REACH_EVERYTHING, .needs_volume = true},
    {.run = carve_sure_runs, .reach = REACH_CHAINS},
    {.run = sweep_streams, .reach = REACH_CHAINS},
    {.run = trace_by_waypoints, .reach = REACH_CHAINS},
    {.run = assemble_clips, .reach = REACH_CHAINS},
    {.run = untangle_stills, .reach = REACH_CHAINS},
    {.run = carve_whole_runs, .reach = REACH_CHAINS},
    {.run = assemble_pictures, .reach = REACH_CHAINS},
    {.run = entries_take_late_starts, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_name_by_extent, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_settle_headless_extents, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = entries_settle_other_extents, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = simple_uphold_runs, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = lost_chains_collect_others, .reach = REACH_CHAINS, .needs_volume = true},
    {.run = lost_runs_collect, .reach = REACH_EVERYTHING, .needs_volume = true},
    {.run = entries_split_unwritten, .reach = REACH_CHAINS, .needs_volume = true},
};

/* Whether a recovery that goes as far as REACH does all that one of PART does. */
static bool reach_includes(enum reach reach, enum reach part)
{
    static const int distances[] = {
        [REACH_LIVE] = 0, [REACH_ENTRIES] = 1, [REACH_CHAINS] = 2, [REACH_EVERYTHING] = 3};
    return distances[reach] >= distances[part];
}

static bool run_steps(struct search *search, struct error *err)
{
    for (const struct step *step = steps; step < steps + COUNT_OF(steps); step++) {
        bool is_wanted = reach_includes(search->recovery->options.reach, step->reach);
        bool can_run = search->volume || !step->needs_volume;
        if (is_wanted && can_run && !step->run(search, err))
            return false;
    }
    return true;
}

static bool search_other_volume(struct recovery *recovery, const struct volume_layout *layout,
                                const char *prefix, bool is_overwritten, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    AUTO(volume_close) struct volume *volume = NULL;
    AUTO(search_close) struct search search = {0};
    if (!open_in_room(&volume, card, layout, &(struct room){0}, err) ||
        !search_open(&search, recovery, volume,
                     MIN(layout->start + layout->sectors, card->disk->sectors), err))
        return false;
    volume_each_node (node, volume)
        node->damage.doubtful |= is_overwritten;
    search.prefix = prefix;
    entries_claim_main_volume(&search);
    return run_steps(&search, err);
}

static bool search_partition(struct recovery *recovery, const struct other_volume *other,
                             struct error *err)
{
    struct volume_layout layout;
    char prefix[32];
    if (!read_boot_sector(recovery->opened->card.disk, other->partition.start, &layout, err))
        return error_is_content(err);
    snprintf(prefix, sizeof prefix, "partition-%u/", other->partition.number);
    return search_other_volume(recovery, &layout, prefix, other->overlaps, err);
}

/* A PC that formats a camera's card moves the clusters, but leaves the old folders in place. */
static bool search_earlier_format(struct recovery *recovery, struct error *err)
{
    for (size_t i = 0; file_system_at(i); i++) {
        struct volume_layout layout = {0};
        if (!infer_earlier_layout(recovery, i, &layout, err))
            return false;
        if (layout.system && !search_other_volume(recovery, &layout, "earlier-format/", false, err))
            return false;
    }
    return true;
}

/* Partitions that overlap each other would have the same files searched again and again. *SEARCHED
 * counts the sectors of the main volume, and of the others that were asked about before. */
static bool is_worth_searching(const struct opened *opened, const struct other_volume *other,
                               uint64_t *searched)
{
    if (other->overlaps && other->partition.number && opened->partition)
        return false;
    *searched += other->partition.sectors;
    return *searched <= 2 * opened->card.disk->sectors;
}

/* The main volume's search reaches beyond its clusters, up to the next partition. */
static uint64_t end_of_main_search(const struct recovery *recovery)
{
    const struct opened *opened = recovery->opened;
    uint64_t searched = opened->layout.sectors;
    uint64_t end = recovery->space.disk.sectors;
    vec_each (other, &opened->others)
        if (is_worth_searching(opened, other, &searched) && !other->overlaps &&
            other->partition.start > opened->layout.start)
            end = MIN(end, other->partition.start);
    return end;
}

/* Other partitions are left out if the user chose one. */
static bool search_other_volumes(struct recovery *recovery, struct error *err)
{
    const struct opened *opened = recovery->opened;
    if (!opened->others.count && has_volume(opened) && recovery->options.reach == REACH_EVERYTHING)
        return search_earlier_format(recovery, err);
    if (opened->card.options.partition || !reach_settles_files(recovery->options.reach))
        return true;

    uint64_t searched = opened->layout.sectors;
    vec_each (other, &opened->others)
        if (is_worth_searching(opened, other, &searched) && !search_partition(recovery, other, err))
            return false;
    return true;
}

/* Trims each file to the sectors that it got, and moves those that got none to `lost`. */
static bool set_lost_aside(struct recovery *recovery, struct error *err)
{
    size_t kept = 0;
    size_t lost = 0;
    vec_each (file, &recovery->files)
        if (file->basis == EXTENT_NONE)
            lost++;
    if (!vec_reserve(&recovery->lost, lost, err))
        return false;

    vec_each (file, &recovery->files) {
        uint64_t held = runs_length(&file->content.runs) * SECTOR_SIZE;
        file->cut_short |= held < file->content.size;
        file->content.size = MIN(file->content.size, held);
        runs_cut(&file->content.runs, divide_up(file->content.size, SECTOR_SIZE));
        if (file->basis == EXTENT_NONE)
            recovery->lost.items[recovery->lost.count++] = *file;
        else
            recovery->files.items[kept++] = *file;
    }
    recovery->files.count = kept;
    return true;
}

/* Reads all of the card, unless only its entries are wanted. SEARCH is that of the main volume. */
static bool read_card(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    if (recovery->options.reach == REACH_ENTRIES)
        return true;
    if (recovery->options.reach != REACH_EVERYTHING)
        return check_card(recovery->opened, &recovery->checked, recovery->options.progress, err);

    if (search->volume)
        entries_claim_owned(search);
    return first_pass(search, err);
}

static bool search_everything(struct recovery *recovery, struct error *err)
{
    const struct opened *opened = recovery->opened;
    AUTO(search_close) struct search search = {0};
    if (!search_open(&search, recovery, opened->volume, end_of_main_search(recovery), err) ||
        !read_card(&search, err) || !search_other_volumes(recovery, err))
        return false;

    search.first_file = recovery->files.count;
    if (!run_steps(&search, err))
        return false;
    if (recovery->options.reach == REACH_EVERYTHING &&
        (!carve_remainder(&search, err) || !carve_beneath_guesses(&search, err) ||
         (search.volume && !entries_name_by_extent(&search, err)) ||
         (search.shuffled && !entries_name_from_loose_folders(&search, err))))
        return false;
    return set_lost_aside(recovery, err);
}

static bool check_total(const struct recovery *recovery, struct error *err)
{
    uint64_t total = 0;
    vec_each (file, &recovery->files)
        total += recovered_known_size(file);
    return check_output_limit(total, recovery->options.max_output, recovery_card_bytes(recovery),
                              err);
}

/* How much of the time comes after each stage, on a card that is full of deleted photographs. */
static const struct progress_step usual_shares[] = {
    {.title = "Reading", .later = 40},
    {.title = "Searching", .later = 40},
    {.title = "Placing", .later = 35},
    {.title = "Measuring", .later = 35},
    {.title = "Piecing together", .later = 15},
    {.title = "Carving", .later = 30},
    {.title = "Verifying", .later = 5},
    {.title = "Writing", .later = 5},
    {.title = NULL},
};

bool recovery_conclude(struct recovery *recovery, struct error *err)
{
    struct recovery_options options = recovery->options;
    recovery_drop_duplicates(recovery);
    if (options.reach != REACH_EVERYTHING)
        return true;

    return recovery_name_files(recovery, err) && excuse_shortened_tails(recovery, err) &&
           (options.skips_mending || recovery_mend(recovery, err)) &&
           image_verify(recovery->opened->card.image, &recovery->checked.findings, options.progress,
                        err);
}

static bool settle_files(struct recovery *recovery, struct error *err)
{
    recovery_weigh_corrections(recovery);
    if (!recovery_select(recovery, err) || !fit_tails(recovery, err) || !check_total(recovery, err))
        return false;
    return recovery->options.defers_verdicts ||
           (recovery_judge_files(recovery, err) && recovery_conclude(recovery, err));
}

bool recovery_run(struct recovery *recovery, const struct opened *opened,
                  struct recovery_options options, struct error *err)
{
    *recovery = (struct recovery){
        .opened = opened, .options = options, .measurements.lock = PTHREAD_MUTEX_INITIALIZER};
    progress_follow(options.progress, options.reach == REACH_EVERYTHING ? usual_shares : NULL);
    bool done = vec_reserve(&recovery->files, 1, err) &&
                space_open(&recovery->space, &opened->card, err) &&
                search_everything(recovery, err);
    if (done && reach_settles_files(options.reach))
        done = settle_files(recovery, err);
    progress_end(options.progress);
    return done;
}

void recovery_close(struct recovery *recovery)
{
    vec_each (file, &recovery->files)
        recovered_free(file);
    vec_each (file, &recovery->lost)
        recovered_free(file);
    free(recovery->files.items);
    free(recovery->lost.items);
    free(recovery->inputs.items);
    string_list_free(&recovery->folders);
    spool_close(&recovery->spool);
    findings_free(&recovery->warnings);
    check_result_free(&recovery->checked);
    free(recovery->sightings.signatures);
    free(recovery->sightings.landmarks);
    measurements_free(&recovery->measurements);
    space_close(&recovery->space);
}

size_t recovery_count(const struct recovery *recovery, enum origin origin, enum state state)
{
    size_t count = 0;
    vec_each (file, &recovery->files)
        if ((origin == ORIGINS || file->origin == origin) &&
            (state == STATES || file->state == state))
            count++;
    return count;
}
