/* The spool holds mended copies until they are written, and is read as a disk.
 *
 * A copy's new head and tail are kept in a nameless file. What lies between them is only noted, and
 * is read from the damaged file when it is wanted, so a film of gigabytes takes no room here. */
#pragma once

#include "formats/mending.h"

struct spool_piece {
    uint64_t start;               /* In the spool. */
    const struct content *source; /* NULL if the part's offset is in the nameless file. */
    struct copy_part part;
};

/* It starts as zeros, and must not move. */
struct spool {
    struct disk disk;
    struct store store;
    VEC(struct spool_piece) pieces; /* By their starts. */
};

void spool_close(struct spool *spool);

/* Adds the copy that MENDING describes, whose source must outlive the spool. *RUN gets the copy's
 * sectors, and *SIZE its bytes. Only one thread may add at a time, and none may read meanwhile. */
bool spool_add(struct spool *spool, const struct mending *mending, struct run *run, uint64_t *size,
               struct error *err);

/* The bytes of a copy. The result borrows RUN, and needs no closing. */
struct content spool_content(const struct spool *spool, const struct run *run, uint64_t size);
