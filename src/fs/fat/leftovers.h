/* Telling the clusters that a crash of ssmfs left from those that anyone else did.
 *
 * A lost chain may be the only trace of a recording that a power cut ended, so it is freed only on
 * proof. The proof is a mark on each of its clusters (fat_table_announce), or a signed end
 * (fat_table_sign). How the copies of the FAT differ proves nothing, since any system can stop
 * between the two.
 *
 * Marks can outlive their meaning: a device that has had the card since the crash sees only the
 * first copy, and may have taken marked clusters for itself. So a chain is not ours if any part of
 * it lacks the proof, or if no write of ours could have left its sector of the FAT as it is. */
#pragma once

#include "fs/fat/table.h"

/* Fills table->leftovers. It needs table->copies, with every chain chosen. */
bool leftovers_find(struct fat_table *table, const uint32_t *owners, struct error *err);
