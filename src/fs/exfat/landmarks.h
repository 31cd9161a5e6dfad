/* What is left of an exFAT volume whose layout is unknown, as one pass over the card finds it. */
#pragma once

#include "fs/exfat/layout.h"
#include "fs/exfat/pointers.h"

/* A sector that some entry might point at. */
struct exfat_landmark {
    uint64_t sector;
    enum exfat_target target;
    const struct format *format; /* for a file */
};

struct exfat_landmarks {
    VEC(struct exfat_landmark) starts;
    VEC(struct exfat_pointer) pointers; /* no two at the same cluster */
    uint64_t first_folder;              /* the first sector that a pointer was found in */

    /* Each is 0 if none was found. No volume has them in sector 0. */
    uint64_t fat, root;
    struct exfat_allocation bitmap, upcase; /* as that root gives them */

    /* Sectors that claim to be boot sectors, and lie before any folder. */
    VEC(uint64_t) boot_sectors;
};

/* Looks in WINDOW until it has seen enough. It passes over the files of PRESENT, which may be NULL.
 * FOUND comes zeroed. */
bool exfat_find_landmarks(struct disk *disk, struct sector_range window,
                          const struct volume *present, struct exfat_landmarks *found,
                          struct error *err);
void exfat_landmarks_free(struct exfat_landmarks *found);
