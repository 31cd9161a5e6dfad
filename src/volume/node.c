#include "volume/node.h"

#include "base/bounds.h"
#include "host/outdir.h"
#include "volume/volume.h"

struct file_entry node_entry(const struct node *node)
{
    return node->volume->ops->entry(node);
}

uint64_t node_size(const struct node *node)
{
    return node->volume->ops->size(node);
}

uint64_t node_size_held(const struct node *node)
{
    uint64_t room = runs_length(&node->chain) * grid_cluster_bytes(node->volume->layout.grid);
    uint64_t size = node_size(node);
    return MIN(size, room);
}

bool node_add_short_name(const struct node *node, struct text *name)
{
    if (!node->volume->ops->add_short_name)
        return false;
    node->volume->ops->add_short_name(node, name);
    return true;
}

static void add_path(const struct node *node, bool for_host, struct text *path)
{
    const struct node *line[MAX_FOLDER_DEPTH + 2];
    size_t depth = 0;
    for (; node->parent && depth < COUNT_OF(line); node = node->parent)
        line[depth++] = node;

    while (depth--) {
        if (for_host)
            add_host_name(path, line[depth]->name, line[depth]->slot);
        else
            text_add_string(path, line[depth]->name);
        if (depth)
            text_add_string(path, "/");
    }
}

void node_add_path(const struct node *node, struct text *path)
{
    add_path(node, false, path);
}

void node_add_host_path(const struct node *node, struct text *path)
{
    add_path(node, true, path);
}

bool node_reaches_sector(const struct node *node, uint64_t sector)
{
    vec_each (run, &node->chain)
        if (grid_sector(node->volume->layout.grid, run->start + run->count) > sector)
            return true;
    return false;
}

struct folder_summary folder_summarise(const struct node *folder)
{
    return folder->volume->ops->summarise(folder);
}

struct node *folder_next_child(const struct node *folder, size_t *slot)
{
    return folder->volume->ops->next_child(folder, slot);
}

struct node *folder_match(const struct node *folder, const char *name)
{
    return folder->volume->ops->match(folder, name);
}

struct node *folder_find(const struct node *folder, const char *name, struct error *err)
{
    const struct volume_ops *ops = folder->volume->ops;
    if (!folder->is_folder) {
        error_set(err, ENOTDIR, "%s is not a folder", folder->name);
        return NULL;
    }

    struct node *node = ops->match(folder, name);
    if (node && (!ops->accepts_name || ops->accepts_name(node, name)))
        return node;
    if (node)
        error_set(err, ENOENT, "no such file or folder, but there is %s (names=dos ignores case)",
                  node->name);
    else if (folder_is_whole(folder, err))
        error_set(err, ENOENT, "no such file or folder");
    return NULL;
}

bool folder_is_whole(const struct node *folder, struct error *err)
{
    switch (folder->folder_fault) {
    case FOLDER_SOUND:
        return true;
    case FOLDER_PARTIAL:
        return fail(err, EIO, "part of the folder is unreadable, so entries may be missing");
    case FOLDER_IMPOSSIBLE:
        return fail(err, EIO,
                    "the folder starts at cluster %u, which is impossible or belongs to another",
                    node_entry(folder).cluster);
    case FOLDER_TOO_DEEP:
        return fail(err, EIO, "the folder lies deeper than the limit of %d levels",
                    MAX_FOLDER_DEPTH);
    case FOLDER_HIDDEN:
        break;
    }
    return fail(err, EACCES, "the folder lies in a hidden protection zone");
}

struct node *node_walk(const struct node *top, const struct node *node)
{
    size_t slot = 0;
    struct node *next = node->is_folder ? folder_next_child(node, &slot) : NULL;
    for (; !next && node != top; node = node->parent) {
        slot = node->slot + 1;
        next = folder_next_child(node->parent, &slot);
    }
    return next;
}
