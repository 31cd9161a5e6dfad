/* Finding the pieces of files by their waypoints (formats/waypoints.h) and by elimination.
 *
 * A trail is a file that is being traced: a list of its cells, in which those that have not been
 * found yet are NO_CELL. Trails whose cells lie among each other make up a group, which is settled
 * as a whole:
 *
 * 1. anchors.c follows each trail's routes. A cell in which a waypoint is found is an anchor. It is
 *    sought from the place that it would have if the file had not jumped since the last one.
 * 2. gaps.c lists the gaps, which are the stretches of blind cells between anchors. A gap's cells
 *    must be among the free ones between its two anchors, which are its candidates, apart from any
 *    file that lies there in one piece. Most gaps have just as many candidates as they need. The
 *    others are filled in the order of their ends, so that what one file leaves of a stretch is
 *    there for the other that was written with it.
 * 3. choice.c finds the simplest way to fill such a gap, and whether another is conceivable.
 * 4. If one is, revise.c has the format appraise the choice, and seeks a better one if it must.
 *
 * tracing.c forms the groups, and turns their trails into recovered files. */
#pragma once

#include "base/bounds.h"
#include "codec/codec.h"
#include "formats/waypoints.h"
#include "formats/window.h"
#include "recover/assemble/ordered.h"

/* The end of a file that has no anchor there is sought among so many more bytes than it lacks. */
#define OPEN_END_REACH (4 * MIB)

struct trail {
    struct beginning beginning;
    const struct waypoints *waypoints;
    struct chart *chart;
    uint64_t length; /* In bytes: the entry's size, or else the chart's length. */

    number_list cells;
    size_t given;       /* So many of the first cells were known beforehand. */
    number_list missed; /* Ascending: the indexes of the cells whose waypoints were not found. */
    uint64_t probes_left;

    bool misfits_entry;      /* It does not have the size that its entry gives. */
    bool in_doubt;           /* The cells of some gap were guessed. */
    uint32_t vain_revisions; /* So many in a row have found no choice that decodes. */

    /* Its gaps that are still open, as indexes among the group's. */
    size_t next_gap, gaps_end;
};

struct gap {
    struct trail *trail;
    uint32_t index, count; /* Of its cells within the file. */
    uint64_t from, to;     /* The places after the anchor before it, and of the one after it. */
    bool is_open_ended;    /* There is no anchor after it, and `to` only limits the search. */

    /* It and the gaps with which it shares candidates need all of those between them. */
    bool is_tight;
};

struct tracing {
    struct search *search;
    VEC(struct trail) trails; /* The present group. */
    VEC(struct gap) gaps;     /* Trail by trail, and in order within each. */
    number_list reserved;     /* Other files' cells, which are claimed until the group is done. */

    /* In cells: the shortest run of the group so far, among so many. */
    uint32_t shortest_run;
    uint32_t runs_seen;

    /* Work is counted in cells probed and in bytes, which are the same on every run. */
    uint64_t probes_left;
    uint64_t measuring_left;
    uint64_t decoding_left;

    uint8_t *looks; /* By cell, what choice.c remembers. */
    struct codec codec;
    struct window window; /* Scratch memory. */
};

/* The scratch window, emptied and laid over SOURCE. */
static inline struct window *tracing_window(struct tracing *tracing, const struct content *source,
                                            struct error *err)
{
    struct window *window = &tracing->window;
    window->source = source;
    window->err = err;
    window->failed = false;
    window->size = 0;
    window->effort = 0;
    return window;
}

static inline struct disk *tracing_disk(const struct tracing *tracing)
{
    return &tracing->search->recovery->space.disk;
}

/* Claims CELL as the trail's cell number INDEX. */
static inline void trail_take(struct tracing *tracing, struct trail *trail, size_t index,
                              uint32_t cell)
{
    trail->cells.items[index] = cell;
    bitmap_put(tracing->search->claimed, cell, true);
}

/* anchors.c: reads the trail's chart and claims its anchors. If there is no chart to be had, that
 * member stays NULL and nothing is claimed. */
bool trail_find_anchors(struct tracing *tracing, struct trail *trail, struct error *err);

/* gaps.c: fills the gaps of the group's trails. A cell that cannot be found stays NO_CELL. */
bool tracing_fill_gaps(struct tracing *tracing, struct error *err);

/* The ways to fill one gap. Each of its cells is the candidate whose number is the cell's own
 * within the gap, plus a shift. The shifts never fall, and none exceeds the slack. */
struct choice {
    struct tracing *tracing;
    const struct gap *gap;
    VEC(uint64_t) candidates; /* Their places, ascending. */
    uint32_t slack;           /* How many more there are than the gap needs. */
    uint32_t *shifts;         /* One for each cell of the gap. */
    bool is_proven;
};

static inline uint32_t choice_cell(const struct choice *choice, uint32_t number, uint32_t shift)
{
    return place_cell(choice->tracing->search, choice->candidates.items[number + shift]);
}

/* choice.c */

/* Sets the shifts to the simplest explanation, and `is_proven` if the counts allow no other. */
bool choice_make(struct choice *choice, struct error *err);

/* Whether the gap's cell NUMBER, with this SHIFT, would look wrong. It is known only after
 * choice_make has failed to prove its choice. */
bool choice_looks_wrong(const struct choice *choice, uint32_t number, uint32_t shift);

/* revise.c: replaces a choice that does not decode by one that does, if it can find one, and sets
 * `is_proven` if decoding bears the result out. */
bool choice_revise(struct choice *choice, struct error *err);
