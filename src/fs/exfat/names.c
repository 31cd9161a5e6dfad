/* Comparing names. A volume brings its own table of capital letters, which decides what names are
 * the same, and over which each name's hash is worked out. */
#include "fs/exfat/internal.h"

#include <search.h>

enum { UTF16_CODES = 0x10000, LARGEST_TABLE = 2 * UTF16_CODES };

/* In the table, this is followed by a count of characters that are their own capitals. */
enum { SKIP_MARK = 0xFFFF };

static void expand_table(const uint8_t *bytes, size_t size, uint16_t *capitals)
{
    for (uint32_t code = 0; code < UTF16_CODES; code++)
        capitals[code] = (uint16_t)code;

    uint32_t code = 0;
    for (size_t offset = 0; offset + 2 <= size && code < UTF16_CODES; offset += 2) {
        uint16_t value = get_le16(bytes + offset);
        if (value == SKIP_MARK && offset + 4 <= size) {
            offset += 2;
            code += get_le16(bytes + offset);
        } else {
            capitals[code++] = value;
        }
    }
}

bool exfat_load_upcase(struct exfat_volume *volume, struct error *err)
{
    const struct exfat_node *node = volume->upcase_node;
    if (!node || !node->entry.size || node->entry.size > LARGEST_TABLE)
        return true;

    size_t size = (size_t)node->entry.size;
    AUTO_FREE uint8_t *bytes = allocate(size, 1, err);
    struct content content = chain_content(&node->common.chain, volume->layout.grid, size);
    content.disk = volume->common.disk;
    if (!bytes || !content_read(&content, 0, size, bytes, NULL, err))
        return false;

    /* Zeros sum to zero, and would make all names the same. */
    uint32_t sum = 0;
    for (size_t i = 0; i < size; i++)
        sum = exfat_sum32(sum, bytes[i]);
    if (sum != volume->upcase_checksum || is_blank(bytes, size))
        return true;

    volume->capitals = allocate(UTF16_CODES, sizeof *volume->capitals, err);
    if (volume->capitals)
        expand_table(bytes, size, volume->capitals);
    return volume->capitals;
}

bool exfat_has_right_hash(const struct exfat_volume *volume, const struct exfat_file *file)
{
    if (!volume->capitals)
        return true;

    uint16_t hash = 0;
    for (unsigned i = 0; i < file->name_length; i++) {
        uint16_t capital = volume->capitals[file->name[i]];
        hash = exfat_sum16(hash, (uint8_t)capital);
        hash = exfat_sum16(hash, (uint8_t)(capital >> 8));
    }
    return hash == file->name_hash;
}

static uint32_t next_capital(const struct exfat_volume *volume, const char **cursor)
{
    uint32_t code = utf8_next(cursor);
    if (code >= UTF16_CODES)
        return code;
    return volume->capitals ? volume->capitals[code] : charset_upper(&volume->charset, code);
}

static int by_name(const void *left, const void *right)
{
    const struct node *a = left, *b = right;
    const struct exfat_volume *volume = exfat_volume_of(a->volume);
    const char *in_a = a->name, *in_b = b->name;
    while (*in_a && *in_b) {
        uint32_t of_a = next_capital(volume, &in_a);
        uint32_t of_b = next_capital(volume, &in_b);
        if (of_a != of_b)
            return COMPARE(of_a, of_b);
    }
    return COMPARE(*in_a != 0, *in_b != 0);
}

/* Two entries of one name are damage, but both must stay within reach. */
bool exfat_index_name(struct exfat_node *folder, struct exfat_node *child, struct error *err)
{
    struct node *node = &child->common;
    for (;;) {
        struct node *const *found = (struct node *const *)tsearch(node, &folder->by_name, by_name);
        if (!found)
            return fail(err, ENOMEM, "out of memory");
        if (*found == node)
            return true;

        char *longer = format_string(err, "%s~%u", node->name, node->slot);
        if (!longer)
            return false;
        free(node->name);
        node->name = longer;
        child->was_renamed = true;
    }
}

struct node *exfat_match(const struct node *folder, const char *name)
{
    struct node key = {.volume = folder->volume, .name = (char *)name};
    struct node *const *found =
        (struct node *const *)tfind(&key, &exfat_node_of(folder)->by_name, by_name);
    return found ? *found : NULL;
}

static void keep_node(void *node)
{
    (void)node;
}

void exfat_free_names(struct exfat_node *folder)
{
    tdestroy(folder->by_name, keep_node);
    folder->by_name = NULL;
}
