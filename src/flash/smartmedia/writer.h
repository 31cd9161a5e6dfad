/* Writing new SmartMedia dumps.
 *
 * A plan first says what each physical block is to hold: a logical block, the CIS, a bad block's
 * mark, or nothing. The dump is then written once, from the plan and a disk of logical sectors. */
#pragma once

#include "flash/flash.h"
#include "flash/smartmedia/geometry.h"

enum dump_format {
    DUMP_AUTO,
    DUMP_LOGICAL, /* not a dump: plain sectors */
    DUMP_RAW,     /* each page, then its spare */
    DUMP_SMC,     /* the same after a 1024-byte header */
    DUMP_SPLIT,   /* pages in one file, spares in another */
    DUMP_MAME,    /* the same as raw, after MAME's older header */
    DUMP_BARE,    /* pages without any spares */
};

/* What a physical block gets, other than a logical block's number. */
enum { PLAN_ERASED = 0x40000000, PLAN_BAD, PLAN_CIS, PLAN_COPY };

static inline bool plan_is_logical(uint32_t content)
{
    return content < PLAN_ERASED;
}

struct nand_plan {
    uint32_t *blocks; /* by physical number: a logical block, or one of PLAN_* */
    const struct geometry *geometry;
    uint8_t cis[SECTOR_SIZE]; /* for PLAN_CIS */
    /* The dump that PLAN_COPY copies from, and that has doubtful sectors as stored. May be NULL. */
    const struct ftl *source;
    bool avoids_block_1; /* see SHUNNED_BLOCK */
    uint32_t cursor;     /* where plan_place goes on looking */
};

/* Starts with every block erased. */
bool plan_open(struct nand_plan *plan, const struct geometry *geometry, struct error *err);
void plan_close(struct nand_plan *plan);

/* Marks the bad blocks and puts the CIS in the first good one. Fails if a zone is left unable to
 * hold all its logical blocks and one to spare. */
bool plan_new_chip(struct nand_plan *plan, const number_list *bad_blocks, struct error *err);

/* Gives LOGICAL the next erased block of its zone. */
bool plan_place(struct nand_plan *plan, uint32_t logical, struct error *err);

/* Writes the dump. Sectors that DISK cannot vouch for are marked so. */
bool smartmedia_write(const struct nand_plan *plan, struct disk *disk, enum dump_format format,
                      struct dump_output output, struct error *err);

/* Whether FLASH, which may be NULL, is a SmartMedia dump with a block map. */
bool is_smartmedia(const struct flash *flash);

/* Copies the physical pages of such a dump as they are, damage included. */
bool smartmedia_copy(const struct flash *flash, enum dump_format format, struct dump_output output,
                     struct error *err);
