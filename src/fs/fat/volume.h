/* An open FAT volume. Opening reads every folder and follows every chain, so that cross-links are
 * known before a byte is served, and readers afterwards share only constant data. Any number of
 * threads may read at once; a change (write.h) must run alone. */
#pragma once

#include "base/findings.h"
#include "disk/guard.h"
#include "disk/ranges.h"
#include "disk/undo.h"
#include "fs/fat/chain.h"
#include "fs/fat/names.h"

struct fat_options {
    unsigned codepage;
    enum time_zone zone;
    enum name_policy names;
    bool salvage;                         /* also take entries from unreadable folder sectors */
    const struct protection_zones *zones; /* may be NULL */
};

enum __attribute__((packed)) folder_fault {
    FOLDER_SOUND,
    FOLDER_PARTIAL,    /* some sectors are unreadable, or its chain breaks off */
    FOLDER_IMPOSSIBLE, /* starts at no cluster, at an ancestor's or another's */
    FOLDER_TOO_DEEP,
    FOLDER_HIDDEN, /* by a protection zone */
};

struct fat_node;
typedef VEC(struct fat_node *) node_list;

struct fat_folder {
    node_list slots;   /* up to the end mark: the node that each slot belongs to, or NULL */
    uint32_t end_mark; /* its slot on the disk, which drafts may lie beyond; only for writing */
    uint32_t children, subfolders;
    uint32_t parent_cluster; /* as ".." gives it */
    bool has_dots;
    uint16_t first_free[MAX_NAME_SLOTS]; /* no run of so many free slots starts earlier */
    enum folder_fault fault;
};

/* What opening the volume found wrong with a node. */
struct node_damage {
    enum chain_fault fault;
    enum health entry_health;
    bool crossed;  /* shares clusters with another node */
    bool doubtful; /* its chain rests on a doubtful part of the FAT */
};

/* How a node in memory differs from the disk, and who keeps it there. */
struct node_changes {
    bool dirty;             /* the entry on the disk is out of date */
    bool is_draft;          /* the disk has no entry yet: see fat_draft */
    uint32_t linked;        /* clusters of the chain that the FAT on the disk has */
    _Atomic uint32_t opens; /* see fat_closed */
    _Atomic uint64_t holds; /* see fat_let_go */
    run_list parked;        /* the chain that a removed file gave up: see fat_revive */
    uint64_t parked_in;     /* the allocator's epoch then */
};

struct fat_node {
    struct fat_node *parent;   /* NULL for the root, and once removed */
    struct fat_folder *folder; /* NULL for a file */
    char *name;
    struct fat_entry entry;
    run_list chain;
    uint64_t inode;
    uint64_t number;    /* in order of creation */
    uint32_t index;     /* in the volume's nodes */
    uint32_t slot;      /* of its short entry */
    uint8_t slot_count; /* with its long name */
    bool unlisted;      /* a label, or the old name of an interrupted rename */
    bool removed;
    struct node_damage damage;
    struct node_changes changes;
};

struct name_index {
    struct indexed_name *cells;
    size_t capacity, count;
};

struct slot_place {
    struct fat_node *folder;
    uint32_t slot;
};

struct allocator {
    uint64_t *taken; /* clusters that may not be allocated; NULL if the volume is read-only */
    uint32_t available, cursor;
    uint64_t *parked; /* free clusters that a removed file could still take back */
    uint64_t epoch;   /* ends when one of those is handed out */
};

enum volume_state {
    VOLUME_READY,
    VOLUME_UNDOING, /* an operation failed, and the disk has not let it be undone yet */
    VOLUME_HALTED,  /* it cannot be undone, so it is left as a crash would leave it */
};

struct fat_volume {
    struct disk *disk;
    struct fat_layout layout;
    struct fat_options options;
    struct charset charset;
    struct fat_table table;
    struct fat_node *root;
    node_list nodes; /* until the first change, each folder comes before its contents */
    uint64_t nodes_created;
    struct name_index names;
    char *label;

    /* The state at opening. */
    uint32_t *owners;  /* by cluster: 1 + the index of the first node to claim it, or 0 */
    uint64_t *crossed; /* clusters with several owners; NULL if there are none */
    uint32_t lost_clusters;
    uint64_t slots_used, slots_deleted;
    VEC(struct slot_place) stray_slots; /* pieces of long names that belong to no entry */

    run_list deleted; /* where the files of deleted entries would lie, in one run each, in order */

