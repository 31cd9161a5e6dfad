/* The first pass takes the card a stretch at a time. Stretches are read strictly in order, since
 * the hash needs that. Each is then examined, which several threads may do at once. */
#pragma once

#include "recover/pass/inputs.h"
#include "recover/search.h"

enum { STRETCH_SECTORS = 8 * BATCH_SECTORS };

/* A cell that begins in a stretch may end beyond it, so up to a batch more is read. */
enum { MOST_SECTORS_HELD = STRETCH_SECTORS + BATCH_SECTORS };

struct stretch {
    uint64_t first; /* Its first sector. */
    size_t count;   /* Of sectors, without those of the next stretch. */
    bool is_hole;   /* It is known to be zeros, and was not read. */
    uint8_t data[MOST_SECTORS_HELD * SECTOR_SIZE];
    enum health health[MOST_SECTORS_HELD];

    /* The files that start in its free cells, as stretch_examine found them. */
    struct file_start starts[STRETCH_SECTORS];
    size_t start_count;
};

/* Reads the stretch at sector FIRST, notes its health, and brings the hashes up to its end. */
bool stretch_read(struct stretch *stretch, uint64_t first, const struct search *search,
                  struct input_hashing *hashing, struct error *err);

/* Fills in `starts`, and the stretch's part of the survey and of the sightings. */
void stretch_examine(struct stretch *stretch, struct search *search);

/* sightings.c: makes room for the sightings, and notes those of one sector. A sector IS_UNOWNED if
 * no live file or folder has it. The result is the format of a file that surely starts there. */
bool sightings_open(struct recovery *recovery, struct error *err);
const struct format *sightings_note(struct recovery *recovery, uint64_t sector,
                                    const uint8_t *bytes, bool is_unowned);
