/* Running a command that changes a volume, so that a failure leaves nothing half done unsaid. */
#include "cli/cli.h"
#include "fs/fat/checkpoint.h"
#include "fs/fat/inventory.h"
#include "fs/fat/write.h"

/* What the image holds, which after a failure need not be what the volume in memory does. */
static bool take_stock(struct arguments *arguments, struct opened *opened, inventory *items,
                       struct error *err)
{
    const struct fat_volume *stale = &opened->volume;
    if (disk_flush(stale->disk, FLUSH_VISIBLE, err)) {
        AUTO(fat_close) struct fat_volume volume = {0};
        return fat_open(&volume, stale->disk, &stale->layout, stale->options, err) &&
               inventory_take(items, &volume, err);
    }

    /* The card would show writes that never reached the image. */
    opened_close(opened);
    return card_open(&opened->card, arguments->operands[0], &arguments->read, CARD_READ, err) &&
           open_volume(opened, VOLUME_REQUIRED, err) && inventory_take(items, &opened->volume, err);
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
    if (!open_image_to_change(arguments, path, &opened, &err) ||
        !card_rehearse(&opened.card, &opened.volume, change, arguments, &err) ||
        !inventory_take(&before, &opened.volume, &err) ||
        !checkpoint_set(&checkpoint, &opened.volume, &err))
        return failed(arguments, path, &err);

    bool done = change(arguments, &opened.volume, &err) && fat_sync(&opened.volume, &err);
    if (card_was_tidied(&opened.card))
        complain("%s: tidied up after an interrupted write", path);
    if (done)
        return EXIT_DONE;

    enum status status = failed(arguments, path, &err);
    if (checkpoint_go_back(&checkpoint, &err)) {
        complain("%s: no file or folder was changed", path);
        return status;
    }
    complain("%s: cannot undo the command: %s", path, err.text);
    checkpoint_close(&checkpoint);
    report_what_stays(arguments, &opened, &before);
    return status;
}
