/* Combining several plain images of one card, each of which may lack other sectors.
 *
 * The reads are gone through once, side by side. Each sector is put to a vote (sector_vote.h), and
 * its surroundings may show that the winner only fills a gap (shared_gaps.h). Whatever stays in
 * doubt is listed in the output's mapfile. */
#pragma once

#include "card/export.h"
#include "repair/sector_vote.h"

/* Writes the result to EXPORTER and reads it back, but does not commit it. SECTORS starts zeroed,
 * and counts the sectors by where they came from. Images of different cards are refused. */
bool merge_plain(const struct card *reads, size_t count, struct exporter *exporter,
                 uint64_t sectors[SECTOR_SOURCES], struct error *err);
