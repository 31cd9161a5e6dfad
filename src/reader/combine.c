#include "reader/combine.h"

/* Some reads of one page. */
struct copies {
    const struct record *items[MAX_READS];
    size_t count;
};

static struct copies list_copies(const struct block_read *reads, size_t count, uint32_t page)
{
    struct copies copies = {0};
    for (size_t i = 0; i < count; i++)
        if (has_page(reads[i].held, page))
            copies.items[copies.count++] = &reads[i].records[page];
    return copies;
}

static size_t count_like(const struct copies *copies, const struct record *page,
                         bool (*is_like)(const struct record *, const struct record *))
{
    size_t count = 0;
    for (size_t i = 0; i < copies->count; i++)
        count += is_like(copies->items[i], page);
    return count;
}

/* Where two reads agree, a garbled one that is like no other came from the reader. In a vote it
 * would outrank those that show the page as erased. */
static void drop_noise(struct block_read *reads, size_t count, uint32_t page, enum ecc_mode mode)
{
    struct copies copies = list_copies(reads, count, page);
    bool has_agreement = false;
    for (size_t i = 0; i < copies.count; i++)
        has_agreement |= count_like(&copies, copies.items[i], pages_are_equal) > 1;

    for (size_t i = 0; i < count && has_agreement && copies.count > 2; i++) {
        const struct record *copy = &reads[i].records[page];
        if (has_page(reads[i].held, page) && spare_is_written(copy->spare) &&
            record_is_garbled(copy, mode) && count_like(&copies, copy, pages_resemble) == 1)
            reads[i].held &= ~(1U << page);
    }
}

/* Whether every read has the same mark of a bad block here. Noise often looks like such a mark, but
 * not twice alike. */
static bool is_marked_bad(const struct copies *copies)
{
    const uint8_t *first = copies->items[0]->spare;
    for (size_t i = 1; i < copies->count; i++)
        if (copies->items[i]->spare[SPARE_BLOCK_STATUS] != first[SPARE_BLOCK_STATUS])
            return false;
    return copies->count > 1 && spare_block_is_bad(first);
}

/* A weak cell may yet read right, so a page whose ECC fails is tried as often as is allowed. */
static bool may_improve(const struct record *page, const struct copies *all, enum ecc_mode mode)
{
    bool has_sector =
        spare_address(page->spare) >= 0 || (spare_is_written(page->spare) && !is_marked_bad(all));
    return has_sector && page_health(page, mode) == HEALTH_UNREADABLE;
}

/* Only one read has a vote. Its own address and ECC must speak for it. */
static struct page_outcome take_lone_read(const struct copies *all, enum ecc_mode mode,
                                          struct record *result)
{
    if (!spare_is_written(result->spare) || record_is_garbled(result, mode))
        return (struct page_outcome){.source = PAGE_UNREAD};

    /* Either the reads that show it blank dropped the page, or this one came from a wrong address.
     */
    size_t blank = 0;
    for (size_t i = 0; i < all->count; i++)
        blank += !spare_is_written(all->items[i]->spare);
    if (blank > 0) {
        spare_mark_suspect(result->spare);
        return (struct page_outcome){.source = PAGE_DOUBTFUL};
    }
    return (struct page_outcome){.source = all->count > 1 ? PAGE_COMBINED : PAGE_AS_READ};
}

static struct page_outcome take_vote(const struct copies *voters, enum ecc_mode mode,
                                     struct record *result)
{
    /* A page with a blank spare, such as a mask ROM's, has no code to judge it by. */
    struct vote vote;
    if (!spare_is_written(voters->items[0]->spare))
        mode = ECC_OFF;
    vote_on_record(voters->items, voters->count, mode, &vote);
    *result = vote.record;

    /* Any odd number of reads has a majority, even if they are all noise. */
    bool is_doubtful = vote_is_unresolved(&vote) ||
                       (mode == ECC_OFF && count_like(voters, result, pages_resemble) < 2);
    if (is_doubtful && record_is_garbled(result, mode))
        return (struct page_outcome){.source = is_marked_bad(voters) ? PAGE_COMBINED : PAGE_UNREAD};
    if (is_doubtful) {
        spare_mark_invalid(result->spare);
        return (struct page_outcome){.source = PAGE_DOUBTFUL};
    }
    if (vote_is_suspect(&vote))
        return (struct page_outcome){.source = PAGE_DOUBTFUL};
    return (struct page_outcome){.source = PAGE_COMBINED,
                                 .is_final = count_like(voters, result, pages_are_equal) > 1};
}

struct page_outcome combine_page(struct block_read *reads, size_t count, uint32_t page,
                                 enum ecc_mode mode, struct record *result)
{
    struct copies voters;
    struct copies all = list_copies(reads, count, page);
    drop_noise(reads, count, page, mode);
    voters.count = vote_list_voters(reads, count, page, mode, voters.items);
    if (!voters.count)
        return (struct page_outcome){.source = PAGE_UNREAD};

    *result = *voters.items[0];
    if (voters.count == 1)
        return take_lone_read(&all, mode, result);
    if (count_like(&voters, result, pages_are_equal) < voters.count)
        return take_vote(&voters, mode, result);
    return (struct page_outcome){.source = voters.count < all.count ? PAGE_COMBINED : PAGE_AS_READ,
                                 .is_final = !may_improve(result, &all, mode)};
}
