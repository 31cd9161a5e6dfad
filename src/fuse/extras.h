/* The .ssmfs folder of a forensic mount: what recovery finds, without writing it anywhere. */
#ifndef SSMFS_FUSE_EXTRAS_H
#define SSMFS_FUSE_EXTRAS_H

#include "recover/recovery.h"

struct extra {
    char *name;
    uint64_t inode, size;
    const struct extra *parent;
    VEC(struct extra *) children; /* in order of name */

    /* A file has one of these. */
    const struct recovered *file;
    struct disk *disk;
    char *bytes;
};

struct extras {
    struct extra top; /* its children are shown in the mount's root */
    struct recovery recovery;
    VEC(struct extra *) all;
};

bool extras_build(struct extras *extras, const struct opened *opened, uint32_t effort,
                  struct error *err);
void extras_close(struct extras *extras);

const struct extra *extra_find(const struct extra *folder, const char *name);
bool extra_read(const struct extra *file, uint64_t offset, size_t size, uint8_t *data,
                enum health *worst, struct error *err);

static inline bool extra_is_folder(const struct extra *extra)
{
    return !extra->file && !extra->disk && !extra->bytes;
}

#endif
