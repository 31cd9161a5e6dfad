/* Making sure that an address reaches the page that it is meant to.
 *
 * A page from the wrong address has a perfect ECC, so nothing in a dump would show the mistake.
 * Three things are therefore tested on the card itself, before any of it is kept:
 *
 * - How far apart its blocks lie, where the sources on a reader disagree (stride.c).
 * - That each bit of a block's number matters, and no part of the card mirrors another.
 * - That the upper half answers, if the card is larger than such a reader is known to take.
 *
 * What the card's content cannot settle is refused. */
#pragma once

#include "base/progress.h"
#include "reader/reader.h"

/* Also gives the reader its first witness, unless the card is blank. */
bool addressing_settle(struct reader *reader, struct progress *progress, struct error *err);

/* stride.c: sets the `block_stride` of a reader that has none. */
bool stride_settle(struct reader *reader, struct progress *progress, struct error *err);
