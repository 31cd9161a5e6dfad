/* Faults of a home-made reader, which are found from the spares and the ECC.
 *
 * A reader slips when it drops or doubles bytes or whole pages, so that all that follows is out of
 * place. A bit is stuck when it reads the same in every page. The dump is never changed for either.
 * Instead `struct reader_faults` lists where each of the chip's pages lies in the file and which
 * bits are stuck, and dump_read undoes both as it reads. */
#pragma once

#include "flash/smartmedia/dump.h"

/* What a page has in place of an address. */
enum { PAGE_ERASED = -1, PAGE_GARBLED = -2, PAGE_CIS = -3 };

/* From least to most, so that MAX combines them. */
enum __attribute__((packed)) page_doubt {
    PAGE_SURE,
    PAGE_BESIDE_SLIP, /* its ECC holds, but nothing shows where else the slip could lie */
    PAGE_IN_SLIP,     /* the slip is in it, or its block cannot be put in order */
    PAGE_DROPPED,     /* stands for one that the dump lacks */
    PAGE_FILLER,      /* stands for one that the dump lacks where the chip is erased */
};

struct page {
    uint32_t offset; /* in the image */
    int16_t address; /* or one of PAGE_ERASED, PAGE_GARBLED and PAGE_CIS */
    enum page_doubt doubt;
    bool after_slip; /* bytes were dropped or doubled in it, or just before it */
};

static inline bool page_is_stand_in(struct page page)
{
    return page.doubt == PAGE_DROPPED || page.doubt == PAGE_FILLER;
}

typedef VEC(struct page) page_list;

enum { MOST_STUCK_BITS = 16, STUCK_CHUNK_BITS = 8 * (CHUNK_SIZE + ECC_CODE_SIZE) };

/* The bits that are stuck in one half of every sector, with its code. */
struct stuck_bits {
    uint16_t places[MOST_STUCK_BITS];    /* bit numbers in the chunk, and then in its code */
    uint32_t syndromes[MOST_STUCK_BITS]; /* that each causes */
    size_t count;
    bool is_ambiguous; /* different sets of them cause one syndrome, so the ECC cannot undo them */
};

struct reader_faults {
    page_list pages;            /* as they lay on the chip; empty if the reader never slipped */
    uint32_t slips;             /* how many were found */
    uint64_t first_slip;        /* its byte in the image */
    struct stuck_bits stuck[2]; /* by half of the sector */
    enum ecc_mode ecc;
};

static inline bool dump_has_slips(const struct dump *dump)
{
    return dump->faults && dump->faults->pages.count;
}

static inline bool dump_has_stuck_bits(const struct dump *dump)
{
    return dump->faults && (dump->faults->stuck[0].count || dump->faults->stuck[1].count);
}

static inline void faults_note_slip(struct reader_faults *faults, uint64_t offset)
{
    if (!faults->slips || offset < faults->first_slip)
        faults->first_slip = offset;
    faults->slips++;
}

/* Lists the pages as they lie in the image, through dropped and doubled bytes. */
bool faults_trace_pages(const struct dump *dump, struct reader_faults *faults, page_list *pages,
                        struct error *err);

/* Fills in FAULTS if any bytes or pages were dropped or doubled. BLOCK_SECTORS is
 * 0 unless the user named the card. */
bool faults_find_slips(const struct dump *dump, uint32_t block_sectors,
                       struct reader_faults *faults, struct error *err);

/* Whether all that is uneven among PAGES, in blocks of SIZE, may be put down to a crash. */
bool faults_are_only_tears(const struct dump *dump, const page_list *pages, size_t size, bool *yes,
                           struct error *err);

/* Fills in the stuck bits of FAULTS from a sample of the dump's sectors. */
bool stuck_bits_find(const struct dump *dump, struct reader_faults *faults, struct error *err);
/* Restores what the ECC can show, and marks the record as in doubt where that is not all. */
void stuck_bits_undo(const struct reader_faults *faults, struct record *record);
void stuck_bits_describe(const struct reader_faults *faults, struct findings *findings);
