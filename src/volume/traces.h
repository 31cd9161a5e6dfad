/* The traces of files that are gone: deleted entries, and folders that nothing points at.
 *
 * Only a file system can read those, and only recovery knows what the free clusters look like and
 * which are spoken for. So recovery lends its notes, and the file system reports each trace with
 * whatever is left of its extent. Deciding which clusters the file really gets is recovery's job.
 */
#pragma once

#include "base/charset.h"
#include "volume/entry.h"
#include "volume/grid.h"

/* What a cluster's own bytes say about it. */
enum trait {
    TRAIT_BLANK = 1 << 0,
    TRAIT_FILE_START = 1 << 1, /* of a format that we know */
    TRAIT_INTERIOR = 1 << 2,   /* could be a later fragment of one */
    TRAIT_FOLDER_START = 1 << 3,
    TRAIT_FOLDER_PART = 1 << 4, /* holds entries, but is not seen to start a folder */
    TRAIT_INNER_START = 1 << 5, /* of a file, or of something within one */
};

struct trace {
    const char *path;        /* from the volume's root, with each name made safe for the host */
    const char *short_name;  /* may be NULL */
    struct file_entry entry; /* a folder has one too. It gives a file's start and size */

    /* The entry, or that of a folder above it, is marked as deleted. Otherwise the file is an
     * orphan: its entry is whole, but no live folder leads to it. */
    bool is_deleted;

    /* All the clusters that the file had, if the file system still knows them: because its chain
     * was left, or because it is marked as having lain in one piece. Otherwise NULL. Other files
     * may have taken some of them since. */
    const run_list *chain;
};

/* Both arrays are indexed by cluster, less FIRST_CLUSTER. They may be shorter or longer than the
 * volume's grid, since an image may be. */
struct trace_search {
    struct disk *disk;
    uint32_t count;

    /* A bit is set for each cluster of a live file. The file system sets it for each cluster of a
     * lost folder that it reads. */
    uint64_t *claimed;

    /* Of the clusters that are not claimed. The file system may clear one that it finds false. */
    uint8_t *traits;

    /* Called for each file and folder, with a folder before its contents. It copies what it keeps.
     */
    bool (*found)(void *context, const struct trace *trace, struct error *err);
    void *context;
};

/* A folder's number for the entries of the root, and for those of a folder whose start is lost. */
enum { LOOSE_ROOT = 0, LOOSE_UNKNOWN_FOLDER = 1 };

/* An entry in a dump whose blocks have lost their order, so that its cluster leads nowhere. */
struct loose_entry {
    struct file_entry entry;
    uint32_t folder; /* the first cluster of the folder that it is in, or one of the above */
    bool is_deleted;
    char *name;
};

typedef VEC(struct loose_entry) loose_entry_list;
