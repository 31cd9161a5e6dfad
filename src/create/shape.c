#include "create/shape.h"

#include "base/parse.h"
#include "host/ini.h"

#include <strings.h>

static const char *const table_names[] = {
    [TABLE_OPEN] = "auto", [TABLE_MBR] = "mbr", [TABLE_GPT] = "gpt", [TABLE_NONE] = "none"};

const char *table_name(enum table_kind table)
{
    return table_names[table];
}

/* The bytes that a unit such as "k", "MB" or "GiB" stands for, or 0. As in parted, "s" is a sector.
 */
static uint64_t unit_bytes(const char *unit)
{
    static const char prefixes[] = "kmgt";
    if (!*unit || strcasecmp(unit, "b") == 0)
        return 1;
    if (strcasecmp(unit, "s") == 0)
        return SECTOR_SIZE;

    const char *prefix = strchr(prefixes, unit[0] | 0x20);
    bool ends_well = !unit[1] || strcasecmp(unit + 1, "b") == 0 || strcasecmp(unit + 1, "ib") == 0;
    return prefix && ends_well ? UINT64_C(1024) << (10 * (prefix - prefixes)) : 0;
}

/* Takes what parse_size does, and also what people give to sfdisk, such as 64MiB or 1.5G. */
static bool parse_amount(const char *text, uint64_t *bytes, struct error *err)
{
    /* Three decimals are refused, since in much of the world 1.024 means 1024. */
    enum { MOST_DIGITS = 18, MOST_DECIMALS = 2 };
    static const char digits[] = "0123456789";
    if (parse_size(text, bytes, err))
        return *bytes || fail(err, EINVAL, "a size cannot be 0");

    size_t whole = strspn(text, digits);
    size_t decimals = text[whole] == '.' ? strspn(text + whole + 1, digits) : 0;
    const char *rest = text + whole + (decimals ? 1 + decimals : 0);
    uint64_t unit = unit_bytes(rest + strspn(rest, " "));
    if (!whole || whole > MOST_DIGITS || !unit || decimals > MOST_DECIMALS)
        return false;

    uint64_t units = strtoull(text, NULL, 10);
    if (units >= INT64_MAX / unit)
        return false;

    /* A program that writes a table may give a whole number as 512.0. */
    uint64_t fraction = decimals ? strtoull(text + whole + 1, NULL, 10) : 0;
    *bytes = units * unit + fraction * unit / (decimals == 1 ? 10 : 100);
    return *bytes > 0 && (unit > 1 || !fraction);
}

/* Each of these gets NULL to leave its member open. */

static bool set_size(struct shape *shape, const char *value, struct error *err)
{
    shape->size = 0;
    shape->is_least = value && strcasecmp(value, "fit") == 0;
    return !value || shape->is_least || parse_amount(value, &shape->size, err);
}

static bool set_bits(struct shape *shape, const char *value, struct error *err)
{
    shape->bits = 0;
    if (!value)
        return true;

    char *rest;
    unsigned long bits = strtoul(strncasecmp(value, "fat", 3) == 0 ? value + 3 : value, &rest, 10);
    bool is_whole = !*rest || equal(rest, ".0");
    if (!is_whole || (bits != 12 && bits != 16 && bits != 32))
        return fail(err, EINVAL, "'%s' is not one of 12, 16, 32", value);
    shape->bits = (unsigned)bits;
    return true;
}

static bool set_cluster(struct shape *shape, const char *value, struct error *err)
{
    shape->cluster = 0;
    return !value || parse_amount(value, &shape->cluster, err);
}

static bool set_table(struct shape *shape, const char *value, struct error *err)
{
    static const char *const choices[] = {"mbr", "gpt", "none", NULL};
    shape->table = TABLE_OPEN;
    if (!value)
        return true;

    /* These are the names that sfdisk and parted have for an MBR. */
    if (strcasecmp(value, "dos") == 0 || strcasecmp(value, "msdos") == 0)
        value = "mbr";
    int choice = parse_choice(value, choices, err);
    shape->table = (enum table_kind)(TABLE_MBR + choice);
    return choice >= 0;
}

static bool set_alignment(struct shape *shape, const char *value, struct error *err)
{
    shape->alignment = 0;
    return !value || parse_amount(value, &shape->alignment, err);
}

static bool set_type(struct shape *shape, const char *value, struct error *err)
{
    shape->type = (struct partition_type){0};
    return !value || partition_type_parse(value, &shape->type, err);
}

static const struct shape_key {
    const char *name;
    bool (*set)(struct shape *shape, const char *value, struct error *err);
} shape_keys[] = {
    {.name = "size", .set = set_size},       {.name = "fat", .set = set_bits},
    {.name = "cluster", .set = set_cluster}, {.name = "table", .set = set_table},
    {.name = "align", .set = set_alignment}, {.name = "type", .set = set_type},
};