    /* For writing. */
    struct allocator allocator;
    VEC(struct draft) drafts; /* see fat_draft */
    uint64_t next_inode;
    bool rehearsal; /* it lies on an overlay, only to learn whether a change would succeed */
    enum volume_state state;
    struct undo_log undo; /* of the operation under way: see change_begin */
};

bool fat_open(struct fat_volume *volume, struct disk *disk, const struct fat_layout *layout,
              struct fat_options options, struct error *err);
void fat_close(struct fat_volume *volume);

/* The entry that NAME would collide with: any letter case, long or short. */
struct fat_node *fat_find_collision(const struct fat_volume *volume, const struct fat_node *folder,
                                    const char *name);

/* Looks NAME up under the volume's policy. In a damaged folder, not finding it gives EIO. */
struct fat_node *fat_find(const struct fat_volume *volume, const struct fat_node *folder,
                          const char *name, struct error *err);
/* Whether fat_find gives some node for more than one name. */
bool fat_has_aliases(const struct fat_volume *volume);

struct fat_node *fat_resolve(const struct fat_volume *volume, const char *path, struct error *err);

/* The first entry of FOLDER at or after *SLOT, which it advances; NULL at the end. */
struct fat_node *fat_next_child(const struct fat_node *folder, size_t *slot);

/* The node after NODE in a depth-first walk of what lies below TOP; NULL at the end. */
struct fat_node *fat_walk(const struct fat_node *top, const struct fat_node *node);

/* Fails if the folder's listing is incomplete. */
bool fat_folder_is_whole(const struct fat_node *folder, struct error *err);

/* The node that owned CLUSTER at opening, or NULL. */
struct fat_node *fat_owner(const struct fat_volume *volume, uint64_t cluster);

/* "DCIM/A.JPG", or "" for the root. */
void fat_add_path(const struct fat_node *node, struct text *path);

/* The same with each name made safe for a host's folder. */
void fat_add_host_path(const struct fat_node *node, struct text *path);

/* Where sector INDEX of a file or folder lies, and the length of the run from there. A run of 0
 * means that the chain does not reach so far. */
uint64_t fat_locate(const struct fat_volume *volume, const struct fat_node *node, uint64_t index,
                    uint64_t *run);
uint32_t fat_folder_sectors(const struct fat_volume *volume, const struct fat_node *folder);

/* A file's bytes. Its sectors are contested wherever it is unsure that they are this file's. It
 * borrows the node's chain, points at itself, and needs no closing. */
struct fat_file {
    struct disk doubting;
    const struct fat_volume *volume;
    const struct fat_node *node;
    struct content content;
};

const struct content *fat_content(struct fat_file *file, const struct fat_volume *volume,
                                  const struct fat_node *node);

/* A size beyond a broken chain is only a claim, and could be gigabytes of nothing. */
static inline uint64_t fat_size_held(const struct fat_volume *volume, const struct fat_node *node)
{
    return MIN(node->entry.size,
               (uint64_t)chain_length(&node->chain) * cluster_bytes(&volume->layout));
}

/* Passes the bytes that a file holds to SINK, which may be NULL, and sums up its health. */
bool fat_stream(const struct fat_volume *volume, const struct fat_node *node, struct batch *batch,
                byte_sink *sink, void *context, struct health_summary *summary, struct error *err);

struct fat_totals {
    uint64_t files, folders, bytes;
};

struct fat_totals fat_count(const struct fat_volume *volume);

static inline bool fat_is_old_name(const struct fat_node *node)
{
    return node->unlisted && !(node->entry.attributes & ATTRIBUTE_LABEL);
}

struct use_map {
    enum sector_use *uses;
    uint64_t sectors;
};

/* uses.c: raises the use of each sector to what the volume holds there. */
void fat_mark_uses(const struct fat_volume *volume, struct use_map map);

/* audit.c */
bool fat_audit(const struct fat_volume *volume, struct findings *findings, struct error *err);

/* How many things are inconsistent, for comparing two readings of one card. */
uint64_t fat_count_faults(const struct fat_volume *volume);

static inline int64_t fat_time(const struct fat_volume *volume, fat_stamp stamp)
{
    return stamp_to_time(volume->options.zone, stamp);
}

/* FAT may leave the other two times out. */
static inline fat_stamp stamp_or(fat_stamp stamp, fat_stamp fallback)
{
    return stamp ? stamp : fallback;
}
