/* Files that a mount shows beside the volume's own.
 *
 * A forensic mount has such files: views of the image, reports, and what recovery found. They form
 * a tree of their own, whose top is merged with the volume's root. The tree is built and sorted
 * before the mount starts, and is read-only from then on. */
#pragma once

#include "disk/content.h"
#include "volume/entry.h"

struct extra {
    char *name;
    uint64_t inode;
    const struct extra *parent;
    VEC(struct extra *) children; /* in order of name, once the tree is sorted */

    /* A file is its content, if that has a disk, and then its bytes, which it owns. */
    bool is_file;
    struct content content;
    char *bytes;
    size_t byte_count;

    /* Only for a recovered file. */
    struct file_entry entry;
    const struct health_summary *health; /* required if there is a state */
    const char *state;                   /* as the report words it; NULL for any other extra */
};

struct extras {
    struct extra top; /* its children are shown in the mount's root */
    VEC(struct extra *) all;
};

/* Adds a folder, which the caller may turn into a file. Its name is the first LENGTH bytes of NAME.
 */
struct extra *extras_add(struct extras *extras, struct extra *folder, const char *name,
                         size_t length, struct error *err);

/* Comes after the last addition, and before any look-up. */
void extras_sort(struct extras *extras);
void extras_close(struct extras *extras);

const struct extra *extra_find(const struct extra *folder, const char *name);

/* The range must lie within the file. */
bool extra_read(const struct extra *file, uint64_t offset, size_t size, uint8_t *data,
                enum health *worst, struct error *err);

static inline uint64_t extra_size(const struct extra *extra)
{
    return extra->content.size + extra->byte_count;
}
