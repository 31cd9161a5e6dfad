/* The search of one volume, or of a whole image that has none. Its space is cut into units
 * (clusters, or erase blocks), and each step claims the units that it can account for. */
#ifndef SSMFS_RECOVER_SEARCH_H
#define SSMFS_RECOVER_SEARCH_H

#include "recover/recovery.h"

#define NO_UNIT UINT32_MAX

/* What a unit's own bytes say about it. */
enum trait {
    TRAIT_BLANK = 1 << 0,
    TRAIT_FILE_START = 1 << 1, /* of a format that we know */
    TRAIT_JPEG_START = 1 << 2,
    TRAIT_FOLDER_START = 1 << 3,
    TRAIT_FOLDER_PART = 1 << 4,
    TRAIT_SCAN_DATA = 1 << 5, /* has no marker that a JPEG's scan cannot have */
    TRAIT_RESTARTS = 1 << 6,
    TRAIT_JPEG_END = 1 << 7,
};

struct lost_chain {
    uint32_t unit, length;
};

struct site {
    struct recovery *recovery;
    const struct fat_volume *volume; /* may be NULL */
    const char *prefix;              /* of paths, for a volume other than the main one */
    size_t first_find;
    uint64_t origin;
    uint32_t unit_sectors, units;
    bool shuffled; /* neighbouring units have nothing to do with each other */
    uint64_t *claimed;
    uint8_t *traits; /* of the units that were unclaimed at the survey */
    VEC(struct lost_chain) lost_chains;
};

static inline uint64_t unit_sector(const struct site *site, uint32_t unit)
{
    return site->origin + (uint64_t)unit * site->unit_sectors;
}

static inline uint32_t sector_unit(const struct site *site, uint64_t sector)
{
    uint64_t unit = (sector - site->origin) / site->unit_sectors;
    return sector >= site->origin && unit < site->units ? (uint32_t)unit : NO_UNIT;
}

static inline uint32_t unit_bytes(const struct site *site)
{
    return site->unit_sectors * SECTOR_SIZE;
}

static inline bool unit_is_free(const struct site *site, uint32_t unit)
{
    return unit < site->units && !bitmap_get(site->claimed, unit);
}

static inline uint32_t cluster_unit(const struct site *site, uint32_t cluster)
{
    return cluster_is_valid(&site->volume->layout, cluster) && cluster - FIRST_CLUSTER < site->units
               ? cluster - FIRST_CLUSTER
               : NO_UNIT;
}

#define site_each_find(find, site)                                                                 \
    for (struct find * (find) = (site)->recovery->finds.items + (site)->first_find;                \
         (find) < (site)->recovery->finds.items + (site)->recovery->finds.count; (find)++)

/* site.c. VOLUME may be NULL. The units end before sector END. */
bool site_open(struct site *site, struct recovery *recovery, const struct fat_volume *volume,
               uint64_t end, struct error *err);
void site_close(struct site *site);
bool site_survey(struct site *site, struct error *err);

/* The first unclaimed unit from UNIT on, or NO_UNIT. */
uint32_t next_free_unit(const struct site *site, uint32_t unit);

/* Claims a unit and appends it to the file. */
bool take_unit(struct site *site, struct find *find, uint32_t unit, struct error *err);
void claim_runs(struct site *site, const run_list *runs, bool claimed);

static inline uint32_t units_held(const struct site *site, const struct find *find)
{
    return (uint32_t)divide_up(runs_length(&find->content.runs), site->unit_sectors);
}

static inline uint32_t units_wanted(const struct site *site, const struct find *find)
{
    return (uint32_t)divide_up(find->entry.size, unit_bytes(site));
}

/* The unit in which the file so far ends, or NO_UNIT. */
uint32_t last_unit(const struct site *site, const struct find *find);

/* finds.c. Takes over PATH, which counts from the origin's folder. The pointer is valid until the
 * next is added. ENTRY may be NULL. */
struct find *add_find(struct site *site, enum origin origin, char *path,
                      const struct fat_entry *entry, struct error *err);
struct find *add_carved(struct site *site, uint64_t sector, enum media_format format,
                        struct error *err);
void find_free(struct find *find);

/* Gives every find its final, unique path, and sorts them by it. */
bool name_finds(struct recovery *recovery, struct error *err);

/* The steps, in their order. */
bool collect_live(struct site *site, struct error *err);
void claim_main_volume(struct site *site);
bool collect_stale(struct site *site, struct error *err);
bool collect_ghosts(struct site *site, struct error *err);
bool settle_sure_extents(struct site *site, struct error *err);
bool carve_whole_runs(struct site *site, struct error *err);
bool recover_pictures(struct site *site, struct error *err);
bool settle_other_extents(struct site *site, struct error *err);
bool carve(struct site *site, struct error *err);
bool name_from_loose_folders(struct site *site, struct error *err);
bool judge_finds(struct recovery *recovery, struct error *err);

/* lost_chains.c */
bool list_lost_chains(struct site *site, struct error *err);

/* Completes a file from a lost chain of just the length that it lacks, if there is one. */
bool mend_from_lost_chain(struct site *site, struct find *find, struct error *err);

/* Makes an orphan of each lost chain that is still unclaimed. Until FINALLY, one that may be a part
 * of an unsettled file is left alone. */
bool collect_lost_chains(struct site *site, bool finally, struct error *err);

/* carve.c: for a file with no entry, whose structure ends at LENGTH and whose content reaches to
 * the end of that unit. Decides whether the bytes between are padding or a trailer. */
bool end_at_padding(struct find *find, uint64_t length, struct error *err);

#endif
