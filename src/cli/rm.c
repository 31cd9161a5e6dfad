#include "cli/change.h"

#include "base/interrupt.h"
#include "fs/fat/write.h"

static bool remove_tree(struct fat_volume *volume, struct fat_node *top, struct error *err)
{
    AUTO_FREE fat_node_list nodes = {0};
    for (struct fat_node *node = top; node; node = fat_walk(top, node))
        if (!fat_is_changeable(volume, node, err) || !vec_push(&nodes, err, node))
            return false;
    while (nodes.count)
        if (!not_interrupted(err) || !fat_remove(volume, nodes.items[--nodes.count], err))
            return false;
    return true;
}

static bool remove_paths(void *context, struct fat_volume *volume, struct error *err)
{
    const struct arguments *arguments = context;
    for (int i = 1; i < arguments->count; i++) {
        struct fat_node *node =
            fat_node_of(volume_resolve(&volume->common, arguments->operands[i], err));
        if (!node)
            return false;
        if (fat_parent(node) && node->folder && node->folder->children &&
            !flag_value(arguments, "recursive"))
            return fail(err, ENOTEMPTY,
                        "the folder %s is not empty; -r removes it with its contents",
                        arguments->operands[i]);
        if (!(fat_parent(node) ? remove_tree : fat_remove)(volume, node, err))
            return fail_within(err, "%s", arguments->operands[i]);
    }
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
    .description = "As on any FAT volume, the bytes stay on the card until they are written over.",
    .example = "ssmfs rm card.raw -r DCIM/100TEST",
    .flags =
        FLAGS({"recursive", 'r', NULL, "remove a folder with all that is in it"}, FLAG_NOBARRIER),
    .least = 2,
    .most = -1,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
