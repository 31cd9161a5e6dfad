/* Finding the clusters of files that have a start and a size but no chain.
 *
 * All are settled together, surest first, so that a fragmented file steps over what others claim:
 * starts, lost chains, runs that the content or the padding confirms; then, after the photographs,
 * last clusters by their padding, runs that merely fit, and whatever is left in order. */
#include "base/interrupt.h"
#include "recover/search.h"

enum { TAIL_SEARCH_UNITS = 4096, MOST_TAILS_READ = 4000000, LEAST_PADDING = 4 };

struct settler {
    struct site *site;
    VEC(struct find *) files;
    uint64_t tails_read;
};

static void settler_free(struct settler *settler)
{
    free((void *)settler->files.items);
}

static bool list_unsettled(struct settler *settler, int (*order)(const void *, const void *),
                           struct error *err)
{
    settler->files.count = 0;
    site_each_find (find, settler->site)
        if (find->basis == EXTENT_UNSETTLED && !vec_push(&settler->files, err, find))
            return false;
    vec_sort(&settler->files, order);
    return true;
}

static int newest_first(const void *left, const void *right)
{
    const struct find *a = *(struct find *const *)left, *b = *(struct find *const *)right;
    if ((a->origin == ORIGIN_DELETED) != (b->origin == ORIGIN_DELETED))
        return a->origin == ORIGIN_DELETED ? 1 : -1;
    fat_stamp a_time = MAX(a->entry.created, a->entry.modified),
              b_time = MAX(b->entry.created, b->entry.modified);
    return a_time != b_time ? COMPARE(b_time, a_time) : COMPARE(b, a);
}

static int by_start(const void *left, const void *right)
{
    const struct find *a = *(struct find *const *)left, *b = *(struct find *const *)right;
    return a->entry.cluster != b->entry.cluster ? COMPARE(a->entry.cluster, b->entry.cluster)
                                                : COMPARE(a, b);
}

/* Whether the bytes in UNIT stop just where the file's last would, with padding after them. */
static bool ends_like(struct settler *settler, const struct find *find, uint32_t unit, bool *yes,
                      struct error *err)
{
    const struct site *site = settler->site;
    uint32_t last = (find->entry.size - 1) % unit_bytes(site);
    size_t count = MIN(2, site->unit_sectors - last / SECTOR_SIZE), end = last % SECTOR_SIZE + 1;
    size_t padding = (SECTOR_SIZE - end < LEAST_PADDING ? count : 1) * SECTOR_SIZE - end;
    uint8_t data[2 * SECTOR_SIZE];
    enum health health[2];
    *yes = false;
    if (padding < LEAST_PADDING || site->traits[unit] & TRAIT_BLANK)
        return true;
    settler->tails_read++;
    if (!disk_read(&site->recovery->space.disk, unit_sector(site, unit) + last / SECTOR_SIZE, count,
                   data, health, err))
        return false;
    *yes = is_blank(data + end, padding) &&
           !is_filled(data + end - MIN(end, 2), MIN(end, 2), data[end]);
    return true;
}

/* A file that starts with something other than its extension promises may be merely misnamed, so
 * it keeps its start unless the unit is plainly another's. */
static bool start_is_plausible(const struct site *site, const struct find *find, uint32_t unit)
{
    enum media_format promised = media_of_extension(find->entry.name + BASE_SIZE);
    if (!unit_is_free(site, unit) || find->entry.size > (uint64_t)site->units * unit_bytes(site))
        return false;
    return promised == MEDIA_NONE || !(site->traits[unit] & (TRAIT_BLANK | TRAIT_SCAN_DATA));
}

static bool take_start(struct settler *settler, struct find *find, bool if_confirmed,
                       struct error *err)
{
    struct site *site = settler->site;
    uint32_t unit = cluster_unit(site, find->entry.cluster),
             last = unit + units_wanted(site, find) - 1;
    bool confirmed = false;
    if (find->basis != EXTENT_UNSETTLED || find->content.runs.count ||
        !start_is_plausible(site, find, unit))
        return true;
    if (if_confirmed && last < site->units && !ends_like(settler, find, last, &confirmed, err))
        return false;
    return (if_confirmed && !confirmed) || take_unit(site, find, unit, err);
}

