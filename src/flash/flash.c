#include "flash/flash.h"

#include "base/text.h"
#include "disk/plain.h"

/* Each names a struct mapping. They are asked in this order, with the surest signatures first. */
#define MAPPINGS(X) X(esp32_mapping) X(pcmcia_mapping) X(smartmedia_mapping)

#define DECLARE(name) extern const struct mapping name;
#define LIST(name) &(name),
MAPPINGS(DECLARE)

static const struct mapping *const mappings[] = {MAPPINGS(LIST)};

const char *const ecc_mode_names[] = {
    [ECC_AUTO] = "auto", [ECC_ON] = "on", [ECC_OFF] = "off", [ECC_SWAPPED] = "swapped", NULL,
};

const char *block_role_name(enum block_role role)
{
    static const char *const names[BLOCK_ROLES] = {
        [BLOCK_FREE] = "free",
        [BLOCK_DIRTY] = "unerased",
        [BLOCK_CIS] = "CIS",
        [BLOCK_RESERVED] = "reserved",
        [BLOCK_USED] = "used",
        [BLOCK_RIVAL] = "rival",
        [BLOCK_SUPERSEDED] = "superseded",
        [BLOCK_RETIRED] = "retired",
        [BLOCK_BAD] = "bad",
        [BLOCK_LOST] = "lost",
        [BLOCK_ABSENT] = "absent",
    };
    return names[role];
}

void flash_format_names(const char *names[MAX_FORMAT_NAMES])
{
    *names++ = "auto";
    *names++ = "logical";
    for (size_t i = 0; i < COUNT_OF(mappings); i++)
        for (const char *const *format = mappings[i]->formats; *format; format++)
            *names++ = *format;
    *names = NULL;
}

static bool answers_to(const struct mapping *mapping, const char *name)
{
    for (const char *const *format = mapping->formats; *format; format++)
        if (equal(*format, name))
            return true;
    return equal(name, "auto");
}

/* The first required field or operation that the mapping has left out, or NULL. */
static const char *find_unset_field(const struct flash *flash)
{
    const struct flash_ops *ops = flash->ops;
    if (!flash->format)
        return "format";
    if (!flash->block_sectors || flash->block_sectors > MAX_BLOCK_SECTORS)
        return "block_sectors";
    if (!flash->block_count)
        return "block_count";
    /* The default disk reads through the map, whose size comes from the disk's. */
    if (!flash->disk.ops && !flash->disk.sectors)
        return "disk.sectors";
    if (!ops->read_block)
        return "read_block";
    if (!ops->diagnose)
        return "diagnose";

    if (!ops->tidy)
        return NULL;
    if (!ops->is_fit_for_writing)
        return "is_fit_for_writing";
    if (!ops->has_room)
        return "has_room";
    return ops->write_cis ? NULL : "write_cis";
}

/* Checks the required fields, and gives the optional ones their defaults. */
static bool complete_fields(struct flash *flash, struct error *err)
{
    static const struct disk_ops mapped_disk = {.read = flash_read_mapped};
    const char *unset = find_unset_field(flash);
    if (unset)
        return fail(err, ENOSYS,
                    "blocks: the flash mapping has not set a valid `%s`; this is a fault of ssmfs, "
                    "and not of the image",
                    unset);

    if (!flash->disk.ops)
        flash->disk.ops = &mapped_disk;
    if (!flash->title)
        flash->title = flash->format;
    if (!flash->page_bytes)
        flash->page_bytes = SECTOR_SIZE;
    if (!flash->zone_blocks)
        flash->zone_blocks = flash->block_count;
    return true;
}

/* Only a mapping with a disk of its own can do without a map. */
static bool check_opened(struct flash *flash, struct error *err)
{
    if (!flash->blocks && !flash->disk.ops)
        return fail(err, ENOSYS,
                    "blocks: the flash mapping has not called flash_make_map; this is a fault of "
                    "ssmfs, and not of the image");
    return complete_fields(flash, err);
}

/* Asks the mappings to search, unless the image is a plain volume, whose files may be dumps. */
static bool search_image(struct flash **flash, const struct flash_request *request,
                         struct error *err)
{
    struct plain_disk plain;
    uint64_t end = 0;
    plain_disk_init(&plain, request->image);
    if (equal(request->format, "auto") && !request->volume_end(&plain.disk, &end, err))
        return false;

    for (size_t i = 0; i < COUNT_OF(mappings) && !*flash && !end; i++)
        if (mappings[i]->search && answers_to(mappings[i], request->format) &&
            !mappings[i]->search(flash, request, err))
            return false;
    return true;
}

bool flash_open(struct flash **flash, const struct flash_request *request, struct error *err)
{
    *flash = NULL;
    for (size_t i = 0; i < COUNT_OF(mappings) && !*flash; i++)
        if (answers_to(mappings[i], request->format) && !mappings[i]->open(flash, request, err))
            return false;
    if (!*flash && !search_image(flash, request, err))
        return false;

    if (*flash)
        return check_opened(*flash, err);
    if (equal(request->format, "auto") || equal(request->format, "logical"))
        return true;
    return fail(err, EINVAL,
                "container: this is not a dump in the format '%s'; try without --format",
                request->format);
}

void flash_close(struct flash **flash)
{
    if (!*flash)
        return;
    if ((*flash)->ops->close)
        (*flash)->ops->close(*flash);
    free((*flash)->blocks);
    free((*flash)->map);
    free((*flash)->copies);
    free(*flash);
    *flash = NULL;
}

void *flash_create(struct flash **flash, size_t size, const struct flash_ops *ops,
                   struct error *err)
{
    *flash = allocate(1, size, err);
    if (*flash)
        **flash = (struct flash){.ops = ops, .ecc = ECC_OFF, .cis_block = NO_BLOCK};
    return *flash;
}

bool flash_make_map(struct flash *flash, struct error *err)
{
    if (!complete_fields(flash, err))
        return false;

    uint32_t logical_blocks = flash_logical_blocks(flash);
    flash->blocks = allocate(flash->block_count, sizeof *flash->blocks, err);
    flash->map = allocate(logical_blocks, sizeof *flash->map, err);
    flash->copies = allocate(logical_blocks, sizeof *flash->copies, err);
    if (!flash->blocks || !flash->map || !flash->copies)
        return false;

    for (uint32_t block = 0; block < flash->block_count; block++)
        flash->blocks[block].logical = NO_BLOCK;
    for (uint32_t logical = 0; logical < logical_blocks; logical++)
        flash->map[logical] = flash->copies[logical] = NO_BLOCK;
    return true;
}

void flash_link_copy(struct flash *flash, uint32_t block)
{
    uint32_t *first = &flash->copies[flash->blocks[block].logical];
    flash->blocks[block].next_copy = *first;
    *first = block;
}

void flash_place_block(struct flash *flash, uint32_t block, uint32_t logical)
{
    flash->blocks[block].role = BLOCK_USED;
    flash->blocks[block].logical = logical;
    flash->blocks[block].written = (uint8_t)flash->block_sectors;
    flash->map[logical] = block;
    flash_link_copy(flash, block);
}

void flash_choose(struct flash *flash, uint32_t block)
{
    uint32_t *chosen = &flash->map[flash->blocks[block].logical];
    flash->blocks[*chosen].role = flash->blocks[block].role;
    flash->blocks[block].role = BLOCK_USED;
    *chosen = block;
}

uint32_t flash_count_role(const struct flash *flash, enum block_role role)
{
    uint32_t count = 0;
    for (uint32_t block = 0; block < flash->block_count; block++)
        count += flash->blocks[block].role == role;
    return count;
}
