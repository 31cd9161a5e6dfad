/* Writing a new image in any container. create, convert, merge and repair all end here. */
#ifndef SSMFS_CARD_EXPORT_H
#define SSMFS_CARD_EXPORT_H

#include "base/progress.h"
#include "card/card.h"

struct export_target {
    const char *path;
    const char *spare_path; /* for CONTAINER_SPLIT; NULL means PATH.spare */
    enum container container;
    struct output_rules rules;
    unsigned threads;
    struct progress *progress;
};

struct exporter {
    struct export_target target;
    struct output image, spares;
    struct image pages_image, spares_image;
    struct dump dump;
};

/* GEOMETRY is NULL for CONTAINER_LOGICAL. */
bool exporter_open(struct exporter *exporter, struct export_target target,
                   const struct geometry *geometry, struct error *err);

/* The same container as SOURCE, with its header and padding, filled out to the whole card. */
bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct dump *source, struct error *err);

/* Until this succeeds, no output exists. */
bool exporter_commit(struct exporter *exporter, struct error *err);
void exporter_close(struct exporter *exporter);

/* Sectors from USED on are known to be zeros. COUNTS, by health, may be NULL. */
bool export_logical(struct exporter *exporter, struct disk *disk, uint64_t used,
                    _Atomic uint64_t *counts, struct error *err);

/* Copies the physical pages as they are, damage included. */
bool export_pages(struct exporter *exporter, const struct dump *source, struct error *err);

/* What a physical block gets, other than a logical block's number. */
enum { PLAN_ERASED = 0x40000000, PLAN_BAD, PLAN_CIS, PLAN_COPY };

struct nand_plan {
    uint32_t *blocks;
    const struct geometry *geometry;
    uint8_t cis[SECTOR_SIZE];
    const struct dump *source; /* for PLAN_COPY */
    uint32_t cursor;
};

/* Starts with every block erased. */
bool plan_open(struct nand_plan *plan, const struct geometry *geometry, struct error *err);
void plan_close(struct nand_plan *plan);

/* Marks the bad blocks and puts the CIS in the first good one. Fails if a zone is left unable to
 * hold all its logical blocks and one to spare. */
bool plan_new_chip(struct nand_plan *plan, const number_list *bad_blocks, struct error *err);

/* Gives LOGICAL the next erased block of its zone. */
bool plan_place(struct nand_plan *plan, uint32_t logical, struct error *err);

/* Sectors that DISK cannot vouch for are marked invalid. */
bool export_nand(struct exporter *exporter, const struct nand_plan *plan, struct disk *disk,
                 struct error *err);

#endif
