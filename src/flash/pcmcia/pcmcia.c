/* The map of an FTL partition, in which each sector is a block of its own. */
#include "base/bounds.h"
#include "base/text.h"
#include "flash/pcmcia/units.h"
#include "flash/plain_fat.h"

enum {
    WORD_KIND = 0x7F,
    KIND_DATA = 0x40,
    KIND_MAP_PAGE = 0x60,
    KIND_BAD = 0x70,
    FLAG_REVERSED = 2,
    UNIT_NUMBERS = 1 << 16,
};
#define WORD_FREE UINT32_MAX
#define WORD_BEGUN (UINT32_MAX - 1)

struct pcmcia {
    struct flash flash;
    const struct image *image;
    struct unit_layout layout;
    uint32_t units[UNIT_LOST + 1]; /* by state */

    uint32_t unknown_words;
};

static bool read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err)
{
    const struct pcmcia *ftl = (const struct pcmcia *)flash;
    (void)page;
    return flash_read_image(ftl->image, ftl->layout.start + (uint64_t)block * SECTOR_SIZE, count,
                            data, health, err);
}

/* A spare is erased before it gets its header, so only units beyond the spares are missed. */
static uint32_t count_lost_units(const struct pcmcia *ftl)
{
    uint32_t idle = ftl->units[UNIT_SPARE] + ftl->units[UNIT_FILLING] + ftl->units[UNIT_ERASED];
    return ftl->units[UNIT_LOST] + idle - MIN(idle, ftl->layout.spare_units);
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
    uint32_t lost = count_lost_units(ftl);
    if (lost)
        add_damage(findings, LAYER_BLOCKS, "%u erase unit%s erased, unreadable or cut off", lost,
                   lost == 1 ? " is" : "s are");
    if (ftl->units[UNIT_HEADERLESS])
        add_damage(findings, LAYER_BLOCKS, "erase units with a damaged header: %u",
                   ftl->units[UNIT_HEADERLESS]);
    if (ftl->unknown_words)
        add_damage(findings, LAYER_BLOCKS, "sectors whose address is unreadable: %u",
                   ftl->unknown_words);
    if (ftl->units[UNIT_FILLING])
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

static bool read_table(struct pcmcia *ftl, uint32_t index, bool is_current, struct error *err)
{
    const struct unit_layout *layout = &ftl->layout;
    AUTO_FREE uint8_t *table = allocate(layout->unit_sectors, 4, err);
    AUTO_FREE span_list unread = {0};
    if (!table || !image_read_moved(ftl->image, unit_offset(layout, index) + layout->table_offset,
                                    0, table, 4 * (size_t)layout->unit_sectors, &unread, err))
        return false;
    spans_sort(&unread);
    for (uint32_t i = 0; i < layout->unit_sectors; i++) {
        uint32_t word = get_le32(table + 4 * (size_t)i), block = index * layout->unit_sectors + i;
        enum block_role role =
            spans_touch(&unread, (struct span){4 * (uint64_t)i, 4}) ? BLOCK_LOST : role_of(word);
        /* The pages of a map on the flash have addresses beyond the disk. */
        if (role == BLOCK_USED && word / SECTOR_SIZE >= layout->logical_sectors)
            role = BLOCK_RESERVED;
        if (!is_current && (role == BLOCK_USED || role == BLOCK_LOST))
            role = BLOCK_SUPERSEDED;
        ftl->flash.blocks[block].role = role;
        ftl->unknown_words += role == BLOCK_LOST;
        if (role == BLOCK_USED && !place_sector(ftl, block, word / SECTOR_SIZE, err))
            return false;
    }
    return true;
}

/* Of two units with one number, Linux takes the first. */
static bool read_unit(struct pcmcia *ftl, uint32_t index, uint64_t *numbers_seen, struct error *err)
{
    const struct unit_layout *layout = &ftl->layout;
    struct unit unit;
    if (!unit_examine(ftl->image, layout, index, &unit, err))
        return false;
    ftl->units[unit.state]++;
    for (uint32_t i = 0; i < layout->unit_sectors; i++) {
        uint64_t end = unit_offset(layout, index) + (uint64_t)(i + 1) * SECTOR_SIZE;
        struct block *block = &ftl->flash.blocks[index * layout->unit_sectors + i];
        block->written = 1;
        if (unit.state == UNIT_LOST)
            block->role = end > ftl->image->size ? BLOCK_ABSENT : BLOCK_LOST;
    }
    if (unit.state == UNIT_SPARE || unit.state >= UNIT_ERASED)
        return true;
    bool is_current = unit.state == UNIT_HEADERLESS ||
                      (unit.state == UNIT_IN_USE && !bitmap_get(numbers_seen, unit.number));
    if (unit.state == UNIT_IN_USE)
        bitmap_put(numbers_seen, unit.number, true);
    return read_table(ftl, index, is_current, err);
}

static bool open_partition(struct flash **flash, const struct image *image,
                           struct unit_layout layout, struct error *err)
{
    static const struct flash_ops ops = {.read_block = read_block, .diagnose = diagnose};
    uint64_t numbers_seen[UNIT_NUMBERS / 64] = {0};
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
    ftl->flash.block_count = layout.units * layout.unit_sectors;
    if (!flash_make_map(*flash, err))
        return false;
    for (uint32_t index = 0; index < layout.units; index++)
        if (!read_unit(ftl, index, numbers_seen, err))
            return false;
    ftl->flash.has_lost_blocks = count_lost_units(ftl) || ftl->unknown_words;
    return true;
}

static bool pcmcia_open(struct flash **flash, const struct flash_request *request,
                        struct error *err)
{
    uint8_t header[UNIT_HEADER_SIZE];
    struct unit_layout layout = {0};
    return image_read(request->image, 0, header, sizeof header, NULL, err) &&
           (!unit_header_decode(header, &layout) ||
            open_partition(flash, request->image, layout, err));
}

/* One header may be a constant in some program. A partition has a second unit too, unless the image
 * ends first. */
static bool has_second_unit(const struct image *image, const struct unit_layout *layout, bool *yes,
                            struct error *err)
{
    uint32_t held = 0, recognised = 0;
    while (held < layout->units && unit_offset(layout, held) < image->size && recognised < 2) {
        struct unit unit;
        if (!unit_examine(image, layout, held, &unit, err))
            return false;
        held++;
        if (unit.state < UNIT_ERASED)
            recognised++;
    }
    *yes = recognised >= MIN(held, 2);
    return true;
}

/* Opens the partition unless it is a file of a plain card, which it is if a boot sector or two FATs
 * come before it. FIRST_VOLUME is the offset of the first boot sector so far. */
static bool open_unless_file(struct flash **flash, const struct flash_request *request,
                             struct unit_layout layout, uint64_t first_volume, struct error *err)
{
    uint64_t start, plain_fat;
    if (!find_earliest_start(request->image, &layout, &start, err) ||
        !find_plain_fat(request, start, &plain_fat, err))
        return false;
    if (layout.start > first_volume || plain_fat != NO_PLAIN_FAT)
        return true;
    return open_partition(flash, request->image, layout, err);
}

static bool pcmcia_search(struct flash **flash, const struct flash_request *request,
                          struct error *err)
{
    enum { STEP = 64 << 10, SIGNATURE_AT = 8, MOST_LONE_HEADERS = 8 };
    const struct image *image = request->image;
    uint8_t bytes[STEP + UNIT_HEADER_SIZE];
    uint64_t first_volume = UINT64_MAX;
    unsigned lone_headers = 0;
    if (image->size > MAX_SEARCHED_BYTES)
        return true;

    for (uint64_t offset = 0; offset < image->size; offset += STEP) {
        size_t size = MIN(sizeof bytes, image->size - offset);
        if (!image_read(image, offset, bytes, size, NULL, err))
            return false;

        for (size_t at = 0; at + UNIT_HEADER_SIZE <= size && at < STEP; at++) {
            struct unit_layout layout = {.start = offset + at};
            if (at % SECTOR_SIZE == 0 && holds_boot_sector(bytes + at, MIN(SECTOR_SIZE, size - at)))
                first_volume = MIN(first_volume, layout.start);
            if (bytes[at + SIGNATURE_AT] != 'F' || !unit_header_decode(bytes + at, &layout))
                continue;

            bool is_partition;
            if (!find_first_unit(image, &layout, err) ||
                !has_second_unit(image, &layout, &is_partition, err))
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
const struct mapping pcmcia_mapping = {formats, pcmcia_open, pcmcia_search};
