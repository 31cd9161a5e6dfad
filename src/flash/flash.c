#include "flash/flash.h"

#include "base/text.h"
#include "disk/plain.h"

/* Each names a struct mapping. They are asked in this order: the surest signatures first. */
#define MAPPINGS(X) X(esp32_mapping) X(pcmcia_mapping) X(smartmedia_mapping)

#define DECLARE(name) extern const struct mapping name;
#define LIST(name) &(name),
MAPPINGS(DECLARE)

static const struct mapping *const mappings[] = {MAPPINGS(LIST)};

const char *const ecc_mode_names[] = {"auto", "on", "off", "swapped", NULL};

const char *block_role_name(enum block_role role)
{
    static const char *const names[BLOCK_ROLES] = {"free", "unerased", "CIS",        "reserved",
                                                   "used", "rival",    "superseded", "retired",
                                                   "bad",  "lost",     "absent"};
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
    if (*flash || equal(request->format, "auto") || equal(request->format, "logical"))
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
