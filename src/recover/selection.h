/* Asking a recovery for only some of its files.
 *
 * A selection names origins, and kinds of file. A file is wanted if it has one of those origins and
 * is of one of those kinds; where none is named, any will do. The search is the same whatever is
 * selected, since the other files still account for their cells. They are just not read again. */
#pragma once

#include "base/error.h"

struct recovery;

/* A zeroed one selects everything. */
struct selection {
    const char *text; /* As the user gave it. */
    unsigned origins; /* A bit for each `enum origin`. */
    unsigned kinds;   /* A bit for each kind in selection.c. */
};

/* TEXT is a list of words with commas between them, or NULL. SELECTION borrows it. */
bool selection_parse(struct selection *selection, const char *text, struct error *err);

/* Drops the files, the lost names and the empty folders that the recovery's selection leaves out.
 */
bool recovery_select(struct recovery *recovery, struct error *err);
