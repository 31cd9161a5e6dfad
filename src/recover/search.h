/* The search of one volume, or of a whole image that has none. Its space is cut into cells
 * (clusters, or erase blocks), and each step claims the cells that it can account for. */
#pragma once

#include "recover/recovery.h"

#define NO_CELL UINT32_MAX

struct file_start {
    uint64_t sector;
    const struct format *format;
};

struct lost_chain {
    uint32_t cell, length;
};

struct search {
    struct recovery *recovery;
    const struct volume *volume; /* may be NULL */
    const char *prefix;          /* of paths, for a volume other than the main one */
    size_t first_file;
    uint64_t origin;
    uint32_t cell_sectors, cells;
    bool shuffled; /* neighbouring cells have nothing to do with each other */
    uint64_t *claimed;
    uint8_t *traits;               /* of the cells that were unclaimed at the survey */
    uint8_t *marks[MAX_FORMATS];   /* the same, as each format that has marks sees them */
    VEC(struct file_start) starts; /* in those cells, at any sector, in order; no inner ones */
    VEC(struct lost_chain) lost_chains;
};

static inline uint64_t cell_sector(const struct search *search, uint32_t cell)
{
    return search->origin + (uint64_t)cell * search->cell_sectors;
}

static inline uint32_t sector_cell(const struct search *search, uint64_t sector)
{
    uint64_t cell = (sector - search->origin) / search->cell_sectors;
    return sector >= search->origin && cell < search->cells ? (uint32_t)cell : NO_CELL;
}

static inline bool starts_cell(const struct search *search, uint64_t sector)
{
    return sector_cell(search, sector) != NO_CELL &&
           (sector - search->origin) % search->cell_sectors == 0;
}

static inline uint32_t cell_bytes(const struct search *search)
{
    return search->cell_sectors * SECTOR_SIZE;
}

static inline bool cell_is_free(const struct search *search, uint32_t cell)
{
    return cell < search->cells && !bitmap_get(search->claimed, cell);
}

static inline uint32_t cluster_cell(const struct search *search, uint32_t cluster)
{
    return grid_has(search->volume->layout.grid, cluster) && cluster - FIRST_CLUSTER < search->cells
               ? cluster - FIRST_CLUSTER
               : NO_CELL;
}

#define search_each_file(file, search)                                                             \
    for (struct recovered * (file) = (search)->recovery->files.items + (search)->first_file;       \
         (file) < (search)->recovery->files.items + (search)->recovery->files.count; (file)++)

/* search.c. VOLUME may be NULL. The cells end before sector END. */
bool search_open(struct search *search, struct recovery *recovery, const struct volume *volume,
                 uint64_t end, struct error *err);
void search_close(struct search *search);
/* With no volume, and cells of so many sectors from ORIGIN. */
bool search_open_grid(struct search *search, struct recovery *recovery, uint64_t origin,
                      uint32_t cell_sectors, uint64_t end, struct error *err);
bool survey_cells(struct search *search, struct error *err);

/* Appends to RUNS the free cells from CELL on, up to MOST. With IN_ONE_RUN it stops at a claimed
 * one.
 */
bool append_free_cells(const struct search *search, uint32_t cell, uint64_t most, bool in_one_run,
                       run_list *runs, struct error *err);
/* Claims each cell that holds a byte of CONTENT, on whatever grid that lies. */
void claim_content(struct search *search, const struct content *content);

/* The first unclaimed cell from CELL on, or NO_CELL. */
uint32_t next_free_cell(const struct search *search, uint32_t cell);

/* Claims a cell and appends it to the file. */
bool take_cell(struct search *search, struct recovered *file, uint32_t cell, struct error *err);
void claim_runs(struct search *search, const run_list *runs, bool claimed);

static inline uint32_t cells_held(const struct search *search, const struct recovered *file)
{
    return (uint32_t)divide_up(runs_length(&file->content.runs), search->cell_sectors);
}

static inline uint32_t cells_wanted(const struct search *search, const struct recovered *file)
{
    return (uint32_t)divide_up(file->entry.size, cell_bytes(search));
}

/* The cell in which the file so far ends, or NO_CELL. */
uint32_t last_cell(const struct search *search, const struct recovered *file);

