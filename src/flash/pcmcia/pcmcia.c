/* The map of an FTL partition, in which each sector is a block of its own. */
#include "base/bounds.h"
#include "base/text.h"
#include "flash/pcmcia/erase_blocks.h"
#include "flash/plain_fat.h"

enum {
    WORD_KIND = 0x7F,
    KIND_DATA = 0x40,
    KIND_MAP_PAGE = 0x60,
    KIND_BAD = 0x70,
    FLAG_REVERSED = 2,
    ERASE_BLOCK_NUMBERS = 1 << 16,
};
#define WORD_FREE UINT32_MAX
#define WORD_BEGUN (UINT32_MAX - 1)

struct pcmcia {
    struct flash flash;
    const struct image *image;
    struct pcmcia_layout layout;
    uint32_t erase_blocks[ERASE_BLOCK_STATES]; /* how many are in each state */
    uint32_t unknown_words; /* in the tables; each is a sector that has lost its address */
};

static bool read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err)
{
    const struct pcmcia *ftl = (const struct pcmcia *)flash;
    (void)page;
    return flash_read_image(ftl->image, ftl->layout.start + (uint64_t)block * SECTOR_SIZE, count,
                            data, health, err);
}

/* A spare is erased before it gets its header, so erased ones count as lost only where they
 * outnumber the spares. */
static uint32_t count_lost_erase_blocks(const struct pcmcia *ftl)
{
    uint32_t idle = ftl->erase_blocks[ERASE_BLOCK_SPARE] + ftl->erase_blocks[ERASE_BLOCK_FILLING] +
                    ftl->erase_blocks[ERASE_BLOCK_ERASED];
    return ftl->erase_blocks[ERASE_BLOCK_LOST] + idle - MIN(idle, ftl->layout.spares);
}

static void diagnose(const struct flash *flash, struct findings *findings)
{
    const struct pcmcia *ftl = (const struct pcmcia *)flash;
    if (ftl->layout.start)
        add_note(findings, LAYER_CONTAINER, "the partition starts at byte %" PRIu64 " of the dump",
                 ftl->layout.start);
    if (ftl->layout.flags)
        add_warning(findings, LAYER_CONTAINER, "the FTL has the flags %02X, which are ignored",
                    ftl->layout.flags);

    uint32_t lost = count_lost_erase_blocks(ftl);
    if (lost)
        add_damage(findings, LAYER_BLOCKS, "%u erase unit%s erased, unreadable or cut off", lost,
                   lost == 1 ? " is" : "s are");
    if (ftl->erase_blocks[ERASE_BLOCK_HEADERLESS])
        add_damage(findings, LAYER_BLOCKS, "erase units with a damaged header: %u",
                   ftl->erase_blocks[ERASE_BLOCK_HEADERLESS]);
    if (ftl->unknown_words)
        add_damage(findings, LAYER_BLOCKS, "sectors whose address is unreadable: %u",
                   ftl->unknown_words);
    if (ftl->erase_blocks[ERASE_BLOCK_FILLING])
        add_note(findings, LAYER_BLOCKS, "the copying of an erase unit was cut off");

    for (uint32_t block = 0; block < flash->block_count; block++)
        if (flash->blocks[block].role == BLOCK_RIVAL && flash->blocks[block].contested)
            add_damage(findings, LAYER_BLOCKS,
                       "logical sector %u is contested: block %u is used, and block %u differs "
                       "(--prefer %u uses that)",
                       flash->blocks[block].logical, flash->map[flash->blocks[block].logical],
                       block, block);
}

/* A second claim on an address is a rival if it differs. */
static bool place_sector(struct pcmcia *ftl, uint32_t block, uint32_t logical, struct error *err)
{
    struct flash *flash = &ftl->flash;
    uint32_t holder = flash->map[logical];
    uint8_t copies[2][SECTOR_SIZE];
    enum health health;

    flash->blocks[block].role = holder == NO_BLOCK ? BLOCK_USED : BLOCK_DIRTY;
    if (holder == NO_BLOCK) {
        flash->map[logical] = block;
    } else {
        if (!read_block(flash, holder, 0, 1, copies[0], &health, err) ||
            !read_block(flash, block, 0, 1, copies[1], &health, err))
            return false;
        if (memcmp(copies[0], copies[1], SECTOR_SIZE) == 0)
            return true;
        flash->blocks[block].role = BLOCK_RIVAL;
        flash->blocks[block].contested = flash->blocks[holder].contested = true;
    }

    flash->blocks[block].logical = logical;
    flash_link_copy(flash, block);
    return true;
}

