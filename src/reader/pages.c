#include "reader/pages.h"

enum { MOST_NOISE_BITS = 24 };

bool pages_resemble(const struct record *a, const struct record *b)
{
    return count_differing_bits((const uint8_t *)a, (const uint8_t *)b, sizeof *a) <=
           MOST_NOISE_BITS;
}

bool page_is_distinctive(const struct record *page)
{
    unsigned ones = 0;
    for (size_t i = 0; i < SECTOR_SIZE; i++)
        ones += count_ones(page->data[i]);
    unsigned zeros = 8 * SECTOR_SIZE - ones;
    return MIN(ones, zeros) > 2 * MOST_NOISE_BITS;
}

bool page_is_finished(const struct record *page)
{
    return record_is_finished(page, ECC_ON) || record_is_finished(page, ECC_SWAPPED);
}

void ecc_tally_add(struct ecc_tally *tally, const struct block_read *read)
{
    for (uint32_t number = 0; number < read->sectors; number++) {
        const struct record *page = &read->records[number];
        if (!has_page(read->held, number) || spare_address(page->spare) < 0)
            continue;

        /* Blank data has a blank code, and so says nothing. */
        bool is_plain = record_is_clean(page, ECC_ON);
        if (spare_ecc(page->spare, 0, ECC_ON) == ECC_OF_BLANK &&
            spare_ecc(page->spare, 1, ECC_ON) == ECC_OF_BLANK)
            tally->absent += !is_plain;
        else if (is_plain)
            tally->plain++;
        else if (record_is_clean(page, ECC_SWAPPED))
            tally->swapped++;
    }
}

enum ecc_mode ecc_tally_mode(const struct ecc_tally *tally)
{
    /* Doing without the check is the worse mistake, so it takes a large majority. */
    if (tally->absent / 4 > tally->plain + tally->swapped)
        return ECC_OFF;
    return tally->swapped > tally->plain ? ECC_SWAPPED : ECC_ON;
}

enum health page_health(const struct record *page, enum ecc_mode mode)
{
    struct record corrected = *page;
    const uint32_t codes[] = {ecc_of_chunk(page->data), ecc_of_chunk(page->data + CHUNK_SIZE)};
    return record_decode(&corrected, codes, mode);
}
