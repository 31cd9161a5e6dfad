/* What a copy of a card must remember. A sector that is not good keeps its doubt by its own health.
 * But fresh ECC and mended tables would also vouch for what was in doubt for other reasons, so
 * those reasons are turned into health here, or into words where the copy cannot hold them. */
#pragma once

#include "disk/overlay.h"
#include "recover/recovery.h"

/* A card's sectors as they are to be written. */
struct carried {
    struct disk disk;
    const struct recovery *recovery;
    uint8_t *rules; /* an enum rule (carry.c) for each sector; NULL if the copy cannot hold doubt */
};

/* SECTORS may be more than the card has. HOLDS_DOUBT says whether the copy can mark a sector, as a
 * dump with spare areas can. */
bool carried_open(struct carried *carried, const struct recovery *recovery, uint64_t sectors,
                  bool holds_doubt, struct error *err);
void carried_close(struct carried *carried);

/* Makes the sectors of CONTENT from index FROM on suspect, at the least. */
void carried_distrust(struct carried *carried, const struct content *content, uint64_t from);

/* For a plain copy's mapfile: the bytes that are in doubt and that CHANGES, which may be NULL, has
 * not replaced. */
bool carried_list_doubtful_bytes(const struct recovery *recovery, const struct overlay *changes,
                                 span_list *doubtful, struct error *err);

/* Adds a line of damage for each file with sectors in doubt. */
void carried_name_files(const struct carried *carried, struct findings *findings);

/* "/DCIM/A.JPG", or for a file that is not live, "deleted/DCIM/_.JPG". */
const char *carried_name(const struct recovered *file);