/* A deleted word has lost its address, but its sector still has its bytes. */
static enum block_role role_of(uint32_t word)
{
    if (word == WORD_FREE)
        return BLOCK_FREE;
    if (!word || word == WORD_BEGUN)
        return BLOCK_SUPERSEDED;
    switch (word & WORD_KIND) {
    case KIND_DATA:
        return BLOCK_USED;
    case TABLE_OWN:
    case KIND_MAP_PAGE:
        return BLOCK_RESERVED;
    case KIND_BAD:
        return BLOCK_BAD;
    default:
        return BLOCK_LOST;
    }
}

/* Gives each sector of an erase block its role. Unless the erase block IS_CURRENT, its data is an
 * older copy. */
static bool read_table(struct pcmcia *ftl, uint32_t index, bool is_current, struct error *err)
{
    const struct pcmcia_layout *layout = &ftl->layout;
    AUTO_FREE uint8_t *table = allocate(layout->erase_block_sectors, TABLE_WORD_BYTES, err);
    AUTO_FREE span_list unread = {0};
    if (!table || !image_read_moved(
                      ftl->image, erase_block_offset(layout, index) + layout->table_offset, 0,
                      table, TABLE_WORD_BYTES * (size_t)layout->erase_block_sectors, &unread, err))
        return false;

    spans_sort(&unread);
    for (uint32_t i = 0; i < layout->erase_block_sectors; i++) {
        struct span place = {.offset = (uint64_t)i * TABLE_WORD_BYTES, .length = TABLE_WORD_BYTES};
        uint32_t word = get_le32(table + place.offset);
        uint32_t block = index * layout->erase_block_sectors + i;
        enum block_role role = spans_touch(&unread, place) ? BLOCK_LOST : role_of(word);

        /* The pages of a map on the flash have addresses beyond the disk. */
        if (role == BLOCK_USED && word / SECTOR_SIZE >= layout->logical_sectors)
            role = BLOCK_RESERVED;
        if (!is_current && (role == BLOCK_USED || role == BLOCK_LOST))
            role = BLOCK_SUPERSEDED;

        ftl->flash.blocks[block].role = role;
        if (role == BLOCK_LOST)
            ftl->unknown_words++;
        if (role == BLOCK_USED && !place_sector(ftl, block, word / SECTOR_SIZE, err))
            return false;
    }
    return true;
}

/* Of two erase blocks with one number, Linux takes the first. */
static bool read_erase_block(struct pcmcia *ftl, uint32_t index, uint64_t *numbers_seen,
                             struct error *err)
{
    const struct pcmcia_layout *layout = &ftl->layout;
    struct erase_block erase_block;
    if (!erase_block_examine(ftl->image, layout, index, &erase_block, err))
        return false;

    ftl->erase_blocks[erase_block.state]++;
    for (uint32_t i = 0; i < layout->erase_block_sectors; i++) {
        uint64_t end = erase_block_offset(layout, index) + (uint64_t)(i + 1) * SECTOR_SIZE;
        struct block *block = &ftl->flash.blocks[index * layout->erase_block_sectors + i];
        block->written = 1;
        if (erase_block.state == ERASE_BLOCK_LOST)
            block->role = end > ftl->image->size ? BLOCK_ABSENT : BLOCK_LOST;
    }

    if (erase_block.state == ERASE_BLOCK_SPARE || !erase_block_is_recognised(&erase_block))
        return true;
    bool is_current =
        erase_block.state == ERASE_BLOCK_HEADERLESS ||
        (erase_block.state == ERASE_BLOCK_IN_USE && !bitmap_get(numbers_seen, erase_block.number));
    if (erase_block.state == ERASE_BLOCK_IN_USE)
        bitmap_put(numbers_seen, erase_block.number, true);
    return read_table(ftl, index, is_current, err);
}

static bool open_partition(struct flash **flash, const struct image *image,
                           struct pcmcia_layout layout, struct error *err)
{
    static const struct flash_ops ops = {.read_block = read_block, .diagnose = diagnose};
    uint64_t numbers_seen[ERASE_BLOCK_NUMBERS / 64] = {0};
    if (layout.flags & FLAG_REVERSED)
        return fail(err, ENOTSUP,
                    "container: this is an FTL on flash that erases to zeros, which ssmfs does not "
                    "read");

