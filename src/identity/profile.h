/* The cards that can be created, with their exact capacities. */
#pragma once

#include "flash/smartmedia/geometry.h"
#include "volume/volume.h"

enum family {
    FAMILY_SM,
    FAMILY_XD,
    FAMILY_SSM,
    FAMILY_TIGER,
    FAMILY_SST55,
    FAMILY_SST58,
    FAMILY_COUNT
};

enum { PROFILE_NAME_SIZE = 32, DEFAULT_WRITE_BLOCK = 1024 };

struct profile {
    char name[PROFILE_NAME_SIZE];
    enum family family;
    uint64_t sectors;
    struct chs chs;
    const struct geometry *geometry; /* NULL for a card with a controller */
    bool inferred;                   /* no document gives its layout */
};

/* By family and then by size; false past the last. SSM cards come in any size, so these are only
 * the usual ones. */
bool profile_at(size_t index, struct profile *profile);
bool profile_find(const char *name, struct profile *profile, struct error *err);

/* The first NAND card with so many logical sectors. */
bool profile_of_nand(uint64_t sectors, struct profile *profile);

/* The geometry that ATA gives a drive of this size. */
static inline struct chs usual_chs(uint64_t sectors)
{
    return (struct chs){(uint32_t)MIN(sectors / 16 / 63, 16383), 16, 63};
}

const char *family_title(enum family family);

struct fat_layout;

/* The card's standard format, which is always FAT. WRITE_BLOCK is in sectors; 0 gives the default.
 */
bool profile_layout(const struct profile *profile, uint32_t write_block, struct fat_layout *layout,
                    struct error *err);

/* standard.c: the same for code that only reads. False if the profile has no such format. */
bool profile_standard_layout(const struct profile *profile, uint32_t write_block,
                             struct volume_layout *layout);

/* Notes where LAYOUT differs from that format. */
void profile_list_departures(const struct profile *profile, uint32_t write_block,
                             const struct volume_layout *layout, struct findings *findings);