static const struct shape_key *find_key(const char *key)
{
    for (size_t i = 0; i < COUNT_OF(shape_keys); i++)
        if (key_is(key, shape_keys[i].name))
            return &shape_keys[i];
    return NULL;
}

bool is_shape_key(const char *key)
{
    return find_key(key);
}

bool shape_set(struct shape *shape, const char *key, const char *value, struct error *err)
{
    const struct shape_key *found = find_key(key);
    if (!found)
        return fail(err, ENOENT, "unknown key");
    bool is_open = !*value || strcasecmp(value, "auto") == 0;
    return found->set(shape, is_open ? NULL : value, err);
}

bool shape_is_open(const struct shape *shape)
{
    return !shape_has_size(shape) && !shape->bits && !shape->cluster && !shape->table &&
           !shape->alignment && !shape->type.text[0];
}

enum table_kind shape_table(const struct shape *shape)
{
    if (shape->table)
        return shape->table;
    return guid_is_set(&shape->type.guid) && !shape->type.byte ? TABLE_GPT : TABLE_MBR;
}

static bool mend_sectors(uint64_t *bytes, uint64_t largest, const char *what, struct error *err)
{
    uint64_t given = *bytes;
    *bytes = MIN(divide_up(given, SECTOR_SIZE) * SECTOR_SIZE, largest);
    if (given > largest)
        return fail(err, EINVAL, "%s can be at most %s", what, size_text(largest).text);
    return given == *bytes ||
           fail(err, EINVAL, "%s of %" PRIu64 " bytes is no whole number of sectors of %d bytes",
                what, given, SECTOR_SIZE);
}

static bool mend_size(uint64_t *bytes, struct error *err)
{
    if (*bytes != 144 * MIB / 100)
        return mend_sectors(bytes, LARGEST_SIZE, "a size", err);
    *bytes = UINT64_C(1440) * 1024;
    return fail(err, EINVAL, "a floppy disk of \"1.44 MB\" has 1440 KB");
}

static bool mend_cluster(uint64_t *bytes, struct error *err)
{
    uint64_t given = *bytes;
    if (!given)
        return true;

    /* So small a number is surely one of sectors, as mkfs.fat takes it. */
    uint64_t meant = given * SECTOR_SIZE <= LARGEST_CLUSTER_BYTES && given < SECTOR_SIZE
                         ? given * SECTOR_SIZE
                         : given;
    *bytes = SECTOR_SIZE;
    while (*bytes < LARGEST_CLUSTER_BYTES && meant >= *bytes + *bytes / 2)
        *bytes *= 2;
    return given == *bytes ||
           fail(err, EINVAL,
                "a cluster is a power of two from 512 bytes to 64 KB, and cannot have %" PRIu64
                " byte%s",
                given, plural(given));
}

static bool mend_type(struct shape *shape, struct error *err)
{
    struct partition_type given = shape->type;
    enum table_kind table = shape_table(shape);
    if (!given.text[0] || (table == TABLE_MBR && given.byte) ||
        (table == TABLE_GPT && guid_is_set(&given.guid)))
        return true;

    const char *name = table == TABLE_NONE ? NULL : partition_type_name(&given);
    if (!name || !partition_type_parse(name, &shape->type, err))
        shape->table = given.byte ? TABLE_MBR : TABLE_GPT;

    if (table == TABLE_NONE)
        return fail(err, EINVAL, "without a partition table there is no partition to have a type");
    return fail(err, EINVAL, "the type %s is one of %s", given.text,
                given.byte ? "an MBR, and a GPT needs a GUID" : "a GPT, and an MBR needs a byte");
}

bool shape_mend(struct shape *shape, struct error *err)
{
    bool was_sound = mend_type(shape, err);
    was_sound &= mend_sectors(&shape->alignment, LARGEST_ALIGNMENT, "an alignment", err);
    was_sound &= mend_cluster(&shape->cluster, err);
    was_sound &= mend_size(&shape->size, err);
    return was_sound;
}

/* Unlike size_text, it never rounds. */
static void add_amount(struct text *out, const char *key, uint64_t bytes)
{
    static const char *const units[] = {"", "k", "m", "g", "t"};
    size_t unit = 0;
    if (!bytes)
        return;
    for (; bytes % 1024 == 0 && unit + 1 < COUNT_OF(units); unit++)
        bytes /= 1024;
    text_printf(out, " --%s %" PRIu64 "%s", key, bytes, units[unit]);
}

void shape_add_options(const struct shape *shape, struct text *out)
{
    if (shape->is_least)
        text_add_string(out, " --size fit");
    add_amount(out, "size", shape->size);
    if (shape->bits)
        text_printf(out, " --fat %u", shape->bits);
    add_amount(out, "cluster", shape->cluster);
    if (shape->table)
        text_printf(out, " --table %s", table_name(shape->table));
    add_amount(out, "align", shape->alignment);
    if (shape->type.text[0])
        text_printf(out, " --type %s", shape->type.text);
}
