/* Finding the layout of a volume whose partition table or boot regions are gone, or that a later
 * format has replaced. A boot region is best. Failing that, each pairing of an entry with a sector
 * that it might point at is a vote for a grid, and the likeliest grids are tested (pointers.h).
 * Either way, a layout is taken only if the card's content bears it out. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "disk/room.h"
#include "fs/exfat/internal.h"
#include "fs/exfat/landmarks.h"
#include "volume/agreement.h"

enum {
    GRIDS_PER_SIZE = 4, /* that are tested for each size of cluster */
    LEAST_HITS = 3,     /* some grid or other fits any two */
    FAULTS_PER_CONFIRMATION = 4,
};

struct candidate {
    struct grid grid;
    struct exfat_support support;
    bool is_tied; /* with another grid */
};

struct grid_search {
    struct disk *disk;
    struct sector_range window;
    const struct volume *present; /* when looking for an earlier format; else NULL */
    struct exfat_landmarks landmarks;
    struct candidate best;
};

static void grid_search_free(struct grid_search *search)
{
    exfat_landmarks_free(&search->landmarks);
}

/* With as many clusters as there is room for. */
static struct grid grid_from(const struct grid_search *search, uint64_t data_start,
                             uint32_t cluster_sectors)
{
    uint64_t end = MIN(search->disk->sectors, range_end(search->window));
    uint64_t clusters = divide_up(end - data_start, cluster_sectors);
    return (struct grid){.data_start = data_start,
                         .cluster_sectors = cluster_sectors,
                         .clusters = (uint32_t)MIN(clusters, MAX_EXFAT_CLUSTERS)};
}

/* Formatters put the root right after the up-case table. */
static bool has_root_in_usual_place(const struct exfat_landmarks *landmarks, struct grid grid)
{
    struct exfat_allocation upcase = landmarks->upcase;
    uint64_t cluster = upcase.cluster + divide_up(upcase.bytes, grid_cluster_bytes(grid));
    return landmarks->root && grid_sector(grid, cluster) == landmarks->root;
}

static bool measure_support(const struct grid_search *search, struct grid grid,
                            struct exfat_support *support, struct error *err)
{
    *support = (struct exfat_support){.hits = has_root_in_usual_place(&search->landmarks, grid)};
    vec_each (pointer, &search->landmarks.pointers)
        if (!exfat_test_pointer(search->disk, grid, search->present, pointer, support, err))
            return false;
    return not_interrupted(err);
}

static bool try_grid(struct grid_search *search, struct grid grid, struct error *err)
{
    struct candidate candidate = {.grid = grid};
    if (!measure_support(search, grid, &candidate.support, err))
        return false;
    if (candidate.support.hits < LEAST_HITS || exfat_is_refuted(candidate.support))
        return true;

    if (candidate.support.hits > search->best.support.hits)
        search->best = candidate;
    else if (candidate.support.hits == search->best.support.hits)
        search->best.is_tied = true;
    return true;
}

struct vote {
    uint64_t data_start;
    size_t count;
};

typedef VEC(struct vote) vote_list;

static int by_count_then_place(const void *left, const void *right)
{
    const struct vote *a = left, *b = right;
    return a->count != b->count ? COMPARE(b->count, a->count)
                                : COMPARE(a->data_start, b->data_start);
}

static bool cast_votes(const struct grid_search *search, uint32_t cluster_sectors, vote_list *votes,
                       struct error *err)
{
    const struct exfat_landmarks *landmarks = &search->landmarks;
    vec_each (pointer, &landmarks->pointers) {
        uint64_t before = (uint64_t)(pointer->allocation.cluster - FIRST_CLUSTER) * cluster_sectors;
        vec_each (start, &landmarks->starts) {
            bool suits = start->target == pointer->target && start->format == pointer->promised;
            bool is_possible = start->sector >= search->window.start + before &&
                               start->sector - before <= landmarks->first_folder;
            struct vote vote = {.data_start = start->sector - before, .count = 1};
            if (suits && is_possible && !vec_push(votes, err, vote))
                return false;
        }
    }
    return true;
}

/* Merges the votes for each place, and puts the place with the most first. */
static void count_votes(vote_list *votes)
{
    size_t kept = 0;
    vec_sort(votes, by_count_then_place);
    vec_each (vote, votes)
        if (kept && votes->items[kept - 1].data_start == vote->data_start)
            votes->items[kept - 1].count++;
        else
            votes->items[kept++] = *vote;
    votes->count = kept;
    vec_sort(votes, by_count_then_place);
}

/* It leaves `best` zeroed unless one grid is borne out better than all others. */
static bool find_grid(struct grid_search *search, struct error *err)
{
    for (uint32_t size = 1; size <= EXFAT_MOST_CLUSTER_SECTORS; size *= 2) {
        AUTO_FREE vote_list votes = {0};
        if (!cast_votes(search, size, &votes, err))
            return false;
        count_votes(&votes);
        for (size_t i = 0; i < MIN(votes.count, GRIDS_PER_SIZE); i++)
            if (!try_grid(search, grid_from(search, votes.items[i].data_start, size), err))
                return false;
    }
    if (search->best.is_tied)
        search->best = (struct candidate){0};
    return true;
}

/* It has no root and no FAT, so all its files are found as traces. */
static struct exfat_layout bare_layout(struct grid grid)
{
    return (struct exfat_layout){.start = grid.data_start,
                                 .sectors = grid_end_sector(grid) - grid.data_start,
                                 .fat_start = grid.data_start,
                                 .grid = grid};
}

