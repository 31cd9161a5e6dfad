/* Reading the slots of a folder one after another, each with its sector's health. */
#pragma once

#include "fs/exfat/entry_set.h"

enum { SLOT_READER_SECTORS = 8 };

struct exfat_slots {
    struct content content;
    uint64_t count; /* of slots that have been given out */

    /* Of the slot that was given out last. */
    const uint8_t *slot;
    uint64_t sector;
    enum health health;

    uint8_t buffer[SLOT_READER_SECTORS * SECTOR_SIZE];
    enum health buffer_health[SLOT_READER_SECTORS];
};

/* It borrows CHAIN, and needs no closing. */
void exfat_slots_begin(struct exfat_slots *slots, struct disk *disk, struct grid grid,
                       const run_list *chain);

/* Moves to the next slot. `slot` is NULL once the chain or the image has ended. */
bool exfat_slots_next(struct exfat_slots *slots, struct error *err);
