/* Running a command that changes a volume, so that a failure leaves nothing half done unsaid. */
#include "cli/change.h"

#include "base/interrupt.h"
#include "fs/fat/checkpoint.h"
#include "fs/fat/inventory.h"
#include "fs/fat/write.h"

bool open_image_to_change(struct arguments *arguments, const char *path, struct opened *opened,
                          struct error *err)
{
    if (!open_image(arguments, path, CARD_WRITE, VOLUME_REQUIRED, opened, err))
        return false;
    if (shares_room_with_another(opened) && !arguments->read.partition)
        return fail(
            err, EROFS,
            "two volumes lie in the same sectors; choose the one to write to with --partition");

    struct fat_volume *volume = opened_fat(opened, err);
    if (!volume || !card_begin_writing(&opened->card, volume, err))
        return false;

    uint32_t lost = volume->lost_clusters;
    if (lost)
        complain("%s: leaving %u lost cluster%s alone, since nothing shows that ssmfs lost %s; "
                 "a lost cluster is marked as used but is in no file. `ssmfs recover` saves its "
                 "data, and `ssmfs repair` writes a copy in which it is free",
                 path, lost, plural(lost), lost == 1 ? "it" : "them");
    return true;
}

struct fat_node *resolve_parent(const struct fat_volume *volume, const char *path, char **name,
                                struct error *err)
{
    size_t end = strlen(path);
    while (end && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start && path[start - 1] != '/')
        start--;

    AUTO_FREE char *folder = format_string(err, "%.*s", (int)start, path);
    *name = format_string(err, "%.*s", (int)(end - start), path + start);
    return folder && *name ? fat_node_of(volume_resolve(&volume->common, folder, err)) : NULL;
}

/* Lists what the image holds. After a failure that may differ from the volume in memory, so the
 * volume is read anew. */
static bool take_stock(struct arguments *arguments, struct opened *opened, inventory *items,
                       struct error *err)
{
    const struct fat_volume *stale = fat_volume_of(opened->volume);
    if (disk_flush(stale->common.disk, FLUSH_VISIBLE, err)) {
        AUTO(fat_close) struct fat_volume volume = {0};
        return fat_open(&volume, stale->common.disk, &stale->layout, stale->common.options, err) &&
               inventory_take(items, &volume, err);
    }

    /* The open card would show writes that never reached the image, so it is opened anew too. */
    opened_close(opened);
    return card_open(&opened->card, arguments->operands[0], &arguments->read, CARD_READ, err) &&
           open_volume(opened, VOLUME_REQUIRED, err) &&
           inventory_take(items, fat_volume_of(opened->volume), err);
}

static void report_what_stays(struct arguments *arguments, struct opened *opened,
                              const inventory *before)
{
    AUTO(inventory_free) inventory after = {0};
    AUTO(string_list_free) string_list lines = {0};
    const char *path = arguments->operands[0];
    struct error err;
    if (!take_stock(arguments, opened, &after, &err) ||
        !inventory_compare(before, &after, &lines, &err)) {
        complain("%s: cannot tell what was changed: %s", path, err.text);
        return;
    }

    vec_each (line, &lines)
        complain("%s: %s", path, *line);
    complain("%s: no %sfile or folder was changed", path, lines.count ? "other " : "");
}

enum status change_volume(struct arguments *arguments,
                          bool (*change)(void *arguments, struct fat_volume *, struct error *))
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(inventory_free) inventory before = {0};
    AUTO(checkpoint_close) struct fat_checkpoint checkpoint = {0};
    const char *path = arguments->operands[0];
    struct error err;
    if (!open_image_to_change(arguments, path, &opened, &err))
        return failed(arguments, path, &err);

    struct fat_volume *volume = fat_volume_of(opened.volume);
    if (!card_rehearse(&opened.card, volume, change, arguments, &err) ||
        !inventory_take(&before, volume, &err) || !checkpoint_set(&checkpoint, volume, &err))
        return failed(arguments, path, &err);

    /* An interrupt during the last writes would end the command with a failure, so it counts. */
    bool done = change(arguments, volume, &err) && fat_sync(volume, &err) && not_interrupted(&err);

    /* Undoing comes before any message. Ctrl-C also ends the reader of a pipe, and writing to that
     * pipe then ends this process. */
    struct error obstacle;
    bool is_undone = !done && checkpoint_go_back(&checkpoint, &obstacle);
    if (card_was_tidied(&opened.card))
        complain("%s: tidied up after an interrupted write", path);
    if (done)
        return EXIT_DONE;

    enum status status = failed(arguments, path, &err);
    if (is_undone) {
        complain("%s: no file or folder was changed", path);
        return status;
    }
    complain("%s: cannot undo the command: %s", path, obstacle.text);
    checkpoint_close(&checkpoint);
    report_what_stays(arguments, &opened, &before);
    return status;
}
