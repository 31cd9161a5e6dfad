/* The tree of nodes in memory. */
#include "base/bounds.h"
#include "fs/fat/internal.h"
#include "host/outdir.h"

#include <limits.h>

struct fat_node *node_create(struct fat_volume *volume, const struct fat_entry *entry,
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
    bool is_folder = entry_is_folder(entry) && !(entry->attributes & ATTRIBUTE_LABEL);
    node->index = (uint32_t)volume->nodes.count - 1;
    node->number = volume->nodes_created++;
    node->entry = *entry;
    node->unlisted = entry->attributes & ATTRIBUTE_LABEL;
    node->name = copy_string(name, err);
    node->folder = is_folder ? allocate(1, sizeof *node->folder, err) : NULL;
    if (node->name && (node->folder || !is_folder))
        return node;
    node_destroy(volume, node);
    return NULL;
}

void node_destroy(struct fat_volume *volume, struct fat_node *node)
{
    struct fat_node *last = volume->nodes.items[--volume->nodes.count];
    volume->nodes.items[node->index] = last;
    last->index = node->index;
    if (node->folder)
        free((void *)node->folder->slots.items);
    free(node->folder);
    free(node->chain.items);
    free(node->changes.parked.items);
    free(node->name);
    free(node);
}

bool node_make_room(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                    struct error *err)
{
    return vec_reserve(&folder->folder->slots, end, err) && index_make_room(&volume->names, err);
}

void node_attach(struct fat_volume *volume, struct fat_node *folder, struct fat_node *node,
                 uint32_t slot, uint32_t slot_count)
{
    node_list *slots = &folder->folder->slots;
    node->parent = folder;
    node->slot = slot;
    node->slot_count = (uint8_t)slot_count;
    while (slots->count <= slot)
        slots->items[slots->count++] = NULL;
    for (uint32_t i = 0; i < slot_count; i++)
        slots->items[slot - i] = node;
    if (node->unlisted)
        return;
    folder->folder->children++;
    folder->folder->subfolders += node->folder != NULL;
    index_add(volume, node);
}

void node_detach(struct fat_volume *volume, struct fat_node *node)
{
    struct fat_folder *folder = node->parent->folder;
    uint32_t first = first_slot(node);
    for (uint32_t slot = first; slot <= node->slot; slot++)
        folder->slots.items[slot] = NULL;
    for (uint32_t run = 0; run < MAX_NAME_SLOTS; run++)
        folder->first_free[run] = (uint16_t)MIN(folder->first_free[run], first - MIN(first, run));
    if (!node->unlisted) {
        folder->children--;
        folder->subfolders -= node->folder != NULL;
        index_remove(volume, node);
    }
    node->parent = NULL;
}

struct fat_node *fat_next_child(const struct fat_node *folder, size_t *slot)
{
    const node_list *slots = &folder->folder->slots;
    for (; *slot < slots->count; ++*slot) {
        struct fat_node *node = slots->items[*slot];
        if (node && node != folder && !node->unlisted) {
            *slot = node->slot + 1;
            return node;
        }
    }
    return NULL;
}

struct fat_node *fat_walk(const struct fat_node *top, const struct fat_node *node)
{
    size_t slot = 0;
    struct fat_node *next = node->folder ? fat_next_child(node, &slot) : NULL;
    for (; !next && node != top; node = node->parent) {
        slot = node->slot + 1;
        next = fat_next_child(node->parent, &slot);
    }
    return next;
}

bool fat_folder_is_whole(const struct fat_node *folder, struct error *err)
{
    switch (folder->folder->fault) {
    case FOLDER_SOUND:
        return true;
    case FOLDER_PARTIAL:
        return fail(err, EIO, "part of the folder is unreadable, so entries may be missing");
    case FOLDER_IMPOSSIBLE:
        return fail(err, EIO,
                    "the folder starts at cluster %u, which is impossible or belongs to another",
                    folder->entry.cluster);
    case FOLDER_TOO_DEEP:
        return fail(err, EIO, "the folder lies deeper than the limit of %d levels",
                    MAX_FOLDER_DEPTH);
    case FOLDER_HIDDEN:
        break;
    }
    return fail(err, EACCES, "the folder lies in a hidden protection zone");
}

static bool is_exact_name(const struct fat_volume *volume, const struct fat_node *node,
                          const char *name)
{
    AUTO_FREE struct text short_name = {0};
    if (equal(node->name, name))
        return true;
    short_name_text(&volume->charset, node->entry.name, 0, &short_name);
    /* A name that differs only in case is no alias, or a rename to it would do nothing. */
    return equal(text_string(&short_name), name) &&
           charset_compare(&volume->charset, node->name, name) != 0;
}

struct fat_node *fat_find(const struct fat_volume *volume, const struct fat_node *folder,
                          const char *name, struct error *err)
{
    if (!folder->folder) {
        error_set(err, ENOTDIR, "%s is not a folder", folder->name);
        return NULL;
    }
    struct fat_node *node = fat_find_collision(volume, folder, name);
    if (node && (volume->options.names != NAMES_SSM || is_exact_name(volume, node, name)))
        return node;
    if (node)
        error_set(err, ENOENT, "no such file or folder, but there is %s (names=dos ignores case)",
                  node->name);
    else if (fat_folder_is_whole(folder, err))
        error_set(err, ENOENT, "no such file or folder");
    return NULL;
}

bool fat_has_aliases(const struct fat_volume *volume)
{
    vec_each (node, &volume->nodes)
        if ((*node)->slot_count > 1)
            return true;
    return volume->options.names != NAMES_SSM;
}

struct fat_node *fat_resolve(const struct fat_volume *volume, const char *path, struct error *err)
{
    AUTO_FREE char *names = copy_string(path, err);
    struct fat_node *node = names ? volume->root : NULL;
    char *rest = NULL;
    for (char *name = names; node && (name = strtok_r(name, "/", &rest)); name = NULL)
        if (equal(name, ".."))
            node = node->parent ? node->parent : node;
        else if (!equal(name, "."))
            node = fat_find(volume, node, name, err);
    if (!node)
        error_prefix(err, "%s", path);
    return node;
}

static void add_path(const struct fat_node *node, bool for_host, struct text *path)
{
    const struct fat_node *line[MAX_FOLDER_DEPTH + 2];
    size_t depth = 0;
    for (; node->parent && depth < COUNT_OF(line); node = node->parent)
        line[depth++] = node;
    while (depth--) {
        if (for_host)
            add_host_name(path, line[depth]->name, line[depth]->slot);
        else
            text_add_string(path, line[depth]->name);
        text_add(path, "/", depth > 0);
    }
}

void fat_add_path(const struct fat_node *node, struct text *path)
{
    add_path(node, false, path);
}

void fat_add_host_path(const struct fat_node *node, struct text *path)
{
    add_path(node, true, path);
}
