#include "cli/cli.h"

#include "fuse/mount.h"

static enum status run(struct arguments *arguments)
{
    struct error err;
    if (!unmount_folder(arguments->operands[0], &err))
        return failed(arguments, arguments->operands[0], &err);
    return EXIT_DONE;
}

const struct command unmount_command = {
    .name = "unmount",
    .operands = "DIR",
    .summary = "end a mount",
    .description = "Returns once the image is closed and durable on the host. umount and "
                   "fusermount3 -u work too, and the image is complete after them, but they may "
                   "return before it is durable and unlocked.",
    .example = "ssmfs unmount /mnt/card",
    .least = 1,
    .most = 1,
    .run = run,
};
