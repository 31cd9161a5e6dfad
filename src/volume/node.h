/* A file or folder of an open volume.
 *
 * Opening a volume makes a node for everything that its folders list, and follows every chain. So a
 * node already knows its clusters and what is wrong with them, and reading it changes nothing. Each
 * file system has its own struct for a node, which starts with this one and hides the entry as the
 * disk has it. */
#pragma once

#include "base/text.h"
#include "disk/ranges.h"
#include "volume/entry.h"
#include "volume/grid.h"

struct volume;

/* A folder is a row of slots of this size, of which an entry takes one or several. */
enum { SLOT_SIZE = 32 };

/* Why a folder's listing may be incomplete. */
enum __attribute__((packed)) folder_fault {
    FOLDER_SOUND,
    FOLDER_PARTIAL,    /* some sectors are unreadable, or its chain breaks off */
    FOLDER_IMPOSSIBLE, /* starts at no cluster, at an ancestor's or at another's */
    FOLDER_TOO_DEEP,
    FOLDER_HIDDEN, /* by a protection zone */
};

/* What opening the volume found wrong with a node. It is zeroed if nothing is. */
struct node_damage {
    enum chain_fault fault;
    enum health entry_health; /* of the sector that its entry is in */
    bool crossed;             /* it shares clusters with another node */
    bool doubtful;            /* its chain, or the layout, rests on something doubtful */
};

/* A file system must fill in every member, though zero is right for all of the last paragraph. */
struct node {
    const struct volume *volume;
    struct node *parent; /* NULL for the root, and once the node is removed */
    char *name;          /* in UTF-8, and unique in its folder; empty for the root */
    bool is_folder;
    run_list chain;  /* as far as it could be followed */
    uint64_t inode;  /* the same at every opening, and 1 for the root */
    uint64_t number; /* counts the nodes as they are made, and is never used again */
    uint32_t index;  /* for volume_node. It may change when another node is removed */
    uint32_t slot;   /* its place in its folder, which orders the listing and never changes */

    bool unlisted;     /* it has an entry, but no listing shows it, as with FAT's label */
    bool is_structure; /* an unlisted one that holds a table of the volume, not a user's bytes */
    bool removed;      /* but a program still has it open */
    struct node_damage damage;
    enum folder_fault folder_fault;
};

typedef VEC(struct node *) node_list;

struct file_entry node_entry(const struct node *node);

/* The same as its entry's, but quicker to get. It is 0 for a folder. */
uint64_t node_size(const struct node *node);

/* A size beyond a broken chain is only a claim, and could be gigabytes of nothing. */
uint64_t node_size_held(const struct node *node);

/* Appends the 8.3 name. Returns false if the file system has none. */
bool node_add_short_name(const struct node *node, struct text *name);

/* "DCIM/A.JPG", or "" for the root. */
void node_add_path(const struct node *node, struct text *path);

/* The same, with each name made safe for a folder of the host. */
void node_add_host_path(const struct node *node, struct text *path);

/* Whether the node has a cluster that holds SECTOR or a later one. */
bool node_reaches_sector(const struct node *node, uint64_t sector);

struct folder_summary {
    uint32_t children, subfolders; /* that a listing shows */
    uint64_t bytes;                /* that it has on the disk */
    uint64_t bytes_used;           /* up to and with the mark that ends its entries */
};

struct folder_summary folder_summarise(const struct node *folder);

/* The first child at or after *SLOT, which it moves beyond that child. NULL at the end. */
struct node *folder_next_child(const struct node *folder, size_t *slot);

/* The child that has NAME as any of its names, in any letter case, or NULL. */
struct node *folder_match(const struct node *folder, const char *name);

/* Looks NAME up under the volume's rules. In a damaged folder, not finding it gives EIO. */
struct node *folder_find(const struct node *folder, const char *name, struct error *err);

/* Fails, with the cause, if the folder's listing is incomplete. */
bool folder_is_whole(const struct node *folder, struct error *err);

/* The node after NODE in a depth-first walk of what lies below TOP. NULL at the end. */
struct node *node_walk(const struct node *top, const struct node *node);

/* reading.c: a file's bytes, whose sectors are contested wherever it is unsure that they are this
 * file's. It borrows the node's chain, points at itself, and needs no closing. */
struct node_reader {
    struct disk disk;
    const struct node *node;
    struct content content;
};

const struct content *node_content(struct node_reader *reader, const struct node *node);

/* Passes the bytes that a file holds to SINK, which may be NULL, and sums up its health. */
bool node_stream(const struct node *node, struct batch *batch, byte_sink *sink, void *context,
                 struct health_summary *summary, struct error *err);
