/* One search for the next cell of one partial file.
 *
 * ranking.c decides which cells are worth trying, from the neighbour alone to the whole pool, and
 * lists them as candidates. trials.c has the format try each, and keeps the best few. */
#pragma once

#include "recover/assemble/assembly.h"

/* A file's next cell is usually among so many free ones after its last. */
enum { NEAR_CELLS = 128 };

struct ranking {
    struct assembly *assembly;
    struct partial *partial; /* The results go into its `ranked`. */
    const uint64_t *held;    /* If not NULL, the cells in this bitmap are tried, not free ones. */

    /* Both are NO_CELL if the order of the cells says nothing. */
    uint32_t adjacent;  /* The cell right after the file's last, whether or not it is free. */
    uint32_t next_free; /* The first free cell after the file's last. */

    number_list candidates;
    bool charges_distance; /* A candidate's place in the list is its distance, and has a cost. */
    _Atomic uint64_t work; /* What the trials of the candidates have cost, in all threads. */
};

/* Whether the cell is available, is not banned, and has marks that the format admits. CELL may be
 * NO_CELL. */
bool ranking_allows(const struct ranking *ranking, uint32_t cell);

/* Scores one cell by its content alone, without regard to where it lies. TRIAL is scratch. */
bool ranking_score_cell(const struct ranking *ranking, uint32_t cell, enum trial_depth depth,
                        struct decoder *trial, float *score, struct error *err);

/* A seam is only the start of a cell. This tells whether the rest of it decodes too. */
bool ranking_verify_cell(const struct ranking *ranking, uint32_t cell, bool *decodes,
                         struct error *err);

/* Scores all the candidates, and makes the best the file's ranked cells. None is ranked once the
 * effort has run out. */
bool ranking_try_candidates(struct ranking *ranking, struct error *err);
