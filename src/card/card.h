/* An image opened as a whole stack: containers, flash mapping and protection, up to a disk. */
#pragma once

#include "card/options.h"
#include "disk/deferred.h"
#include "disk/plain.h"
#include "flash/flash.h"
#include "fs/file_systems.h"
#include "identity/identity.h"

enum card_access {
    CARD_READ,    /* hidden zones stay hidden */
    CARD_EXAMINE, /* reads everything */
    CARD_WRITE,
};

/* For a card that is being written. */
struct card_changes {
    struct deferred deferred;
    struct guard bounded;  /* the volume's disk, which takes no write beyond its partition */
    enum sector_use *uses; /* by sector, as at opening; only for a dump */
    uint32_t tidied;
};

typedef VEC(const char *) path_list;

/* The parts point at each other, so a card must not move. */
struct card {
    const char *path;
    const char *spare_path; /* NULL unless the spare areas are in a host file of their own */
    struct read_options options;
    struct image_set set, spares_set;
    struct image *image;
    struct image *spares; /* NULL unless the spare areas lie apart from the pages */

    /* Both lists end with NULL. The second is for output_rules. */
    path_list inputs;   /* every host file that the card is read from, the named one first */
    path_list reserved; /* those, and the names that would be taken for more of them */

    struct flash *flash; /* NULL for a plain image */
    struct plain_disk plain;
    struct guard guard;
    struct disk *disk;
    struct card_changes changes;
    struct identity identity;       /* from the .card file and the CIS */
    struct identity saved_identity; /* from the .card file alone */
    bool has_identity_file;
    const char *protected_because; /* NULL if the card is not write-protected */
};

/* Errors name the layer that failed, but not the image: the caller knows what to call it. */
bool card_open(struct card *card, const char *path, const struct read_options *options,
               enum card_access access, struct error *err);
void card_close(struct card *card);

/* Like card_open, for a card whose path, options and set are filled in. */
bool card_open_set(struct card *card, enum card_access access, struct error *err);

/* NULL unless the card is a dump with a block map. */
static inline struct flash *card_map(const struct card *card)
{
    return card->flash && card->flash->blocks ? card->flash : NULL;
}

/* Flash pages without spares: the blocks have no addresses, and so no order. */
static inline bool card_is_shuffled(const struct card *card)
{
    return card->flash && !card_map(card);
}

static inline bool card_is_packed(const struct card *card)
{
    return image_of_kind(card->image, "compressed") || image_of_kind(card->spares, "compressed");
}

/* The card's profile, from the options, the identity or the size. False if nothing tells. */
bool card_profile(const struct card *card, struct profile *profile);

/* The identity, with whatever it lacks taken from the profile and the image. */
struct identity card_full_identity(const struct card *card);

/* The physical block that holds a logical sector, or NO_BLOCK. */
static inline uint32_t card_block_of(const struct card *card, uint64_t sector)
{
    return card_map(card) && sector < card->disk->sectors
               ? card->flash->map[sector / card->flash->block_sectors]
               : NO_BLOCK;
}

/* "SmartMedia or xD, 32 MB" */
void card_title(const struct card *card, struct text *out);

/* locate.c: finds the FAT volume that the options ask for. A failure's text names the layer. */
bool card_locate_volume(const struct card *card, struct volume_layout *layout, uint32_t *partition,
                        struct error *err);

/* The volume that sector 0 starts, even if that has a partition table too. USED_AT orders volumes
 * by their last use, and is 0 if there is no such volume or nothing on it. */
bool read_volume_under_table(struct disk *disk, struct volume_layout *layout, uint64_t *used_at,
                             struct error *err);

/* The sector after the last that DISK's partition table or boot sector lays claim to; 0 if it has
 * no FAT volume. */
bool disk_claimed_end(struct disk *disk, uint64_t *end, struct error *err);

/* Fails, saying how to dump again, for pages without spares. */
bool card_has_sectors(const struct card *card, struct error *err);

/* What opening found out about the container, the blocks, the ECC and the CIS. */
void card_diagnose(const struct card *card, struct findings *findings);

/* protect.c */
bool card_find_protection(struct card *card, struct error *err);
bool card_set_protection(const char *path, const struct read_options *options, bool on,
                         struct error *err);

/* The use of each of so many sectors, for the caller to free. VOLUME may be NULL. */
enum sector_use *card_sector_uses(const struct card *card, const struct volume *volume,
                                  uint64_t sectors, struct error *err);

/* writable.c: like card_begin_writing, for one who writes only sectors. VOLUME, which may be NULL,
 * is left as it is. */
bool card_begin_writing_sectors(struct card *card, struct volume *volume, struct error *err);

/* card_file.c: reads the .card files of the set that have not been read yet. */
bool card_load_identity(struct card *card, struct error *err);

/* Sets the write-protect switch in each of them. */
bool card_save_switch(const struct card *card, bool on, struct error *err);

/* Needs CARD_WRITE. Saves the identity in the CIS sector, the .card file or both. */
bool card_set_identity(struct card *card, const struct identity *identity, struct error *err);
