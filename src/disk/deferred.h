/* A disk that keeps its first writes back. They show in reads at once, but reach the disk below
 * only just before some later write does. So tidying changes nothing unless the user changes
 * something. */
#pragma once

#include "disk/overlay.h"

struct held_write {
    uint64_t sector;
    bool after_barrier; /* a barrier must precede it */
    uint8_t data[SECTOR_SIZE];
};

struct deferred {
    struct disk disk;
    struct overlay overlay; /* shows the held writes above the disk below */
    VEC(struct held_write) held;
    enum {
        DEFERRED_HOLDING, /* writes are kept back */
        DEFERRED_WAITING, /* the next write releases them */
        DEFERRED_RELEASED /* writes pass straight through */
    } stage;
    bool barrier_is_due; /* before the next write that is held */
    bool (*prepare)(void *context, struct error *err);
    void *context;
};

bool deferred_open(struct deferred *deferred, struct disk *below, struct error *err);

/* Ends the holding. The next write is preceded by PREPARE, which is required, and then by those
 * that were held. */
void deferred_wait(struct deferred *deferred, bool (*prepare)(void *context, struct error *err),
                   void *context);

void deferred_close(struct deferred *deferred);
