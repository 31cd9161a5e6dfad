#include "fs/fat/inventory.h"

struct inventory_item {
    char *path;
    uint32_t cluster, size;
    fat_stamp modified;
};

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct inventory_item *)a)->path,
                  ((const struct inventory_item *)b)->path);
}

bool inventory_take(inventory *items, const struct fat_volume *volume, struct error *err)
{
    if (!vec_reserve(items, volume->nodes.count, err))
        return false;

    const struct fat_node *root = volume->root;
    for (const struct fat_node *node = fat_walk(root, root); node; node = fat_walk(root, node)) {
        struct text path = {0};
        node_add_path(&node->common, &path);
        struct inventory_item item = {.path = text_take(&path, err),
                                      .cluster = node->entry.cluster,
                                      .size = node->entry.size,
                                      .modified = node->entry.modified};
        if (!item.path)
            return false;
        items->items[items->count++] = item;
    }
    vec_sort(items, by_path);
    return true;
}

void inventory_free(inventory *items)
{
    vec_each (item, items)
        free(item->path);
    free(items->items);
    *items = (inventory){0};
}

static const struct inventory_item *find(const inventory *items, const struct inventory_item *item)
{
    return items->count ? bsearch(item, items->items, items->count, sizeof *item, by_path) : NULL;
}

static bool is_same(const struct inventory_item *a, const struct inventory_item *b)
{
    return a->cluster == b->cluster && a->size == b->size && a->modified == b->modified;
}

static bool add_line(string_list *lines, const char *verb, const char *path, struct error *err)
{
    return string_list_take(lines, format_string(err, "%s /%s", verb, path), err);
}

bool inventory_compare(const inventory *before, const inventory *after, string_list *lines,
                       struct error *err)
{
    vec_each (old, before) {
        const struct inventory_item *now = find(after, old);
        if (now && is_same(old, now))
            continue;
        if (!add_line(lines, now ? "replaced" : "removed", old->path, err))
            return false;
    }

    vec_each (now, after)
        if (!find(before, now) && !add_line(lines, "added", now->path, err))
            return false;
    return true;
}