bool exfat_infer_earlier_layout(const struct volume *present, struct volume_layout *layout,
                                struct error *err)
{
    AUTO(grid_search_free)
    struct grid_search search = {
        .disk = present->disk, .window = {.sectors = present->disk->sectors}, .present = present};
    if (!exfat_find_landmarks(search.disk, search.window, present, &search.landmarks, err) ||
        !find_grid(&search, err))
        return false;

    /* Folders that fit the present grid as well are the present volume's own traces. */
    struct exfat_support of_present = {0};
    if (present->layout.system == &exfat_file_system &&
        !measure_support(&search, present->layout.grid, &of_present, err))
        return false;
    if (search.best.support.hits > of_present.hits) {
        struct exfat_layout earlier = bare_layout(search.best.grid);
        *layout = exfat_layout_for_readers(&earlier);
    }
    return true;
}

/* Keeps LAYOUT in BEST if something in its clusters bears it out, and it is the best so far. */
static bool consider(const struct layout_request *request, const struct exfat_layout *layout,
                     enum layout_source source, struct found_layout *best, struct error *err)
{
    AUTO(volume_close) struct volume *volume = NULL;
    struct found_layout found = {.layout = exfat_layout_for_readers(layout), .source = source};
    struct agreement agreement;
    if (!volume_open(&volume, request->disk, &found.layout, request->options, err) ||
        !measure_agreement(volume, &agreement, err))
        return err->code == ENOSPC; /* too many entries: garbage */

    found.score =
        FAULTS_PER_CONFIRMATION * (int64_t)agreement.confirmations - (int64_t)agreement.faults;
    bool is_borne_out = volume->ops->tally(volume).proven_folders > 0;
    if (is_borne_out && (!best->layout.system || found.score > best->score))
        *best = found;
    return true;
}

/* The region at POSITION may be a volume's first, or its backup. */
static bool try_boot_region(const struct layout_request *request, uint64_t position,
                            struct found_layout *best, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    struct exfat_layout layout;
    struct error unfit;
    bool is_sound;
    if (!disk_read(request->disk, position, 1, sector, &health, err))
        return false;
    if (!exfat_decode_boot_sector(sector, position, &layout, &unfit))
        return true;
    if (!exfat_check_region(request->disk, position, layout.region_sectors, &is_sound, err))
        return false;
    if (!is_sound)
        return true;

    if (!consider(request, &layout, LAYOUT_FOUND_BOOT_SECTOR, best, err))
        return false;
    return position < layout.region_sectors ||
           !exfat_decode_boot_sector(sector, position - layout.region_sectors, &layout, &unfit) ||
           consider(request, &layout, LAYOUT_BACKUP, best, err);
}

/* Adds the root and the FAT to a bare layout, as far as they were found and suit its grid. */
static void add_tables(const struct exfat_landmarks *landmarks, struct exfat_layout *layout)
{
    struct grid *grid = &layout->grid;
    uint32_t root = grid_cluster(*grid, landmarks->root);
    uint64_t in_bitmap = 8 * landmarks->bitmap.bytes;
    if (!root || grid_sector(*grid, root) != landmarks->root || root >= FIRST_CLUSTER + in_bitmap)
        return;
    layout->root_cluster = root;
    grid->clusters = (uint32_t)MIN(grid->clusters, in_bitmap);

    /* The bitmap's length gives the number of clusters only to within a byte's worth. */
    uint64_t fat_sectors = grid->data_start - MIN(grid->data_start, landmarks->fat);
    if (landmarks->fat && fat_sectors * SECTOR_SIZE / EXFAT_LINK_BYTES + 8 > grid->clusters) {
        layout->start = layout->fat_start = landmarks->fat;
        layout->fat_sectors = fat_sectors;
        layout->fat_count = 1;
    }
}

static bool try_landmarks(const struct layout_request *request, struct grid_search *search,
                          const struct partition_table *table, struct found_layout *found,
                          struct error *err)
{
    if (!find_grid(search, err))
        return false;
    if (!search->best.support.hits)
        return true;

    struct exfat_layout bare = bare_layout(search->best.grid), layout = bare;
    add_tables(&search->landmarks, &layout);

    /* Where the volume starts does not matter for reading. */
    struct room room = room_find(table, (struct sector_range){.start = layout.start, .sectors = 1});
    if (room.end != NO_LIMIT) {
        uint64_t inside = room.end - MIN(room.end, layout.grid.data_start);
        layout.start = room.partition.start;
        layout.grid.clusters =
            (uint32_t)MIN(layout.grid.clusters, inside / layout.grid.cluster_sectors);
    }
    layout.sectors = grid_end_sector(layout.grid) - layout.start;
    if (grid_has(layout.grid, layout.root_cluster) &&
        !consider(request, &layout, LAYOUT_INFERRED, found, err))
        return false;

    /* Without a root, the folders may well be an earlier format's, so any rival is preferred. */
    if (!found->layout.system)
        *found = (struct found_layout){.layout = exfat_layout_for_readers(&bare),
                                       .source = LAYOUT_INFERRED};
    return true;
}

bool exfat_infer_layout(const struct layout_request *request, struct found_layout *found,
                        struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    AUTO(grid_search_free)
    struct grid_search search = {.disk = request->disk,
                                 .window = {.sectors = request->disk->sectors}};
    if (request->partition != UNPARTITIONED && !partitions_salvage(request->disk, &table, err))
        return false;
    vec_each (partition, &table.partitions)
        if (partition->number == request->partition && table.partitions.count > 1)
            search.window =
                (struct sector_range){.start = partition->start, .sectors = partition->sectors};

    if (!exfat_find_landmarks(search.disk, search.window, NULL, &search.landmarks, err))
        return false;
    vec_each (position, &search.landmarks.boot_sectors)
        if (!try_boot_region(request, *position, found, err))
            return false;
    return found->layout.system || try_landmarks(request, &search, &table, found, err);
}
