/* A disk that keeps its first writes back. They show in reads at once, but reach the disk below
 * only just before some later write does. So tidying changes nothing unless the user changes
 * something. */
#pragma once

#include "disk/overlay.h"

struct held_write {
    uint64_t sector;
    bool after_barrier;
    uint8_t data[SECTOR_SIZE];
};

struct deferred {
    struct disk disk;
    struct overlay overlay;
    VEC(struct held_write) held;
    enum { DEFERRED_HOLDING, DEFERRED_WAITING, DEFERRED_RELEASED } stage;
    bool barrier_is_due;
    bool (*prepare)(void *context, struct error *err);
    void *context;
};

bool deferred_open(struct deferred *deferred, struct disk *below, struct error *err);

/* Ends the holding. The next write is preceded by PREPARE, and then by those that were held. */
void deferred_wait(struct deferred *deferred, bool (*prepare)(void *context, struct error *err),
                   void *context);

void deferred_close(struct deferred *deferred);
