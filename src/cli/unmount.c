#include "cli/cli.h"

#include "fuse/mount.h"

static enum status run(struct arguments *arguments)
{
    struct error err;
    const char *folder = arguments->operands[0];
    enum unmount_doubt doubt;
    if (!unmount_folder(folder, &doubt, &err))
        return failed(arguments, folder, &err);

    if (doubt == UNMOUNT_SERVER_HAD_DIED)
        complain("warning: %s: the process that served this mount had died, so the latest changes "
                 "may be missing from the image",
                 folder);
    if (doubt == UNMOUNT_SERVER_NOT_ASKED)
        complain("warning: %s: you have no access to this mount, so ssmfs could not ask it whether "
                 "every change was written; any failure is among its messages in syslog",
                 folder);
    return EXIT_DONE;
}

const struct command unmount_command = {
    .name = "unmount",
    .operands = "DIR",
    .summary = "end a mount",
    .description =
        "Returns once every change is on the host's disk and the image is closed. Exits 2 "
        "if a change could not be written, even if that happened earlier in the background.\n"
        "umount and fusermount3 -u work too, but they report no such failure, and may return while "
        "the image is still locked and not yet on the disk. After a mount with -o commit=SECONDS, "
        "the newest files may then still be on their way to the image.",
    .example = "ssmfs unmount /mnt/card",
    .least = 1,
    .most = 1,
    .run = run,
};
