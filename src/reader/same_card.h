/* Whether an unfinished dump is of the card that is now in the reader, as that card is now.
 *
 * A card has no serial number that these readers give, so its content has to tell. The first page
 * of every block that the dump holds is read again, which shows any block that has been written,
 * moved or erased since. Two cards can be alike in those, so some blocks are compared whole: the
 * first few that hold data, and those of the FAT and the root folder. */
#pragma once

#include "reader/dump_file.h"
#include "reader/reader.h"

/* Fails with EEXIST, and the reason, if it is not. */
bool check_same_card(struct reader *reader, const struct dump_file *file, struct progress *progress,
                     struct error *err);
