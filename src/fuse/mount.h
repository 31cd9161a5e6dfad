/* Serving a card as a directory. */
#pragma once

#include "card/open.h"
#include "fuse/extras.h"

#include <sys/types.h>

struct mount_options {
    bool writable, forensic, foreground, single_threaded;
    uid_t uid;
    gid_t gid;
    mode_t file_mask, folder_mask;
    uint32_t effort;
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

/* Returns once the image is closed and durable. */
bool unmount_folder(const char *folder, struct error *err);

/* On the root of a mount, and not listed. */
#define XATTR_SERVER "user.ssmfs.pid"