/* Of entries with one start, one whose size the padding confirms wins, and else the newest. */
static bool take_starts(struct settler *settler, struct error *err)
{
    for (int pass = 0; pass < 2; pass++)
        vec_each (find, &settler->files)
            if ((*find)->entry.size && !take_start(settler, *find, pass == 0, err))
                return false;
    vec_each (item, &settler->files) {
        struct find *find = *item;
        if (find->basis == EXTENT_UNSETTLED && !find->content.runs.count)
            find->basis = find->entry.size ? EXTENT_NONE : EXTENT_FROM_FAT;
    }
    return true;
}

/* Whether the units that the file lacks are free, right after its last. */
static bool fits_in_place(const struct site *site, const struct find *find)
{
    uint32_t last = last_unit(site, find),
             lacking = units_wanted(site, find) - units_held(site, find);
    for (uint32_t unit = last + 1; unit <= last + lacking && last != NO_UNIT; unit++)
        if (!unit_is_free(site, unit))
            return false;
    return last != NO_UNIT;
}

/* Takes free units in order until the file has WANTED, but none from LIMIT on. */
static bool take_following(struct site *site, struct find *find, uint32_t wanted, uint32_t limit,
                           struct error *err)
{
    for (uint32_t unit = last_unit(site, find);
         unit != NO_UNIT && units_held(site, find) < wanted;) {
        unit = next_free_unit(site, unit + 1);
        if (unit >= limit)
            break;
        if (!take_unit(site, find, unit, err))
            return false;
    }
    return true;
}

static bool take_if_confirmed(struct settler *settler, struct find *find, struct error *err)
{
    struct site *site = settler->site;
    uint64_t held = runs_length(&find->content.runs);
    uint32_t last = last_unit(site, find),
             lacking = units_wanted(site, find) - units_held(site, find);
    struct measurement measurement;
    bool padded;
    if (!fits_in_place(site, find))
        return true;
    if (!runs_append(&find->content.runs, unit_sector(site, last + 1),
                     (uint64_t)lacking * site->unit_sectors, err) ||
        !media_measure(content_source(&find->content), &measurement, err) ||
        !ends_like(settler, find, last + lacking, &padded, err))
        return false;
    bool exact = measurement.verdict >= VERDICT_PLAUSIBLE && measurement.length == find->entry.size;
    bool fills_its_units =
        measurement.verdict == VERDICT_PROVEN &&
        divide_up(measurement.length, unit_bytes(site)) == units_wanted(site, find);
    if (exact || fills_its_units ||
        (padded && (measurement.format != MEDIA_JPEG || measurement.verdict != VERDICT_INVALID))) {
        find->basis = EXTENT_CONTIGUOUS;
        claim_runs(site, &find->content.runs, true);
    } else {
        runs_cut(&find->content.runs, held);
    }
    return true;
}

bool settle_sure_extents(struct site *site, struct error *err)
{
    AUTO(settler_free) struct settler settler = {.site = site};
    /* Orphans go first: their chains are known by their starts, and a live file's tail only by
     * length. */
    for (int live = 0; live < 2; live++)
        site_each_find (find, site)
            if (find->basis >= EXTENT_GUESSED && (find->origin == ORIGIN_LIVE) == live &&
                !mend_from_lost_chain(site, find, err))
                return false;
    if (!list_unsettled(&settler, newest_first, err) || !take_starts(&settler, err))
        return false;
    vec_each (find, &settler.files)
        if ((*find)->basis == EXTENT_UNSETTLED &&
            (!not_interrupted(err) || !take_if_confirmed(&settler, *find, err)))
            return false;
    return true;
}

struct tail {
    struct find *find;
    uint32_t unit, distance;
};

