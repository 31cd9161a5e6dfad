/* The last steps before an image may change.
 *
 * A card that was opened with CARD_WRITE is still only read. These functions check that writing
 * could not spread any damage, and then put a disk under the volume that takes writes. Only FAT
 * volumes can be written, so they take the FAT's own struct. */
#pragma once

#include "card/open.h"
#include "fs/fat/volume.h"

/* The card's volume, or NULL, with an error that says so, if it is not one that can be written. */
struct fat_volume *opened_fat(const struct opened *opened, struct error *err);

/* Makes VOLUME writable, or fails if it has damage that writing could spread. It changes nothing
 * yet: what a crash of ssmfs left behind is tidied just before the first write. */
bool card_begin_writing(struct card *card, struct fat_volume *volume, struct error *err);

/* Tries CHANGE on a copy of VOLUME in memory, and fails as it would on the card. */
bool card_rehearse(struct card *card, const struct fat_volume *volume,
                   bool (*change)(void *context, struct fat_volume *volume, struct error *err),
                   void *context, struct error *err);

/* Whether there was something to tidy, and that has reached the card. */
static inline bool card_was_tidied(const struct card *card)
{
    return card->changes.tidied && card->changes.deferred.stage == DEFERRED_RELEASED;
}
