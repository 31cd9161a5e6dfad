#include "cli/change.h"

#include "base/interrupt.h"
#include "fs/fat/write.h"

static bool remove_tree(struct fat_volume *volume, struct fat_node *top, struct error *err)
{
    /* Nothing is removed unless all of it may be. */
    AUTO_FREE fat_node_list nodes = {0};
    for (struct fat_node *node = top; node; node = fat_walk(top, node))
        if (!fat_is_changeable(volume, node, err) || !vec_push(&nodes, err, node))
            return false;

    /* In reverse order, each folder is empty when its turn comes. */
    for (size_t left = nodes.count; left > 0; left--)
        if (!not_interrupted(err) || !fat_remove(volume, nodes.items[left - 1], err))
            return false;
    return true;
}

static bool remove_path(struct fat_volume *volume, const char *path, bool recursive,
                        struct error *err)
{
    struct fat_node *node = fat_node_of(volume_resolve(&volume->common, path, err));
    if (!node)
        return false;

    /* The root cannot be removed, and fat_remove says so before any of its files is touched. */
    if (!fat_parent(node))
        return fat_remove(volume, node, err) || fail_within(err, "%s", path);

    if (node->folder && node->folder->children && !recursive)
        return fail(err, ENOTEMPTY, "the folder %s is not empty; -r removes it with its contents",
                    path);
    return remove_tree(volume, node, err) || fail_within(err, "%s", path);
}

static bool remove_paths(void *context, struct fat_volume *volume, struct error *err)
{
    const struct arguments *arguments = context;
    for (int i = 1; i < arguments->count; i++)
        if (!remove_path(volume, arguments->operands[i], flag_value(arguments, "recursive"), err))
            return false;
    return true;
}

static enum status run(struct arguments *arguments)
{
    return change_volume(arguments, remove_paths);
}

const struct command rm_command = {
    .name = "rm",
    .operands = "IMAGE PATH... [-r]",
    .summary = "remove files and folders from a card",
    .description =
        "Removes each PATH from the card. This does not erase its data: as on any FAT volume, the "
        "bytes stay on the card, and can be recovered, until something is written over them.",
    .example = "ssmfs rm card.raw -r DCIM/100TEST",
    .flags = FLAGS(SHORT_SWITCH('r', "recursive", "remove a folder with all that is in it"),
                   FLAG_NOBARRIER),
    .least = 2,
    .most = ANY_NUMBER,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
