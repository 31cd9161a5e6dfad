/* The tree of nodes in memory. */
#include "base/bounds.h"
#include "fs/fat/internal.h"

struct fat_node *fat_node_create(struct fat_volume *volume, const struct fat_entry *entry,
                                 const char *name, struct error *err)
{
    if (volume->nodes.count > MAX_ENTRIES) {
        error_set(err, ENOSPC, "folders: the volume has more than the limit of %d entries",
                  MAX_ENTRIES);
        return NULL;
    }

    struct fat_node *node = allocate(1, sizeof *node, err);
    if (!node || !vec_push(&volume->nodes, err, node)) {
        free(node);
        return NULL;
    }

    bool is_folder = fat_entry_is_folder(entry) && !(entry->attributes & ATTRIBUTE_LABEL);
    node->common.volume = &volume->common;
    node->common.is_folder = is_folder;
    node->common.index = (uint32_t)volume->nodes.count - 1;
    node->common.number = volume->nodes_created++;
    node->entry = *entry;
    node->common.unlisted = entry->attributes & ATTRIBUTE_LABEL;

    node->common.name = copy_string(name, err);
    node->folder = is_folder ? allocate(1, sizeof *node->folder, err) : NULL;
    if (node->common.name && (node->folder || !is_folder))
        return node;
    fat_node_destroy(volume, node);
    return NULL;
}

void fat_node_destroy(struct fat_volume *volume, struct fat_node *node)
{
    struct fat_node *last = volume->nodes.items[--volume->nodes.count];
    volume->nodes.items[node->common.index] = last;
    last->common.index = node->common.index;

    if (node->folder)
        free((void *)node->folder->slots.items);
    free(node->folder);
    free(node->common.chain.items);
    free(node->changes.parked.items);
    free(node->changes.planned.items);
    free(node->common.name);
    free(node);
}

bool fat_node_make_room(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                        struct error *err)
{
    return vec_reserve(&folder->folder->slots, end, err) && index_make_room(&volume->names, err);
}

void fat_node_attach(struct fat_volume *volume, struct fat_node *folder, struct fat_node *node,
                     uint32_t slot, uint32_t slot_count)
{
    fat_node_list *slots = &folder->folder->slots;
    node->common.parent = &folder->common;
    node->common.slot = slot;
    node->slot_count = (uint8_t)slot_count;

    while (slots->count <= slot)
        slots->items[slots->count++] = NULL;
    for (uint32_t i = 0; i < slot_count; i++)
        slots->items[slot - i] = node;

    if (node->common.unlisted)
        return;
    folder->folder->children++;
    if (node->folder)
        folder->folder->subfolders++;
    index_add(volume, node);
}

void fat_node_detach(struct fat_volume *volume, struct fat_node *node)
{
    struct fat_folder *folder = fat_parent(node)->folder;
    uint32_t first = fat_first_slot(node);
    for (uint32_t slot = first; slot <= node->common.slot; slot++)
        folder->slots.items[slot] = NULL;

    /* A run of free slots may now start anywhere from which it reaches these. */
    for (uint32_t run = 0; run < MAX_NAME_SLOTS; run++)
        folder->first_free[run] = (uint16_t)MIN(folder->first_free[run], first - MIN(first, run));

    if (!node->common.unlisted) {
        folder->children--;
        if (node->folder)
            folder->subfolders--;
        index_remove(volume, node);
    }
    node->common.parent = NULL;
}

void fat_node_unlist(struct fat_volume *volume, struct fat_node *node)
{
    struct fat_node *folder = fat_parent(node);
    fat_node_detach(volume, node);
    node->common.unlisted = true;
    fat_node_attach(volume, folder, node, node->common.slot, node->slot_count);
}

struct fat_node *fat_next_child(const struct fat_node *folder, size_t *slot)
{
    const fat_node_list *slots = &folder->folder->slots;
    for (; *slot < slots->count; ++*slot) {
        struct fat_node *node = slots->items[*slot];
        if (node && node != folder && !node->common.unlisted) {
            *slot = node->common.slot + 1;
            return node;
        }
    }
    return NULL;
}

bool fat_has_aliases(const struct fat_volume *volume)
{
    vec_each (node, &volume->nodes)
        if ((*node)->slot_count > 1)
            return true;
    return volume->common.options.names != NAMES_SSM;
}
