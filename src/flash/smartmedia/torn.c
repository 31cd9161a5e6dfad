/* Telling a crash from a reader's slip. A torn copy of a block, next to the whole one, makes a run
 * of pages as odd as any slip does. */
#include "flash/smartmedia/faults.h"

/* A slip moves pages across the borders of blocks, which a crash never does. */
static bool blocks_keep_their_borders(const page_list *pages, size_t size)
{
    int16_t address = PAGE_ERASED;
    for (size_t i = 0; i < pages->count; i++) {
        int16_t own = pages->items[i].address;
        if (i % size == 0)
            address = PAGE_ERASED;
        if (own >= 0 && address >= 0 && own != address)
            return false;
        if (own >= 0)
            address = own;
    }
    return pages->count % size == 0;
}

/* Whether PAGE, number INDEX in a block of SIZE, has one of our marks, or is a page of which a host
 * wrote or erased only one end. */
static bool shows_crash(const struct dump *dump, const struct page *page, size_t index, size_t size,
                        bool *yes, struct error *err)
{
    struct record record;
    bool is_last = index + 1 == size, follows_gap = index && page[-1].address == PAGE_ERASED;
    *yes = index && !is_last && page[-1].address >= 0 && page->address == PAGE_GARBLED &&
           page[1].address == PAGE_ERASED;
    if (page->address < 0 || !(is_last || follows_gap))
        return true;
    if (!dump_read_page(dump, *page, &record, err))
        return false;
    *yes = (is_last && spare_has_our_mark(record.spare)) ||
           (follows_gap && is_filled(record.data, SHORTEST_TEAR, 0xFF));
    return true;
}

bool faults_are_only_tears(const struct dump *dump, const page_list *pages, size_t size, bool *yes,
                           struct error *err)
{
    *yes = false;
    if (!blocks_keep_their_borders(pages, size))
        return true;
    for (size_t i = 0; i < pages->count && !*yes; i++)
        if (!shows_crash(dump, &pages->items[i], i % size, size, yes, err))
            return false;
    return true;
}