/* The nearest free unit that could be the file's last, and has its padding. */
static bool find_tail(struct settler *settler, struct find *find, uint32_t *tail, struct error *err)
{
    const struct site *site = settler->site;
    uint32_t lacking = units_wanted(site, find) - units_held(site, find),
             unit = last_unit(site, find);
    /* With small units, some other file's padding soon starts at the same place by chance. */
    uint32_t reach = MIN(TAIL_SEARCH_UNITS, unit_bytes(site) / 8);
    bool found = false;
    for (uint32_t passed = 1; lacking && unit != NO_UNIT && !found && passed < lacking + reach &&
                              settler->tails_read < MOST_TAILS_READ;
         passed++) {
        unit = next_free_unit(site, unit + 1);
        if (unit != NO_UNIT && passed >= lacking && !ends_like(settler, find, unit, &found, err))
            return false;
    }
    *tail = found ? unit : NO_UNIT;
    return true;
}

/* If a file's last unit is where it would be in one run, then whatever others hold within that run
 * was written over it. */
static bool take_if_overwritten(struct settler *settler, struct find *find, struct error *err)
{
    struct site *site = settler->site;
    uint32_t first = last_unit(site, find) + 1,
             last = first + units_wanted(site, find) - units_held(site, find) - 1;
    bool padded = false;
    if (first && last > first && unit_is_free(site, last) && !fits_in_place(site, find) &&
        !ends_like(settler, find, last, &padded, err))
        return false;
    for (uint32_t unit = first; padded && unit <= last; unit++)
        if (!(unit_is_free(site, unit)
                  ? take_unit(site, find, unit, err)
                  : runs_append(&find->content.runs, NO_SECTOR, site->unit_sectors, err)))
            return false;
    find->basis = padded ? EXTENT_GUESSED : find->basis;
    return true;
}

static int nearest_first(const void *left, const void *right)
{
    const struct tail *a = left, *b = right;
    return a->distance != b->distance ? COMPARE(a->distance, b->distance)
                                      : COMPARE(a->unit, b->unit);
}

/* A file that lies between the pieces of another is filled first. */
static bool settle_by_tails(struct settler *settler, struct error *err)
{
    struct site *site = settler->site;
    AUTO_FREE VEC(struct tail) tails = {0};
    vec_each (find, &settler->files) {
        uint32_t unit = NO_UNIT;
        if (!not_interrupted(err) || !take_if_overwritten(settler, *find, err) ||
            ((*find)->basis == EXTENT_UNSETTLED && !find_tail(settler, *find, &unit, err)))
            return false;
        if (unit == NO_UNIT)
            continue;
        bitmap_put(site->claimed, unit, true);
        if (!vec_push(&tails, err, (struct tail){*find, unit, unit - last_unit(site, *find)}))
            return false;
    }
    vec_sort(&tails, nearest_first);
    vec_each (tail, &tails) {
        uint32_t before_tail = units_wanted(site, tail->find) - 1;
        tail->find->basis = EXTENT_GUESSED;
        if (!take_following(site, tail->find, before_tail, tail->unit, err) ||
            !runs_append(
                &tail->find->content.runs, NO_SECTOR,
                (uint64_t)(before_tail - units_held(site, tail->find)) * site->unit_sectors, err) ||
            !take_unit(site, tail->find, tail->unit, err))
            return false;
    }
    return true;
}

bool settle_other_extents(struct site *site, struct error *err)
{
    AUTO(settler_free) struct settler settler = {.site = site};
    if (!list_unsettled(&settler, by_start, err) || !settle_by_tails(&settler, err))
        return false;
    for (int pass = 0; pass < 2; pass++)
        vec_each (item, &settler.files) {
            struct find *find = *item;
            if (find->basis != EXTENT_UNSETTLED || (pass == 0 && !fits_in_place(site, find)))
                continue;
            find->basis = EXTENT_GUESSED;
            if (!take_following(site, find, units_wanted(site, find),
                                cluster_end(&site->volume->layout) - FIRST_CLUSTER, err))
                return false;
        }
    return collect_lost_chains(site, true, err);
}
