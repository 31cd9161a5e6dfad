/* Testing a grid of clusters against entries that were found without their volume.
 *
 * An exFAT folder does not record its own cluster, so nothing in it says which grid its entries
 * count in. But each entry points at a cluster, and says something of what lies there: a file of
 * the format that its name promises, another folder, or padding just after its last byte. Under the
 * right grid most of those claims hold, and under a wrong one hardly any. */
#pragma once

#include "fs/exfat/entry_set.h"

enum exfat_target { TARGET_FILE, TARGET_FOLDER, TARGET_UPCASE };

struct exfat_pointer {
    enum exfat_target target;
    const struct format *promised; /* for a file; may be NULL */
    struct exfat_allocation allocation;
};

/* False if the set points at nothing, or is not sound. */
bool exfat_pointer_of(const struct exfat_set *set, struct exfat_pointer *pointer);

/* Whether SECTOR could be the first of an up-case table. */
bool exfat_starts_upcase(const uint8_t *sector);

struct exfat_support {
    uint32_t hits;   /* things that lie where the entries say */
    uint32_t misses; /* starts at which something else lies */
    uint32_t blanks; /* starts at which nothing does */
};

/* Adds what one pointer says of GRID. A blank cluster is no miss, since it may have been erased.
 * Nor is one that a file of PRESENT, which may be NULL, has been written over. */
bool exfat_test_pointer(struct disk *disk, struct grid grid, const struct volume *present,
                        const struct exfat_pointer *pointer, struct exfat_support *support,
                        struct error *err);

/* Many of the files may have been overwritten, but a wrong grid gets far fewer hits even so. */
static inline bool exfat_is_refuted(struct exfat_support support)
{
    enum { MOST_MISSES_PER_HIT = 4 };
    return support.misses > MOST_MISSES_PER_HIT * support.hits;
}
