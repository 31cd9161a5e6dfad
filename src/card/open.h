/* Opening the volume of a card that may be damaged.
 *
 * card.h gives a disk of sectors, and open_volume finds the volume on it. It looks for a boot
 * sector where the partition table says. If there is none, it names what the card holds instead,
 * and may infer the lost layout. On a dump it also chooses among rival copies of blocks, by how
 * well the volume reads with each. Last, it holds the volume to the room that its partition leaves
 * it.
 *
 * Every command comes through here, so that all of them see the same volume and the same blocks. */
#pragma once

#include "card/card.h"
#include "disk/room.h"

/* What a card holds in place of a volume that ssmfs reads. */
struct foreign {
    char name[40];      /* empty if it is nothing that we can name */
    uint32_t partition; /* the one that holds it, or 0 for the whole card */
    bool is_container;  /* it is a container that ssmfs does not read, and not a file system */
    bool is_blank;      /* all the image's bytes are the same, and `name` says what they are */
};

/* A volume or partition of the card other than the one that was opened. */
struct other_volume {
    struct partition partition; /* number 0 for a volume at sector 0 */
    bool overlaps;              /* it shares sectors with the opened one */
};

/* A card and its volume. Like a card, it must not move. */
struct opened {
    struct card card;
    struct volume *volume;         /* NULL if there is none */
    struct volume_layout layout;   /* a copy of the volume's; zeroed if there is none */
    uint32_t partition;            /* the volume's, or 0 if it lies in none */
    struct room room;              /* the sectors that the partition table leaves to the volume */
    struct protection_zones zones; /* the card's and the room's, if the volume claims too much */

    enum layout_source source; /* how the layout was found */
    struct error trouble;      /* why there is no volume, or why its layout had to be inferred */
    struct foreign foreign;
    VEC(struct other_volume) others;
    bool is_unplaced; /* the volume may lie in a container that we do not know */
};

/* What open_volume does if it finds no boot sector. */
enum insistence {
    VOLUME_REQUIRED,     /* fail */
    VOLUME_IF_PRESENT,   /* succeed without a volume */
    VOLUME_BY_ANY_MEANS, /* infer a lost layout; having no volume is still no failure */
};

/* OPENED starts as zeros, and its card must have been opened with card_open. It needs opened_close
 * even after a failure. */
bool open_volume(struct opened *opened, enum insistence insistence, struct error *err);

/* Ends the doubt about rival blocks that the evidence decided, and reads the volume again. */
bool opened_accept_rivals(struct opened *opened, struct error *err);

/* The first leaves the card open, and the second closes that too. */
void opened_close_volume(struct opened *opened);
void opened_close(struct opened *opened);

static inline bool has_volume(const struct opened *opened)
{
    return opened->volume;
}

static inline bool is_foreign(const struct opened *opened)
{
    return opened->foreign.name[0];
}

/* Where the layout of the volume came from, such as "the card's standard format". */
const char *layout_source_text(const struct opened *opened);

/* All that opening found wrong, without reading any more. */
bool opened_diagnose(const struct opened *opened, struct findings *findings, struct error *err);

/* room.c: the room that the partition table of DISK leaves to a volume. */
bool find_room(struct disk *disk, const struct volume_layout *layout, struct room *room,
               struct error *err);

/* Like volume_open, but it fills in ROOM, and puts the files that reach beyond that in doubt. */
bool open_in_room(struct volume **volume, const struct card *card,
                  const struct volume_layout *layout, struct room *room, struct error *err);

/* Makes whatever the volume claims beyond its own sectors read-only. */
void opened_bound_writing(struct opened *opened);

/* Fails if the volume's tables or files lie in sectors that something else claims. */
bool opened_check_room(const struct opened *opened, struct error *err);
bool opened_diagnose_room(const struct opened *opened, struct findings *findings,
                          struct error *err);

/* volumes.c: the first fills in `others`, and the second adds a finding for each of them. */
bool list_other_volumes(struct opened *opened, struct error *err);
void diagnose_other_volumes(const struct opened *opened, struct findings *findings);

/* Whether a volume at sector 0 and a partition both lay claim to the same sectors. */
bool shares_room_with_another(const struct opened *opened);

/* foreign.c: for a card on which no volume was found. */
bool identify_foreign(const struct card *card, struct foreign *foreign, struct error *err);

/* Leaves the name empty unless the partition holds a known system that ssmfs does not read. */
bool foreign_name_partition(struct disk *disk, const struct partition *partition,
                            struct foreign *foreign, struct error *err);

/* Puts into CAUSE why such a card cannot be read. */
void foreign_explain(const struct foreign *foreign, struct error *cause);

/* choose_copies.c: chooses one copy of each block that has rivals. FALLBACK is the layout to use
 * where no boot sector is found; it may be NULL. */
bool card_settle_rivals(struct card *card, const struct volume_layout *fallback, struct error *err);
