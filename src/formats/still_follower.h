/* Weighing how well a cell continues a still picture.
 *
 * A follower has been given a file's first cells. Offering it one more makes a new follower and
 * leaves the old one as it was, so a search can keep many explanations of a file at once. The
 * evidence for a cell is of three kinds, from the strongest to the weakest:
 *
 * - A JPEG decodes through it. That may be the file's own picture, a preview or a tile.
 * - It has a waypoint in the place that the map (still_map.h) predicts: the length of a tile's NAL
 *   unit, the start of a JPEG, or the head of a box or a chunk.
 * - It is like what came before: its pixels are like the row above, or its bytes are about as
 *   frequent as those of the last cell.
 *
 * The evidence is summed up as a cost, which is roughly the negative logarithm of a likelihood. A
 * cell that is more likely the file's own than not has a negative one. */
#pragma once

#include "formats/picture_follower.h"
#include "formats/still_map.h"

enum { BYTE_VALUES = 256 };

/* How often each value occurs in some bytes. */
struct byte_counts {
    uint32_t total;
    uint32_t counts[BYTE_VALUES];
};

/* A cell, with what can be said of it whichever file it belongs to. */
struct still_cell {
    const uint8_t *bytes;
    size_t size;
    struct byte_counts counts;
    bool is_stuffed;        /* It has 00 after each FF, as the scan of a JPEG has. */
    bool has_picture_start; /* The signature of a JPEG lies somewhere in it. */

    /* Its cost in a file of which nothing is known but that it had the cell before. */
    float cost_in_any_file;
};

/* Replaces CELL, which is zeros or the cell before, by the next. That borrows the BYTES. */
void still_cell_describe(struct still_cell *cell, const uint8_t *bytes, size_t size);

struct still_follower {
    const struct still_map *map;
    uint64_t position; /* How many bytes it has taken. */
    uint64_t length;   /* Of the file, or 0 while that is not known. */

    size_t next_region; /* The first whose waypoints have not all been checked. */
    uint64_t next_unit; /* The offset of that region's next NAL unit, or 0 for its first. */
    uint64_t next_head; /* The offset of the top level's next head, or UINT64_MAX. */

    struct picture_follower *picture; /* The JPEG in which the bytes so far end, or NULL. */
    bool is_in_first_picture;
    struct further_parts parts; /* They are known once that picture has ended. */

    struct byte_counts last_counts;
    float usual_step; /* Between rows of pixels, or 0 if none has been measured. */
};

struct still_fit {
    bool is_refuted; /* The cell cannot come next. Of the other members, only `work` is set. */
    float cost;
    bool is_vouched; /* Decoding or a waypoint speaks for the cell. */

    /* How well a JPEG goes on here, on the scale of continuation.h. SCORE_NONE if none decodes. */
    float seam;
    bool seam_goes_on; /* The next cell will be compared with pixels from before this one. */

    /* Nothing that is checked runs on from the last cell into this one, so a similar file's cells
     * would have passed on either side. */
    bool is_loose;

    uint64_t work; /* How many bytes were decoded, or something that takes as long. */
};

/* A follower that has no cells yet. LENGTH may be 0. It borrows MAP. */
struct still_follower still_follower_start(const struct still_map *map, uint64_t length);
void still_follower_close(struct still_follower *follower);

static inline bool still_follower_is_complete(const struct still_follower *follower)
{
    return follower->length && follower->position >= follower->length;
}

/* Whether the file has declared that a JPEG of its own starts with its next cell. */
bool still_follower_expects_picture(const struct still_follower *follower);

/* Makes NEXT follow on from FOLLOWER through CELL. The window's source is the file up to the end of
 * that cell, and tells if the host has failed. NEXT always needs closing. */
struct still_fit still_follower_offer(const struct still_follower *follower,
                                      const struct still_cell *cell, struct window *window,
                                      struct still_follower *next);

/* What some waypoints have shown. From worst to best, except that MARKS_NONE says nothing. */
enum marks_found {
    MARKS_NONE,
    MARKS_REFUTED, /* One is missing without which the file cannot be valid. */
    MARKS_MISSED,  /* One is missing, but the map may be wrong about it. */
    MARKS_FOUND,
};

/* Checks the follower's next waypoints, as far as the window's source goes, and moves past them. */
enum marks_found still_check_waypoints(struct still_follower *follower, struct window *window);
