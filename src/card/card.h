/* A card is an image that has been opened as a whole stack, up to a disk of logical sectors.
 *
 * card_open builds the stack from the bottom. It finds the image's set of files, reads its identity
 * from the .card file, opens its containers, and lets a flash mapping turn a dump into sectors. If
 * the identity has protection zones, a guard goes on top. `disk` is always the top of the stack,
 * and is all that most callers need.
 *
 * A card knows nothing of files. open.h finds and opens the volume on it, writable.h prepares for
 * changing it, and export.h writes a new image. */
#pragma once

#include "card/options.h"
#include "disk/deferred.h"
#include "disk/plain.h"
#include "flash/flash.h"
#include "fs/file_systems.h"
#include "identity/identity.h"

enum card_access {
    CARD_READ,    /* as a host sees the card, so hidden zones stay hidden */
    CARD_EXAMINE, /* for reading everything, hidden zones included */
    CARD_WRITE,   /* as CARD_READ, and opening fails if the card is write-protected */
};

/* What a card has in addition while it is being written (writable.h). */
struct card_changes {
    struct deferred deferred; /* holds back the tidying until the first real write */
    struct guard bounded;     /* the volume's disk, which takes no write beyond its partition */
    enum sector_use *uses;    /* by sector, as at opening; only for a dump */
    uint32_t tidied;          /* how many traces of an interrupted write were tidied */
};

typedef VEC(const char *) path_list;

/* The parts point at each other, so a card must not move. */
struct card {
    const char *path;       /* as the user gave it; it must outlive the card */
    const char *spare_path; /* NULL unless the spare areas are in a host file of their own */
    struct read_options options;
    struct image_set set, spares_set; /* the files of `image`, and those of `spares` */
    struct image *image;              /* the top of the containers */
    struct image *spares;             /* NULL unless the spare areas lie apart from the pages */

    /* Both lists end with NULL. The second is for output_rules. */
    path_list inputs;   /* every host file that the card is read from, the named one first */
    path_list reserved; /* those, and the names that would be taken for more of them */

    struct flash *flash;     /* NULL for a plain image */
    struct plain_disk plain; /* serves the sectors if there is no flash */
    struct guard guard;      /* enforces the identity's protection zones, if there are any */
    struct disk *disk;       /* the top of the stack */
    struct card_changes changes;

    struct identity identity;       /* from the .card file and the CIS */
    struct identity saved_identity; /* from the .card file alone */
    bool has_identity_file;
    const char *protected_because; /* NULL if the card is not write-protected */
};

/* CARD needs closing even on failure. Errors name the layer that failed, but not the image, since
 * the caller knows what to call it. */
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

/* Whether it is a dump without spare areas, whose blocks have no addresses, and so no order. */
static inline bool card_is_shuffled(const struct card *card)
{
    return card->flash && !card_map(card);
}

/* Whether its pages or its spare areas come from a compressed file. */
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

/* Adds a text such as "SmartMedia or xD, 32 MB" to OUT. */
void card_title(const struct card *card, struct text *out);

/* locate.c: finds the volume that the options ask for. A failure's text names the layer. */
bool card_locate_volume(const struct card *card, struct volume_layout *layout, uint32_t *partition,
                        struct error *err);

/* The volume that sector 0 starts, even if that has a partition table too. USED_AT orders volumes
 * by their last use, and is 0 if there is no such volume or nothing on it. */
bool read_volume_under_table(struct disk *disk, struct volume_layout *layout, uint64_t *used_at,
                             struct error *err);

/* The sector after the last that DISK's partition table or boot sector lays claim to; 0 if it has
 * no volume. */
bool disk_claimed_end(struct disk *disk, uint64_t *end, struct error *err);

/* Fails, saying how to dump again, for pages without spares. */
bool card_has_sectors(const struct card *card, struct error *err);

/* What opening found out about the container, the blocks, the ECC and the CIS. */
void card_diagnose(const struct card *card, struct findings *findings);

/* protect.c: sets `protected_because` if anything that is known so far protects the card. */
bool card_find_protection(struct card *card, struct error *err);

/* Sets or lifts both the switch in the .card file and the host's write permissions. */
bool card_set_protection(const char *path, const struct read_options *options, bool on,
                         struct error *err);

/* locate.c: says of each of the first SECTORS sectors what it is used for. The caller frees the
 * array. VOLUME may be NULL, and then every sector of the card may be in use. */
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
