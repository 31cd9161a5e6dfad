/* The volumes that a request leaves a card free to have, for design.c.
 *
 * A candidate is a plan (fs/fat/format.h) with one FAT type and one size of cluster. Where it
 * starts, its geometry and its root follow from the request and the card's size, which every
 * function here takes as SECTORS. The choices are those of sfdisk and mkfs.fat, unless a profile
 * has its own. */
#pragma once

#include "create/design.h"

/* In sectors. Many devices do not take the second, so it is chosen only where no other will do. */
enum { LARGEST_SAFE_CLUSTER = 64, LARGEST_CLUSTER = LARGEST_CLUSTER_BYTES / SECTOR_SIZE };

enum { FAT_TYPES = 3, MOST_ROOT_ENTRIES = 32768 };

struct candidates {
    struct fat_plan plans[FAT_TYPES * CLUSTER_SIZES];
    size_t count;
};

/* From the most usual on. None has a cluster above LARGEST, unless the shape asks for that. */
struct candidates candidates_list(const struct design_request *request, uint64_t sectors,
                                  uint32_t largest);

struct fat_plan candidate_for(const struct design_request *request, uint64_t sectors, unsigned bits,
                              uint32_t cluster_sectors);

/* The sector by which every candidate must end. */
uint64_t candidates_end(const struct design_request *request, uint64_t sectors);

/* The least size at which some candidate holds the files, or 0 if there is none. */
uint64_t candidates_least_size(const struct design_request *request);

/* The profile's. False if no card is named, or if it is to have another size. */
bool find_standard_format(const struct design_request *request, uint64_t sectors,
                          struct fat_layout *standard);
