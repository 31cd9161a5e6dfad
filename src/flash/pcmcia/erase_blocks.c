#include "flash/pcmcia/erase_blocks.h"

#include "base/bounds.h"

enum {
    HEADER_CIS = 2,
    HEADER_SPARES = 15,
    HEADER_NUMBER = 20,
    HEADER_SECTOR_SHIFT = 22,
    HEADER_ERASE_BLOCK_SHIFT = 23,
    HEADER_ERASE_BLOCKS = 26,
    HEADER_LOGICAL_SIZE = 28,
    HEADER_FLAGS = 38,
    HEADER_TABLE_OFFSET = 48,
};
enum { NUMBER_OF_SPARE = 0xFFFF, NUMBER_WHILE_FILLING = 0x7FFF };
enum {
    SECTOR_SIZE_SHIFT = 9,
    SMALLEST_ERASE_BLOCK_SHIFT = 12,
    LARGEST_ERASE_BLOCK_SHIFT = 24,
    MOST_HEADERLESS_FIRST = 4
};

/* Writers disagree on the length byte between the two tuples, so that is not looked at. */
bool pcmcia_header_decode(const uint8_t *header, struct pcmcia_layout *layout)
{
    unsigned shift = header[HEADER_ERASE_BLOCK_SHIFT];
    if (memcmp(header + HEADER_CIS, "CIS", 3) != 0 ||
        memcmp(header + HEADER_SIGNATURE, "FTL100", 6) != 0)
        return false;
    if (header[HEADER_SECTOR_SHIFT] != SECTOR_SIZE_SHIFT || shift < SMALLEST_ERASE_BLOCK_SHIFT ||
        shift > LARGEST_ERASE_BLOCK_SHIFT)
        return false;

    layout->erase_blocks = get_le16(header + HEADER_ERASE_BLOCKS);
    layout->spares = header[HEADER_SPARES];
    layout->erase_block_sectors = (1U << shift) / SECTOR_SIZE;
    layout->logical_sectors = get_le32(header + HEADER_LOGICAL_SIZE) / SECTOR_SIZE;
    layout->table_offset = get_le32(header + HEADER_TABLE_OFFSET);
    layout->flags = header[HEADER_FLAGS];

    uint64_t size = (uint64_t)layout->erase_blocks << shift;
    return size <= MAX_SEARCHED_BYTES && layout->logical_sectors &&
           layout->logical_sectors <= size / SECTOR_SIZE &&
           layout->table_offset <= (1U << shift) - TABLE_WORD_BYTES * layout->erase_block_sectors;
}

bool erase_block_examine(const struct image *image, const struct pcmcia_layout *layout,
                         uint32_t index, struct erase_block *erase_block, struct error *err)
{
    AUTO_FREE span_list unread = {0};
    uint8_t header[PCMCIA_HEADER_SIZE], word[TABLE_WORD_BYTES];
    uint64_t offset = erase_block_offset(layout, index);
    struct pcmcia_layout own;
    if (!image_read_moved(image, offset, 0, header, sizeof header, &unread, err) ||
        !image_read_moved(image, offset + layout->table_offset, 0, word, sizeof word, &unread, err))
        return false;

    erase_block->number = get_le16(header + HEADER_NUMBER);
    if (unread.count)
        erase_block->state = ERASE_BLOCK_LOST;
    else if (is_filled(header, sizeof header, 0xFF) && is_filled(word, sizeof word, 0xFF))
        erase_block->state = ERASE_BLOCK_ERASED;
    else if (!pcmcia_header_decode(header, &own) ||
             own.erase_block_sectors != layout->erase_block_sectors)
        erase_block->state =
            get_le32(word) == TABLE_OWN ? ERASE_BLOCK_HEADERLESS : ERASE_BLOCK_LOST;
    else if (erase_block->number == NUMBER_OF_SPARE)
        erase_block->state = ERASE_BLOCK_SPARE;
    else
        erase_block->state =
            erase_block->number == NUMBER_WHILE_FILLING ? ERASE_BLOCK_FILLING : ERASE_BLOCK_IN_USE;
    return true;
}

/* If the last erase block is not recognised, the partition may lie one erase block earlier. It does
 * if the erase block before it has a table, or if it would otherwise reach a little beyond the
 * image. */
bool pcmcia_find_start(const struct image *image, struct pcmcia_layout *layout, struct error *err)
{
    uint64_t erase_block_bytes = (uint64_t)layout->erase_block_sectors * SECTOR_SIZE;
    for (unsigned moved = 0; moved < MOST_HEADERLESS_FIRST && layout->start >= erase_block_bytes;
         moved++) {
        struct pcmcia_layout earlier = *layout;
        struct erase_block last, before;
        earlier.start -= erase_block_bytes;
        if (!erase_block_examine(image, layout, layout->erase_blocks - 1, &last, err) ||
            !erase_block_examine(image, &earlier, 0, &before, err))
            return false;

        uint64_t end = erase_block_offset(layout, layout->erase_blocks);
        bool overhangs =
            end > image->size && end - image->size <= MOST_HEADERLESS_FIRST * erase_block_bytes;
        if (erase_block_is_recognised(&last) ||
            (before.state != ERASE_BLOCK_HEADERLESS && !overhangs))
            break;
        *layout = earlier;
    }
    return true;
}

bool pcmcia_earliest_start(const struct image *image, const struct pcmcia_layout *layout,
                           uint64_t *start, struct error *err)
{
    uint64_t erase_block_bytes = (uint64_t)layout->erase_block_sectors * SECTOR_SIZE;
    *start = layout->start;
    for (uint32_t moved = 0; moved < MIN(MOST_HEADERLESS_FIRST, layout->erase_blocks); moved++) {
        struct erase_block last;
        if (!erase_block_examine(image, layout, layout->erase_blocks - 1 - moved, &last, err))
            return false;
        if (erase_block_is_recognised(&last) || *start < erase_block_bytes)
            break;
        *start -= erase_block_bytes;
    }
    return true;
}
