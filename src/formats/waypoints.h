/* How a file format tells where the pieces of a file lie, if most of its bytes look like noise.
 *
 * A waypoint is a field whose offset in the file is known beforehand, and whose value would hardly
 * be there by chance: the head of a box, say, or the length at the start of a frame. The cell that
 * holds one can be picked out among many. A cell that holds none is blind.
 *
 * A route leads from one waypoint to the next, in the order of their offsets, and a bearing says
 * how far along a route one has come. A format has two routes:
 *
 * - The outline leads from the file's start through its index. The format then reads that index
 *   into a chart, which gives the place of each frame.
 * - The body leads through the frames, by that chart.
 *
 * Blind cells are mostly placed by elimination. Where that leaves a choice, the format says what
 * such a cell must look like, and as a last resort appraises a choice by decoding.
 *
 * The search itself is in recover/assemble/tracing.h, and knows no format. */
#pragma once

#include "formats/format.h"

#define NO_WAYPOINT UINT64_MAX

/* What the waypoints in a cell say of it, from least to most. */
enum fit {
    FIT_REFUTED, /* One is not there. */
    FIT_BLIND,   /* None could be checked. */
    FIT_ALONE,   /* One is there, but so it might be in another file from the same device. */
    FIT_CHAINED, /* One is there, and gives the place of the next, which may yet bear it out. */
    FIT_SURE,    /* Chance would not give this. It bears out the chained cells before it too. */
};

enum { BEARING_SLOTS = 12 };

/* A route begins with a bearing of zeros. */
struct bearing {
    uint64_t next;                 /* The offset of the next waypoint, or NO_WAYPOINT. */
    uint64_t slots[BEARING_SLOTS]; /* For the route, which names them with an enum. */
};

/* What the index says. A format's own struct begins with this one. */
struct chart {
    uint64_t length; /* The file has at least so many bytes. */
    uint64_t memory; /* About how many bytes the chart takes up. */

    /* The format's continuation can measure a seam anywhere in it, so nothing need be guessed. */
    bool has_seams;
};

enum charting {
    CHART_READ,
    CHART_BROKEN, /* The index contradicts itself, so some of its cells are not its own. */
    CHART_USELESS /* It lists nothing that has waypoints. */
};

struct route {
    /* Required: checks the waypoints from the bearing's next up to END, where a cell ends, and
     * moves the bearing past them. The window holds that cell, and then whatever follows it on the
     * card. CHART is NULL for the outline. After FIT_REFUTED the bearing is of no use. */
    enum fit (*probe)(const struct chart *chart, struct bearing *bearing, struct window *window,
                      uint64_t end);

    /* Required for the body: sets the bearing to the first waypoint from OFFSET on that can be
     * checked without those before it. */
    void (*skip)(const struct chart *chart, struct bearing *bearing, uint64_t offset);
};

/* What a whole cell could be the inside of. It may be several of these, or none. */
enum look {
    LOOK_CODED = 0x01,   /* Compressed by an entropy coder. */
    LOOK_STUFFED = 0x02, /* The scan of a JPEG. */
    LOOK_PLAIN = 0x04,   /* Uncompressed samples. */
};

/* From worst to best. */
enum finding_of_appraisal { APPRAISED_FLAWED, APPRAISED_UNKNOWN, APPRAISED_SOUND };

struct appraisal {
    enum finding_of_appraisal finding;

    /* If it is flawed: how far decoding came, by any measure that grows along the file. */
    uint64_t progress;

    uint64_t work; /* How many bytes were decoded. */
};

struct codec;

/* A question about the bytes from `start` up to `end`, which lie between two waypoints. */
struct inquiry {
    const struct chart *chart;
    struct window *window; /* It holds the file's start, and what lies around those bytes. */
    uint64_t start, end;
    struct codec *codec;
};

/* All members are required. */
struct waypoints {
    struct route outline, body;

    /* The window holds the cells of the outline. *CHART is set only for CHART_READ. */
    enum charting (*read_chart)(struct window *window, struct chart **chart);
    void (*free_chart)(struct chart *chart);

    /* The look that the bytes from START up to END should have, or 0 if any would do. */
    uint8_t (*wanted_look)(const struct chart *chart, uint64_t start, uint64_t end);

    /* Decodes what the bytes are part of. */
    struct appraisal (*appraise)(const struct inquiry *inquiry);

    /* For bytes that were appraised as flawed: an offset before which a wrong one lies. It need be
     * no more exact than STEP. It adds to *WORK as an appraisal would. */
    uint64_t (*locate_flaw)(const struct inquiry *inquiry, uint32_t step, uint64_t *work);
};

/* The waypoints of FORMAT, which may be NULL, or NULL if it has none. */
const struct waypoints *waypoints_of(const struct format *format);

/* The bits of `enum look` for all of the window's source. */
uint8_t waypoints_look(struct window *window);
