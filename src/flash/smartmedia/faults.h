/* Faults of a home-made reader, found from the spares and the ECC, and undone as pages are read. */
#pragma once

#include "flash/smartmedia/dump.h"

enum { PAGE_ERASED = -1, PAGE_GARBLED = -2, PAGE_CIS = -3 };

enum __attribute__((packed)) page_doubt {
    PAGE_SURE,
    PAGE_BESIDE_SLIP, /* its ECC holds, but nothing shows where else the slip could lie */
    PAGE_IN_SLIP,     /* or in a block whose pages cannot be put in their places */
    PAGE_DROPPED,     /* stands for one that the dump lacks */
    PAGE_FILLER,      /* the same where the chip is erased */
};

struct page {
    uint32_t offset; /* in the image */
    int16_t address; /* or one of PAGE_ERASED, PAGE_GARBLED and PAGE_CIS */
    enum page_doubt doubt;
    bool after_slip; /* bytes were dropped or doubled in it, or just before it */
};

typedef VEC(struct page) page_list;

enum { MOST_STUCK_BITS = 16, STUCK_CHUNK_BITS = 8 * (CHUNK_SIZE + 3) };

/* In one half of every sector, with its code. */
struct stuck_bits {
    uint16_t places[MOST_STUCK_BITS];
    uint32_t syndromes[MOST_STUCK_BITS]; /* that each causes */
    size_t count;
    bool is_ambiguous; /* different sets of them cause one syndrome, so the ECC cannot undo them */
};

struct reader_faults {
    page_list pages; /* as they lay on the chip; empty if the reader never slipped */
    uint32_t slips;
    uint64_t first_slip; /* its byte in the image */
    struct stuck_bits stuck[2];
    enum ecc_mode ecc;
};

static inline bool has_slips(const struct dump *dump)
{
    return dump->faults && dump->faults->pages.count;
}

static inline bool has_stuck_bits(const struct dump *dump)
{
    return dump->faults && (dump->faults->stuck[0].count || dump->faults->stuck[1].count);
}

static inline void note_slip(struct reader_faults *faults, uint64_t offset)
{
    faults->first_slip = faults->slips++ ? MIN(faults->first_slip, offset) : offset;
}

/* slipped_bytes.c: lists the pages as they lie in the image, through dropped and doubled bytes. */
bool trace_pages(const struct dump *dump, struct reader_faults *faults, page_list *pages,
                 struct error *err);

/* slipped_pages.c: fills in FAULTS if any bytes or pages were dropped or doubled. BLOCK_SECTORS is
 * 0 unless the user named the card. */
bool find_slips(const struct dump *dump, uint32_t block_sectors, struct reader_faults *faults,
                struct error *err);

/* torn.c: whether all that is uneven among PAGES, in blocks of SIZE, may be put down to a crash. */
bool is_only_torn(const struct dump *dump, const page_list *pages, size_t size, bool *yes,
                  struct error *err);

/* stuck.c */
bool find_stuck_bits(const struct dump *dump, struct reader_faults *faults, struct error *err);
/* Restores what the ECC can show, and marks the record as in doubt where that is not all. */
void undo_stuck_bits(const struct reader_faults *faults, struct record *record);
void describe_stuck_bits(const struct reader_faults *faults, struct findings *findings);
