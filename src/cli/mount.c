#include "cli/cli.h"

#include "forensic/forensic.h"
#include "fuse/mount.h"

static bool parse_options(struct arguments *arguments, struct mount_options *options,
                          struct error *err)
{
    options->foreground = flag_value(arguments, "foreground");
    options->single_threaded = flag_value(arguments, "single-thread");
    vec_each (given, &arguments->given)
        if (equal(given->name, "options") &&
            !mount_options_parse(given->value, options, &arguments->read, err))
            return false;

    /* mount(8) adds rw unless it is told ro, so from there it does not show what the user wants. */
    if (options->forensic && options->writable && !arguments->from_mount_helper)
        return fail(err, EINVAL, "a forensic mount is always read-only");
    if (options->forensic)
        options->writable = false;
    return true;
}

static bool open_for_mount(struct arguments *arguments, struct mount_options *options,
                           struct opened *opened, struct error *err)
{
    const char *path = arguments->operands[0];
    if (options->writable) {
        if (open_image_to_change(arguments, path, opened, err))
            return true;
        /* By mount(8)'s convention a protected medium is mounted all the same. */
        if (!arguments->from_mount_helper || (err->code != EROFS && err->code != EACCES))
            return false;
        complain("%s: %s; mounting read-only", path, err->text);
        options->writable = false;
        opened_close(opened);
    }

    bool insist = options->forensic || arguments->read.volume.salvage;
    if (!open_image(arguments, path, options->forensic ? CARD_EXAMINE : CARD_READ,
                    insist ? VOLUME_BY_ANY_MEANS : VOLUME_REQUIRED, opened, err))
        return false;

    /* A forensic mount has its recovered files to show even without a volume. */
    if (has_volume(opened) || options->forensic)
        return true;
    *err = opened->trouble;
    return false;
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(forensic_close) struct forensic_view view = {0};
    AUTO(extras_close) struct extras extras = {0};
    struct mount_options options;
    struct error err;
    mount_options_init(&options);

    bool done = parse_options(arguments, &options, &err) &&
                open_for_mount(arguments, &options, &opened, &err);
    if (done && options.forensic)
        done = forensic_build(&view, &opened, options.effort, &extras, &err);
    vec_each (warning, &view.recovery.warnings.list)
        complain("warning: %s", warning->text);

    done = done && mount_serve(&opened, arguments->operands[1], &options, &extras, &err);
    string_list_free(&options.for_fuse);
    return done ? EXIT_DONE : failed(arguments, arguments->operands[0], &err);
}

const struct command mount_command = {
    .name = "mount",
    .operands = "IMAGE DIR [-f] [-o OPTION,...]",
    .summary = "make a card's files appear in a folder",
    .description =
        "Makes the card's files appear in the folder DIR, and returns as soon as they can be used. "
        "End the mount with `ssmfs unmount DIR`. Reading an unreadable sector gives the error EIO. "
        "The extended attributes user.ssmfs.health and user.ssmfs.damaged say which bytes of a "
        "file are affected.\n"
        "The mount is read-only unless -o rw is given. By default, new names must obey the SSM "
        "rules, which refuse IMG_0001.JPG. Use -o rw,names=vfat for ordinary names.\n"
        "Each file that you write is in the image as soon as it is closed. With -o "
        "rw,commit=SECONDS, new files and folders are instead written in groups, within that time, "
        "or at fsync or unmount. That is much faster for many small files. A crash may then lose "
        "the files of the last seconds, but harms nothing older. -o nobarrier is faster too, but "
        "is not safe against a power cut, just like --nobarrier in `ssmfs put`.\n"
        "-o forensic first runs a recovery, and shows the deleted and lost files that it finds in "
        "an extra folder, .ssmfs. effort=N sets how long it searches, as --effort does in `ssmfs "
        "recover`.\n"
        "uid=N and gid=N set the owner of everything. umask=MASK takes permissions away from "
        "everything, fmask=MASK from files, and dmask=MASK from folders. Each reading option below "
        "can also follow -o, as in names=vfat, and so can FUSE's own, such as allow_other.\n"
        "Messages go to syslog, or with -f to standard error. If a name is refused, they say which "
        "rule it breaks.",
    .example = "ssmfs mount card.raw /mnt/card -o rw,names=vfat",
    .flags = FLAGS(SHORT_OPTION('o', "options", "LIST", "mount options, with commas between them"),
                   SHORT_SWITCH('f', "foreground", "stay in the foreground"),
                   SHORT_SWITCH('s', "single-thread", "serve one request at a time")),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
