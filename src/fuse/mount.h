/* Serving a card as a folder of the host, through FUSE.
 *
 * The caller opens the card, and makes it ready for writing if the mount is to be writable. One
 * process then serves the kernel's requests until the folder is unmounted. server.h says how. */
#pragma once

#include "card/open.h"
#include "fuse/extras.h"

#include <sys/types.h>

/* mount_options_init gives every member its default. */
struct mount_options {
    bool writable;
    bool forensic; /* also show the raw image and what recovery finds, as extras */
    bool foreground, single_threaded;

    /* How long a new file or folder may wait for the image after it is closed. 0 is not at all. */
    uint32_t commit_seconds;

    /* FAT has no owners or permissions, so all files and folders get these. */
    uid_t uid;
    gid_t gid;
    mode_t file_mask, folder_mask;

    uint32_t effort;      /* of the recovery behind a forensic mount */
    string_list for_fuse; /* the options that are not ours */
};

void mount_options_init(struct mount_options *options);

/* Takes a list as it follows -o, and cuts it up in place. */
bool mount_options_parse(char *list, struct mount_options *options, struct read_options *read,
                         struct error *err);

/* Unless in the foreground, the calling process exits once FOLDER is usable, and this returns in a
 * child of it when the mount ends. */
bool mount_serve(struct opened *opened, const char *folder, const struct mount_options *options,
                 struct extras *extras, struct error *err);

/* Why the end of a writable mount may have lost changes, though no failure was reported. */
enum unmount_doubt {
    UNMOUNT_NO_DOUBT,
    UNMOUNT_SERVER_HAD_DIED,
    UNMOUNT_SERVER_NOT_ASKED, /* FUSE keeps even root out of another user's mount */
};

/* Returns once the image is closed and durable. A mount whose server has died is unmounted too. */
bool unmount_folder(const char *folder, enum unmount_doubt *doubt, struct error *err);

/* An extended attribute of a mount's root, which no listing shows. It holds the server's process
 * ID, so that unmount_folder can wait for it. */
#define XATTR_SERVER "user.ssmfs.pid"
