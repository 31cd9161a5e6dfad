/* Combining several plain images of one card, each of which may lack other sectors. */
#pragma once

#include "card/export.h"
#include "repair/sector_vote.h"

/* Counts the sectors by where they came from, and refuses images of different cards. */
bool merge_plain(const struct card *reads, size_t count, struct exporter *exporter,
                 uint64_t sectors[SECTOR_SOURCES], struct error *err);
