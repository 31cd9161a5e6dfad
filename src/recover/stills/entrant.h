/* Untangling stills that were written in turns.
 *
 * A device that writes several files at once gives each the next free cells as it needs them. So
 * each file's cells lie in order, with the other files' cells between them. The files of such a
 * stretch are solved together: a cell whose bytes tell nothing goes to a file that lacks one.
 *
 * A file's one run is the cells that it would have if it lay in one piece. An entrant is a still
 * whose one run overlaps another file, and is not confirmed by anything. A jump is a place where a
 * file goes on in some other cell than the next. The entrants go through these steps:
 *
 * 1. entrants.c finds them, and maps.c reads what their headers and indexes say.
 * 2. sweep.c goes through the cells once, and finds the likeliest way to share them out.
 * 3. Where that leaves a choice within a tile of HEVC, tiles.c decodes the tile.
 * 4. results.c records the files for which there is evidence, and leaves the others as they were.
 */
#pragma once

#include "formats/still_map.h"
#include "recover/search.h"

/* The `file` of an entrant that is known only by its first cell. */
#define NO_FILE SIZE_MAX

/* No larger file is taken for a still. */
#define LARGEST_STILL (512 * MIB)

/* A layout is sure only if every other costs so much more. That is more than a further turn of two
 * files costs, which is all that speaks against a rival where the bytes say nothing. */
#define MARGIN_OF_SURE_LAYOUT 12.0F

/* The files between an entrant's pieces are sought among so many entrants on either side. */
enum { MOST_NEIGHBOURS = 8 };

/* A way to lay a file out, and what speaks for it. */
struct layout {
    run_list runs;
    uint64_t length;     /* In bytes. */
    bool is_vouched;     /* Its last run has a waypoint, a JPEG that decodes, or the padding. */
    float worst_seam;    /* Among those at its jumps, on the scale of continuation.h. */
    bool has_loose_jump; /* One lies where nothing is checked, as in a JPEG's header. */
    bool passes_strays;  /* It passes over free cells that no entrant accounts for. */
    float margin;        /* How much more the next likeliest layout costs. */
};

struct entrant {
    const struct format *format;
    size_t file;     /* Its index among the recovery's files, or NO_FILE. */
    uint32_t first;  /* Its first cell. */
    uint64_t length; /* From its entry or its header, or 0 if only following it can tell. */
    bool is_settled; /* It keeps its run, and takes no part. */
    bool is_crossed; /* Another still starts within its run. */

    struct layout layout; /* What the sweep has found. It has no runs unless it is complete. */
};

struct untangling {
    struct search *search;
    VEC(struct entrant) entrants; /* By their first cells, which all differ. */
    uint64_t *closed;             /* A bit for each cell that the entrants may not share out. */

    /* Work is counted in bytes decoded, which unlike time is the same on every run. */
    uint64_t work_left;
};

static inline struct disk *untangling_disk(const struct untangling *untangling)
{
    return &untangling->search->recovery->space.disk;
}

static inline void untangling_spend(struct untangling *untangling, uint64_t work)
{
    untangling->work_left -= MIN(untangling->work_left, work);
}

/* NULL if the entrant is known only by its first cell. */
static inline struct recovered *entrant_file(const struct search *search,
                                             const struct entrant *entrant)
{
    return entrant->file == NO_FILE ? NULL : &search->recovery->files.items[entrant->file];
}

/* entrants.c */

/* Fills `entrants`, and `closed` if there are any. */
bool untangling_list_entrants(struct untangling *untangling, struct error *err);

/* Whether a file of LENGTH bytes would end in CELL just where padding begins. */
bool length_meets_padding(const struct search *search, uint64_t length, uint32_t cell, bool *yes,
                          struct error *err);

/* maps.c */

/* MAP needs freeing even on failure. */
bool entrant_read_map(struct untangling *untangling, const struct entrant *entrant,
                      struct still_map *map, struct error *err);

/* Whether the entrant's one run lacks no waypoint, and has one at or after OFFSET in the file. */
bool entrant_run_is_marked(struct untangling *untangling, const struct entrant *entrant,
                           uint64_t offset, bool *yes, struct error *err);

/* sweep.c: sets the layout of every entrant that can be completed. */
bool untangling_sweep(struct untangling *untangling, struct error *err);

/* tiles.c: may move cells between the layouts of two entrants. */
bool untangling_check_tiles(struct untangling *untangling, struct error *err);

/* results.c */
bool untangling_record_results(struct untangling *untangling, struct error *err);
