/* A profile is one model of card that ssmfs knows, such as sm-16m or tiger-1g.
 *
 * Its name is its family and its nominal size. It gives the exact capacity and geometry of the
 * model's data sheet, and from those follows the standard format, which is the layout of a new
 * card's volume. `create` makes cards from profiles, and reading uses them to judge a volume's
 * layout, or to guess one that is lost. */
#pragma once

#include "flash/smartmedia/geometry.h"
#include "volume/volume.h"

/* In the order in which profiles are listed. profile_of_nand needs the NAND families first. */
enum family {
    FAMILY_SM,
    FAMILY_XD,
    FAMILY_SSM,
    FAMILY_TIGER,
    FAMILY_SST55,
    FAMILY_SST58,
    FAMILY_COUNT
};

enum { PROFILE_NAME_SIZE = 32 };

/* In sectors. It is also the largest write block that an SSM card may have. */
enum { DEFAULT_WRITE_BLOCK = 1024 };

struct profile {
    char name[PROFILE_NAME_SIZE];
    enum family family;
    uint64_t sectors; /* those that a host sees */
    struct chs chs;
    const struct geometry *geometry; /* of its flash; NULL for a card with a controller */
    bool inferred;                   /* no document gives its layout */
};

/* Lists the profiles by family and then by size, and returns false past the last. SSM cards come in
 * any size, so only the usual ones are listed. */
bool profile_at(size_t index, struct profile *profile);

/* Finds a profile by its name, in either case. */
bool profile_find(const char *name, struct profile *profile, struct error *err);

/* Finds the first NAND card with so many logical sectors. */
bool profile_of_nand(uint64_t sectors, struct profile *profile);

enum { ATA_MOST_CYLINDERS = 16383, ATA_HEADS = 16, ATA_TRACK_SECTORS = 63 };

/* The geometry that ATA gives a drive of this size. */
static inline struct chs usual_chs(uint64_t sectors)
{
    uint64_t cylinders = MIN(sectors / ATA_HEADS / ATA_TRACK_SECTORS, ATA_MOST_CYLINDERS);
    return (struct chs){
        .cylinders = (uint32_t)cylinders, .heads = ATA_HEADS, .sectors = ATA_TRACK_SECTORS};
}

/* Such as "SmartMedia". */
const char *family_title(enum family family);

/* In sectors, what the card's data is best aligned to. WRITE_BLOCK is as for profile_layout. */
uint32_t profile_alignment(const struct profile *profile, uint32_t write_block);

struct fat_layout;

/* Gives the card's standard format, which is always FAT. WRITE_BLOCK is in sectors, and 0 stands
 * for the family's default. */
bool profile_layout(const struct profile *profile, uint32_t write_block, struct fat_layout *layout,
                    struct error *err);

/* standard.c: the same for code that only reads. False if the profile has no such format. */
bool profile_standard_layout(const struct profile *profile, uint32_t write_block,
                             struct volume_layout *layout);

/* Adds a note for each way in which LAYOUT differs from that format. */
void profile_list_departures(const struct profile *profile, uint32_t write_block,
                             const struct volume_layout *layout, struct findings *findings);
