/* A disk that can take its writes back.
 *
 * It passes every write on, and first saves what the sector held. Undoing restores the sectors in
 * the opposite order, with barriers at the same places. The disk below thus goes back through the
 * states that it came through, and a crash on the way back costs no more than one on the way out.
 *
 * The log is abandoned if it grows too large, or if a sector in doubt is overwritten, since to
 * write those bytes back would pass them off as good. Writing then goes on, with no way back. */
#pragma once

#include "disk/disk.h"

struct undo_log {
    struct disk disk;
    struct disk *below;
    VEC(struct saved_sector) saved; /* in the order of the writes */
    bool barrier_is_due;            /* there has been one since the latest sector was saved */
    bool is_abandoned;              /* so that undo_writes fails */

    /* Names the sectors that are not worth saving. May be NULL. */
    bool (*is_expendable)(const void *context, uint64_t sector);
    const void *context;
};

/* Forgets what was saved before. Writes to log->disk can be undone from here on. */
void undo_start(struct undo_log *log, struct disk *below);

/* After a failure, another call goes on from where this one stopped. */
bool undo_writes(struct undo_log *log, struct error *err);

void undo_close(struct undo_log *log);
