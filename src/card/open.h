/* Opening the volume of a card that may be damaged. Every command comes through here, so that all
 * of them see the same rival blocks chosen. */
#pragma once

#include "card/card.h"
#include "disk/room.h"

/* What a card holds in place of a volume that ssmfs reads. */
struct foreign {
    char name[40]; /* empty if it is nothing that we can name */
    uint32_t partition;
    bool is_container, is_blank;
};

struct other_volume {
    struct partition partition; /* number 0 for a volume at sector 0 */
    bool overlaps;              /* the one that is shown */
};

/* A card and its volume. Like a card, it must not move. */
struct opened {
    struct card card;
    struct volume *volume;       /* NULL if there is none */
    struct volume_layout layout; /* a copy of the volume's; zeroed if there is none */
    uint32_t partition;
    struct room room;
    struct protection_zones zones; /* the card's and the room's, if the volume claims too much */
    enum layout_source source;
    struct error trouble; /* why there is no volume, or why its layout had to be inferred */
    struct foreign foreign;
    VEC(struct other_volume) others;
    bool is_unplaced; /* the volume may lie in a container that we do not know */
};

enum insistence {
    VOLUME_REQUIRED,
    VOLUME_IF_PRESENT,
    VOLUME_BY_ANY_MEANS, /* infer a lost layout; having no volume is still no failure */
};

/* For a card that is open already. */
bool open_volume(struct opened *opened, enum insistence insistence, struct error *err);
/* Ends the doubt about rival blocks that the evidence decided, and reads the volume again. */
bool accept_decided_rivals(struct opened *opened, struct error *err);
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
/* Like volume_open, but files that reach into someone else's sectors are in doubt. Fills in ROOM.
 */
bool open_in_room(struct volume **volume, const struct card *card,
                  const struct volume_layout *layout, struct room *room, struct error *err);
/* Makes whatever the volume claims beyond its own sectors read-only. */
void bound_writing(struct opened *opened);
/* Fails if the volume's tables or files lie in sectors that something else claims. */
bool check_room_for_writing(const struct opened *opened, struct error *err);
bool diagnose_room(const struct opened *opened, struct findings *findings, struct error *err);

/* volumes.c */
bool list_other_volumes(struct opened *opened, struct error *err);
void diagnose_other_volumes(const struct opened *opened, struct findings *findings);
/* Whether a volume at sector 0 and a partition both lay claim to the same sectors. */
bool shares_room_with_another(const struct opened *opened);

/* foreign.c: for a card on which no volume was found. */
bool identify_foreign(const struct card *card, struct foreign *foreign, struct error *err);
/* Leaves the name empty unless the partition holds a known system that ssmfs does not read. */
bool name_partition(struct disk *disk, const struct partition *partition, struct foreign *foreign,
                    struct error *err);
void foreign_explain(const struct foreign *foreign, struct error *cause);

/* choose_copies.c: FALLBACK is the layout to use where no boot sector is found; it may be NULL. */
bool settle_rivals(struct card *card, const struct volume_layout *fallback, struct error *err);
