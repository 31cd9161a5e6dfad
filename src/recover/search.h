/* The search of one volume, or of a whole image that has none.
 *
 * A search cuts its part of the space (space.h) into cells, which are numbered from 0. A cell is
 * the least that a file can be given: a cluster if there is a volume, an erase block in a dump
 * whose blocks have lost their order, and otherwise a size inferred from where files start.
 *
 * Each cell is either claimed or free. The steps of a recovery run from the surest to the least
 * sure, and each claims the cells that it can account for, so a guess never takes a cell from a
 * file with better evidence. "Free" therefore means that no step has claimed the cell yet, whatever
 * the file system says of it.
 *
 * This header has the cells and the claims. The steps are in entries/, carve/ and assemble/, and
 * recovery.c has their order. */
#pragma once

#include "recover/recovery.h"

#define NO_CELL UINT32_MAX

/* A sector that begins as files of some format do. */
struct file_start {
    uint64_t sector;
    const struct format *format;
    uint64_t valid_length; /* Of the file, if the first pass found it valid in one run; else 0. */
};

/* A chain that the volume records, but that no live entry points at. */
struct lost_chain {
    uint32_t cell;   /* Its first. */
    uint32_t length; /* In cells. */
};

struct search {
    struct recovery *recovery;
    const struct volume *volume; /* NULL if there is none. */
    const char *prefix;          /* It goes before each path, and is empty for the main volume. */
    size_t first_file; /* The recovery's files from this index on belong to this search. */

    uint64_t origin; /* The sector at which cell 0 starts. */
    uint32_t cell_sectors;
    uint32_t cells;
    bool shuffled;     /* Neighbouring cells have nothing to do with each other. */
    uint64_t *claimed; /* A bit for each cell. */

    /* What search_survey saw in the cells that were free at the time. */
    uint8_t *traits;             /* Bits of `enum trait`, by cell. */
    uint8_t *marks[MAX_FORMATS]; /* By format and then by cell; NULL for a format without marks. */
    VEC(struct file_start) starts; /* In order, and without those that may lie within a file. */

    VEC(struct lost_chain) lost_chains; /* Sorted by length, and then by cell. */
};

/* Opens a search whose cells are all free, and end at sector END. VOLUME may be NULL. */
bool search_open(struct search *search, struct recovery *recovery, const struct volume *volume,
                 uint64_t end, struct error *err);

/* Opens a search without a volume, on cells of so many sectors from ORIGIN. */
bool search_open_grid(struct search *search, struct recovery *recovery, uint64_t origin,
                      uint32_t cell_sectors, uint64_t end, struct error *err);
void search_close(struct search *search);

/* Reads the free cells once, and fills in `traits`, `marks` and `starts`. It does nothing if the
 * first pass (pass.h) has done that. */
bool search_survey(struct search *search, struct error *err);

/* The parts of search_survey, for a caller that reads the cells itself and adds to `starts`. BYTES
 * are the surveyed_sectors of a free cell. Several threads may survey different cells at once. */
bool survey_begin(struct search *search, struct error *err);
void survey_cell(struct search *search, uint32_t cell, const uint8_t *bytes);
void survey_end(struct search *search);

/* How much of each cell the survey looks at. Of a huge one, the start is enough. */
static inline uint32_t surveyed_sectors(const struct search *search)
{
    return MIN(search->cell_sectors, BATCH_SECTORS);
}

/* Whether the files that start off the search's grid lie on another, and if so on which. */
bool search_infer_earlier_grid(const struct search *search, uint64_t *origin,
                               uint32_t *cell_sectors);

/* Where a cell starts. */
static inline uint64_t cell_sector(const struct search *search, uint32_t cell)
{
    return search->origin + (uint64_t)cell * search->cell_sectors;
}

/* The cell that holds a sector, or NO_CELL. */
static inline uint32_t sector_cell(const struct search *search, uint64_t sector)
{
    if (sector < search->origin)
        return NO_CELL;
    uint64_t cell = (sector - search->origin) / search->cell_sectors;
    return cell < search->cells ? (uint32_t)cell : NO_CELL;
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

/* CELL may be any number. One that is beyond the search, as NO_CELL is, is not free. */
static inline bool cell_is_free(const struct search *search, uint32_t cell)
{
    return cell < search->cells && !bitmap_get(search->claimed, cell);
}

/* The cell that is this cluster, or NO_CELL. The search must have a volume. */
static inline uint32_t cluster_cell(const struct search *search, uint32_t cluster)
{
    return grid_has(search->volume->layout.grid, cluster) && cluster - FIRST_CLUSTER < search->cells
               ? cluster - FIRST_CLUSTER
               : NO_CELL;
}

/* Visits the files that this search has found. None may be added meanwhile. */
#define search_each_file(file, search)                                                             \
    for (struct recovered * (file) = (search)->recovery->files.items + (search)->first_file;       \
         (file) < (search)->recovery->files.items + (search)->recovery->files.count; (file)++)

/* How many cells the file has been given so far, missing ones included. */
static inline uint32_t cells_held(const struct search *search, const struct recovered *file)
{
    return (uint32_t)divide_up(runs_length(&file->content.runs), search->cell_sectors);
}

/* How many cells the size in its entry calls for. A size that would need more than any search has
 * is capped, so that the count neither wraps nor overflows when a cell's number is added to it. */
static inline uint32_t cells_wanted(const struct search *search, const struct recovered *file)
{
    return (uint32_t)MIN(divide_up(file->entry.size, cell_bytes(search)), INT32_MAX);
}

static inline uint32_t cells_lacking(const struct search *search, const struct recovered *file)
{
    return cells_wanted(search, file) - cells_held(search, file);
}

/* The cell in which the file so far ends, or NO_CELL. */
uint32_t search_last_cell(const struct search *search, const struct recovered *file);

/* The first free cell from CELL on, or NO_CELL. */
uint32_t search_next_free_cell(const struct search *search, uint32_t cell);

/* Appends to RUNS up to MOST free cells from CELL on, without claiming them. With IN_ONE_RUN it
 * stops at the first claimed cell, and otherwise it steps over those. */
bool search_append_free_cells(const struct search *search, uint32_t cell, uint64_t most,
                              bool in_one_run, run_list *runs, struct error *err);

/* Claims a cell and appends it to the file. */
bool search_take_cell(struct search *search, struct recovered *file, uint32_t cell,
                      struct error *err);

/* Claims the cells of RUNS, or frees them again if CLAIMED is false. */
void search_claim_runs(struct search *search, const run_list *runs, bool claimed);

/* Claims each cell that holds a byte of CONTENT, on whatever grid that lies. */
void search_claim_content(struct search *search, const struct content *content);
