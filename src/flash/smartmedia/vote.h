/* Making one record out of several reads of it, whether they come from dumps or from a reader.
 *
 * The spare's fields go by majority. Each half of the sector is settled apart, together with its
 * code: filler loses its vote, then a copy whose ECC holds wins, and failing that the bits in which
 * the reads differ are combined until the ECC holds.
 *
 * A read may carry a mark of doubt from an earlier vote. Its bytes can pass the ECC and still be
 * wrong, so the mark goes only if the other reads settle the record without it. */
#pragma once

#include "flash/smartmedia/merge.h"
#include "flash/smartmedia/record.h"

struct vote {
    struct record record;
    struct record alternative; /* for UNRESOLVED_TWO_WAYS */
    enum resolution halves[2];
    bool is_suspect[2]; /* the ECC would correct the half, but most reads do not bear that out */
    /* Halves in which clean reads have different codes, and so different content. */
    unsigned conflicts; /* with no majority */
    unsigned outvoted;  /* with one */
};

static inline bool vote_is_unresolved(const struct vote *vote)
{
    return resolution_is_doubtful(vote->halves[0]) || resolution_is_doubtful(vote->halves[1]);
}

static inline bool vote_is_suspect(const struct vote *vote)
{
    return vote->is_suspect[0] || vote->is_suspect[1];
}

/* What stands in a dump for a page that was never read. It is blank but for being marked invalid.
 */
struct record unread_record(void);
bool record_is_unread(const struct record *record);

/* The health that a written record's marks would give it if its ECC held. HEALTH_GOOD if it has
 * none. */
enum health record_mark(const struct record *record);

/* One read of a block, which may lack some of its pages. */
struct block_read {
    struct record records[MAX_BLOCK_SECTORS];
    uint32_t sectors; /* the size of the block */
    uint32_t held;    /* a bit for each page that this read has */
};

/* The bits of the first COUNT pages of a block. */
static inline uint32_t first_pages(uint32_t count)
{
    return (uint32_t)((UINT64_C(1) << count) - 1);
}

static inline bool has_page(uint32_t pages, uint32_t page)
{
    return pages >> page & 1;
}

/* Whether a page of BLOCK was written with a sector, and is not just part of a bad block. */
static inline bool page_holds_data(const struct record *block, uint32_t page)
{
    const uint8_t *spare = block[page].spare;
    return spare_is_written(spare) &&
           (!spare_block_is_bad(block[0].spare) || spare_address(spare) >= 0);
}

/* Lists those of COUNT reads of PAGE that may vote on it, and returns how many. One that shows the
 * page as written silences those that show it garbled or blank, or never read it. */
size_t vote_list_voters(const struct block_read *reads, size_t count, uint32_t page,
                        enum ecc_mode mode, const struct record **voters);

unsigned count_differing_bits(const uint8_t *a, const uint8_t *b, size_t size);

/* Whether the read is noise or zeros: neither its address nor either half makes sense. */
bool record_is_garbled(const struct record *read, enum ecc_mode mode);

/* Takes from 1 to MAX_READS reads. An unresolved record is marked invalid, and a suspect one is
 * marked as that. */
void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote);
