/* Telling apart the recordings of plain samples that were written at the same time.
 *
 * A track is such a file. Its header gives its length, and what kind of samples lie at each place.
 * A card gives out its free cells in rising order, so only each cell's owner is unknown: it is one
 * of the tracks that have begun, or nobody. The cells that a track gets in a row are a turn.
 *
 * One sweep over the free cells settles all the tracks together. It keeps the few best accounts of
 * the cells so far, and tries each next cell in each account for each owner. An account's cost adds
 * up the evidence against it (formats/sound.h), so a join that is unclear when it is met can be
 * decided by a later one, or by where the files end.
 *
 * - tracks.c finds the tracks, and turns the best account into files.
 * - sweep.c keeps the accounts.
 * - costs.c says what each choice costs.
 * - one_run.c keeps a file that lies in one piece from being taken apart.
 * - listener.c reads cells as the samples of a track, and remembers their edges.
 *
 * docs/sound.md gives the measured rates. */
#pragma once

#include "formats/sound.h"
#include "recover/search.h"

/* The `file` of a track that is not yet among the recovery's files. */
#define NO_FILE SIZE_MAX

struct track {
    size_t file; /* The index of the file that has its first cell. */
    struct sound_layout layout;
    uint32_t first;        /* Its first cell. */
    uint32_t header_cells; /* So many from there on hold its header, and are surely its own. */
    uint32_t cells;        /* How many it needs in all. */
    bool is_noisy;         /* Even its first samples look like random bytes. */
    bool has_free_run;     /* Before the sweep, nothing kept it from lying in one run. */

    run_list runs; /* The cells that the sweep has given it, in sectors. */
};

typedef VEC(struct track) track_list;

static inline bool track_is_complete(const struct search *search, const struct track *track)
{
    return runs_length(&track->runs) == (uint64_t)track->cells * search->cell_sectors;
}

/* listener.c */

enum { REMEMBERED_EDGES = 256, REMEMBERED_JOINS = 1024 };

/* All that an edge depends on. It has no padding, so that it can be compared as bytes. */
struct edge_key {
    uint32_t cell;
    uint32_t from, to; /* The bytes of the cell that are samples. */
    uint32_t phase;    /* How far into a frame the first of them is. */
    uint32_t side;
    struct pcm pcm;
};

struct heard_edge {
    struct edge_key key;
    struct sound_edge *edge;
    bool is_foreign;
    uint64_t serial; /* No other edge has had it. */
    uint64_t last_use;
};

struct heard_join {
    uint64_t before, after; /* The serials of its edges. */
    double evidence;
};

/* After a failure it answers 0 to everything, and `failed` is set. */
struct listener {
    const struct search *search;
    struct error *err;
    bool failed;
    uint64_t work; /* About how many bytes it has looked at. */

    uint32_t cell_in_buffer;
    uint8_t *buffer;
    enum health *health;

    uint64_t clock; /* It counts the uses of edges. */
    struct heard_edge edges[REMEMBERED_EDGES];
    struct heard_join joins[REMEMBERED_JOINS];
};

/* Gives NULL on failure. */
struct listener *listener_open(const struct search *search, struct error *err);
void listener_close(struct listener **listener);

/* In these, CELL is tried as number POSITION of the track's cells, counted from 0. */

/* The evidence that the track's sound goes on from the cell BEFORE into CELL. */
double listen_to_join(struct listener *listener, const struct track *track, uint32_t position,
                      uint32_t before, uint32_t cell);

/* Whether the cell has plainly no samples of the track's kind there. */
bool listen_for_foreign(struct listener *listener, const struct track *track, uint32_t position,
                        uint32_t cell);

/* The evidence from what follows the samples and the file, if either ends in the cell. */
double listen_to_end(struct listener *listener, const struct track *track, uint32_t position,
                     uint32_t cell);

/* one_run.c */

/* Whether the cells that would follow the track's header in one run are free, and start no file. */
bool track_run_is_free(const struct search *search, const struct track *track);

enum run_finding { RUN_STANDS, RUN_IS_DISPUTED, RUN_FALLS };

/* What the content says of that run, where the sweep's result departs from it. */
enum run_finding track_weigh_run(struct listener *listener, const struct track *track);

/* costs.c */

/* So many tracks can be open at once. Each has a slot, and NOBODY owns what is none of theirs. */
enum { MOST_SLOTS = 32, NOBODY = MOST_SLOTS };

/* How far one track has come in an account. */
struct progress_of_track {
    uint32_t cells;
    uint32_t last;      /* The latest of them. */
    uint32_t last_turn; /* The length of its latest finished turn, or 0. */
};

/* One way to share out the cells so far. */
struct account {
    double cost;
    uint32_t owner;     /* The slot that has the latest cell, or NOBODY. */
    uint32_t turn;      /* How many cells it has had in a row, apart from those of a bare header. */
    uint32_t last_turn; /* The length of the latest finished turn of any track, or 0. */
    uint32_t streak;    /* How many turns in a row have been of the length that was expected. */
    struct progress_of_track slots[MOST_SLOTS];

    /* For sweep.c. */
    uint32_t run_cells; /* How many of the owner's latest cells are not yet in `history`. */
    uint32_t history;   /* The latest of its runs before those. */
};

/* What the accounts are asked about. */
struct step_of_sweep {
    struct listener *listener;
    struct track *tracks[MOST_SLOTS]; /* NULL in a slot that is free. */
    uint32_t cell;
    uint32_t previous; /* The cell that was shared out before it. */
};

/* Whether the slot has a track that still lacks cells in this account. */
static inline bool account_wants(const struct account *account, const struct step_of_sweep *step,
                                 uint32_t slot)
{
    return slot != NOBODY && step->tracks[slot] &&
           account->slots[slot].cells < step->tracks[slot]->cells;
}

/* Fills in the cost of giving the step's cell to each slot, and to NOBODY. It is infinite for a
 * slot that cannot have it. */
void cost_each_owner(const struct account *account, const struct step_of_sweep *step,
                     double costs[MOST_SLOTS + 1]);

/* Notes the length of the owner's turn, which has just ended. */
void account_end_turn(struct account *account);

/* What it costs to leave a track without all its cells. Together with the gap that it ends in, this
 * is a little less than the worst join costs, so that no track is filled up with strangers. */
#define COST_OF_GIVING_UP 8.0

/* sweep.c */

/* Fills in the `runs` of the tracks, which are sorted by their first cells. The cells of their
 * headers are claimed, and no others are. It stops early if the recovery's effort runs out. */
bool tracks_sweep(struct listener *listener, track_list *tracks, struct error *err);