/* files.c. Takes over PATH, which counts from the origin's folder. The pointer is valid until the
 * next is added. ENTRY may be NULL. */
struct recovered *add_file(struct search *search, enum origin origin, char *path,
                           const struct file_entry *entry, struct error *err);
struct recovered *add_carved(struct search *search, uint64_t sector, const char *extension,
                             struct error *err);
/* Takes over PATH, as above. */
bool add_folder(struct search *search, enum origin origin, char *path, struct error *err);
void recovered_free(struct recovered *file);

/* Gives every file its final, unique path, and sorts them by it. */
bool name_files(struct recovery *recovery, struct error *err);

/* measure.c: format_measure for content in the recovery's space. Safe in several threads. */
bool measure_content(struct recovery *recovery, const struct content *content,
                     struct measurement *found, struct error *err);
void measurements_free(struct measurements *memory);

/* entries/: files that a folder or the FAT still knows of. */
bool collect_live(struct search *search, struct error *err);
void claim_main_volume(struct search *search);
bool collect_traces(struct search *search, struct error *err);
bool settle_known_extents(struct search *search, struct error *err);
/* For sorting pointers to files: deleted ones last, and otherwise the later before the earlier. */
int recovered_newest_first(const void *left, const void *right);
bool collect_stale(struct search *search, struct error *err);
bool settle_sure_extents(struct search *search, struct error *err);
/* Lets the entries that are left take starts which do not look like theirs. */
bool take_late_starts(struct search *search, struct error *err);
bool settle_other_extents(struct search *search, struct error *err);
bool collect_unfinished(struct search *search, struct error *err);
/* Gives a carved file the name of an entry that has just its start and its length. */
bool name_by_extent(struct search *search, struct error *err);
/* Whether the bytes in CELL stop just where the file's last would, with padding after them. */
bool ends_with_padding(const struct search *search, const struct recovered *file, uint32_t cell,
                       bool *yes, struct error *err);
/* Whether the end mark of its extension's format lies where the file would end in one run. */
bool ends_in_place(const struct search *search, const struct recovered *file, bool *yes,
                   struct error *err);
bool name_from_loose_folders(struct search *search, struct error *err);
bool list_lost_chains(struct search *search, struct error *err);
/* Completes a file from a lost chain of just the length that it lacks, if there is one. */
bool complete_from_lost_chain(struct search *search, struct recovered *file, struct error *err);
/* These make orphans of unclaimed lost chains: first those that cannot be part of an unsettled
 * file, and later the rest. */
bool collect_whole_lost_chains(struct search *search, struct error *err);
bool collect_other_lost_chains(struct search *search, struct error *err);

/* assemble/ and verdict.c */
bool assemble_clips(struct search *search, struct error *err);
bool assemble_pictures(struct search *search, struct error *err);
bool judge_files(struct recovery *recovery, struct error *err);
/* For a file whose content has changed since it was judged. */
bool judge_again(struct recovery *recovery, struct recovered *file, struct error *err);

/* tails.c: notes that only the first KNOWN bytes of an unfinished recording are sure to be its own.
 * KNOWN is a whole number of sectors. */
void mark_tail(struct recovered *file, uint64_t known);

/* carve/ */
/* Whether the files that start off the search's grid lie on another. */
bool infer_earlier_grid(const struct search *search, uint64_t *origin, uint32_t *cell_sectors);
/* Files that lie in one run: first those that cannot be a film's frames, and later the rest. */
bool carve_sure_runs(struct search *search, struct error *err);
bool carve_whole_runs(struct search *search, struct error *err);
bool carve(struct search *search, struct error *err);
enum { CARVING_WORK = 8 }; /* in sizes of the image; honest files need about two passes */
/* LENGTH, rounded up to the end of the cell, or off the grid to that of the sector. */
uint64_t bytes_to_end_of_cell(const struct search *search, uint64_t first, uint64_t length);
/* For a file with no entry, whose structure ends at LENGTH and whose content reaches to
 * the end of that cell. Decides whether the bytes between are padding or a trailer. */
bool end_at_padding(struct recovered *file, const struct format *format, uint64_t length,
                    struct error *err);
