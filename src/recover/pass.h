/* The first pass over the card.
 *
 * A card may be far larger than the host's cache, and its reader slow, so what counts is how often
 * it is read. A recovery reads it twice. This pass reads all of it in order, and learns what the
 * later steps will ask:
 *
 * - the hash of each input file, and the health of each sector;
 * - what each free cell looks like (the survey of search.h);
 * - where files and folders seem to start (the sightings of recovery.h);
 * - how long and how sound each file is that starts in a free cell (measure.h).
 *
 * The second pass reads each file once more, to hash, judge and write it (stream.h). Between the
 * two, only the search for fragments reads much. */
#pragma once

#include "recover/search.h"

/* Takes the place of both check_card and search_survey. The cells that live files and folders own
 * must have been claimed. */
bool first_pass(struct search *search, struct error *err);

/* The first sector from FIRST on at which a file could start, or END if none does before that. */
uint64_t next_signature(const struct recovery *recovery, uint64_t first, uint64_t end);

/* Asks the file system at SYSTEM_INDEX in the table for the layout of a format that the card had
 * before its main volume. Only those parts of the card are read in which the pass saw something.
 * LAYOUT stays zeroed if there is none. */
bool infer_earlier_layout(struct recovery *recovery, size_t system_index,
                          struct volume_layout *layout, struct error *err);
