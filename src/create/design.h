/* A design is the layout that a new card gets: its size, its partition table and its volume.
 *
 * A profile's standard format is taken whenever it has the shape (shape.h) that was asked for.
 * Otherwise every pair of a FAT type and a cluster size that the shape leaves open is a candidate.
 * They are tried from the most usual on, and the first that is valid and holds the files is taken.
 * If none does, the refusal names the nearest shape for which one would. */
#pragma once

#include "create/payload.h"

struct design_request {
    struct shape shape;
    const struct profile *profile; /* required; its `sectors` are 0 if no card is named */
    uint32_t write_block;          /* in sectors; 0 for the profile's own */
    struct chs chs;                /* a geometry that the user gave, or zeros */
    const struct demand *demand;   /* required */

    /* The sectors of a chip or a device, of which the shape's size may leave some unused. It is 0
     * for a plain image, which is made as large as that size. */
    uint64_t capacity;
};

struct design {
    uint64_t sectors; /* of the whole card */
    struct fat_layout layout;
    enum table_kind table; /* never TABLE_OPEN */
    struct partition_type type;
    uint64_t needed_clusters; /* by the payload */
    bool is_standard;         /* the volume is that of the profile's standard format */

    /* A GPT has both. An MBR has the start of the first as its signature. */
    struct guid disk_id, partition_id;
};

/* Leaves the identifiers zero. If the shape is all open, the standard format is given even if the
 * files do not fit it, since payload_check_fit has better advice for that. */
bool design_card(const struct design_request *request, struct design *design, struct error *err);

/* Writes the design's partition table, if it has one. */
bool design_write_table(const struct design *design, struct disk *disk, struct error *err);

/* The rest is for nearest.c. These need a shape that shape_mend leaves alone. */

/* Whether a card can have this shape and hold the files. */
bool design_is_possible(const struct design_request *request);

/* The sectors that the request asks for. With `is_least` that is 0 if no size would do. */
uint64_t design_size(const struct design_request *request);

/* nearest.c: changes the request's shape as little as it takes, or returns false if nothing helps.
 */
bool design_find_nearest(struct design_request *request);