    struct pcmcia *ftl = flash_create(flash, sizeof *ftl, &ops, err);
    if (!ftl)
        return false;
    ftl->image = image;
    ftl->layout = layout;
    ftl->flash.disk.sectors = layout.logical_sectors;
    ftl->flash.format = "ftl";
    ftl->flash.title = "linear flash with the PCMCIA FTL";
    ftl->flash.block_sectors = 1;
    ftl->flash.block_count = layout.erase_blocks * layout.erase_block_sectors;
    if (!flash_make_map(*flash, err))
        return false;

    for (uint32_t index = 0; index < layout.erase_blocks; index++)
        if (!read_erase_block(ftl, index, numbers_seen, err))
            return false;
    ftl->flash.has_lost_blocks = count_lost_erase_blocks(ftl) || ftl->unknown_words;
    return true;
}

static bool pcmcia_open(struct flash **flash, const struct flash_request *request,
                        struct error *err)
{
    uint8_t header[PCMCIA_HEADER_SIZE];
    struct pcmcia_layout layout = {0};
    return image_read(request->image, 0, header, sizeof header, NULL, err) &&
           (!pcmcia_header_decode(header, &layout) ||
            open_partition(flash, request->image, layout, err));
}

/* One header may be a constant in some program. A partition has a second erase block too, unless
 * the image ends first. */
static bool has_second_erase_block(const struct image *image, const struct pcmcia_layout *layout,
                                   bool *yes, struct error *err)
{
    uint32_t held = 0, recognised = 0;
    while (held < layout->erase_blocks && erase_block_offset(layout, held) < image->size &&
           recognised < 2) {
        struct erase_block erase_block;
        if (!erase_block_examine(image, layout, held, &erase_block, err))
            return false;
        held++;
        if (erase_block_is_recognised(&erase_block))
            recognised++;
    }
    *yes = recognised >= MIN(held, 2);
    return true;
}

/* Opens the partition unless it is a file of a plain card, which it is if a boot sector or two FATs
 * come before it. FIRST_VOLUME is the offset of the first boot sector so far. */
static bool open_unless_file(struct flash **flash, const struct flash_request *request,
                             struct pcmcia_layout layout, uint64_t first_volume, struct error *err)
{
    uint64_t start, plain_fat;
    if (!pcmcia_earliest_start(request->image, &layout, &start, err) ||
        !plain_fat_find(request, start, &plain_fat, err))
        return false;
    if (layout.start > first_volume || plain_fat != NO_PLAIN_FAT)
        return true;
    return open_partition(flash, request->image, layout, err);
}

static bool pcmcia_search(struct flash **flash, const struct flash_request *request,
                          struct error *err)
{
    enum { STEP = 64 << 10, MOST_LONE_HEADERS = 8 };
    const struct image *image = request->image;
    uint8_t bytes[STEP + PCMCIA_HEADER_SIZE];
    uint64_t first_volume = UINT64_MAX;
    unsigned lone_headers = 0;
    if (image->size > MAX_SEARCHED_BYTES)
        return true;

    for (uint64_t offset = 0; offset < image->size; offset += STEP) {
        size_t size = MIN(sizeof bytes, image->size - offset);
        if (!image_read(image, offset, bytes, size, NULL, err))
            return false;

        for (size_t at = 0; at + PCMCIA_HEADER_SIZE <= size && at < STEP; at++) {
            struct pcmcia_layout layout = {.start = offset + at};
            if (at % SECTOR_SIZE == 0 &&
                flash_holds_boot_sector(bytes + at, MIN(SECTOR_SIZE, size - at)))
                first_volume = MIN(first_volume, layout.start);
            if (bytes[at + HEADER_SIGNATURE] != 'F' || !pcmcia_header_decode(bytes + at, &layout))
                continue;

            bool is_partition;
            if (!pcmcia_find_start(image, &layout, err) ||
                !has_second_erase_block(image, &layout, &is_partition, err))
                return false;
            if (is_partition || !equal(request->format, "auto"))
                return open_unless_file(flash, request, layout, first_volume, err);
            if (++lone_headers == MOST_LONE_HEADERS)
                return true;
        }
    }
    return true;
}

static const char *const formats[] = {"ftl", NULL};
const struct mapping pcmcia_mapping = {
    .formats = formats, .open = pcmcia_open, .search = pcmcia_search};
