/* A new card as a disk. The FAT layer writes its folders and tables into memory, and the files'
 * bytes are fetched from the payload only as an exporter reads them. So each block of the output
 * is written once, by any thread. */
#pragma once

#include "create/design.h"
#include "disk/overlay.h"

/* A file of the payload, which lies in one run. */
struct placed_file {
    uint64_t sector; /* its first */
    const struct item *item;
};

struct composition {
    struct disk files; /* below the overlay: the files' bytes, and blank sectors elsewhere */
    struct overlay overlay;
    struct fat_layout layout;
    const struct payload *payload;
    VEC(struct placed_file) placed; /* in order of sector */
    uint64_t used;                  /* all of the volume from this sector on is blank */
    uint8_t blank;                  /* the byte of an unused sector: FF on NAND, and otherwise 0 */

    /* The sectors whose content matters, in order. A card's old bytes may stay in all the others.
     */
    run_list needed;
};

/* The result is composition->overlay.disk. */
bool compose(struct composition *composition, const struct recipe *recipe,
             const struct payload *payload, const struct design *design, struct error *err);
void composition_close(struct composition *composition);
