/* An open FAT volume, as writers, `create` and `repair` see it. Readers use volume/volume.h.
 *
 * Opening loads the table (table.h), reads every folder and follows every chain, and so builds a
 * tree of nodes in memory. Cross-links are thus known before a byte is served, and readers
 * afterwards share only constant data. Any number of threads may read at once. A change (write.h)
 * must run alone. */
#pragma once

#include "base/findings.h"
#include "disk/guard.h"
#include "disk/ranges.h"
#include "disk/undo.h"
#include "fs/fat/chain.h"
#include "fs/fat/names.h"

struct fat_node;
typedef VEC(struct fat_node *) fat_node_list;

/* What a node has if it is a folder. */
struct fat_folder {
    /* For each slot before the end mark, the node that it belongs to, or NULL if it is free. A slot
     * that is in use but belongs to no entry, such as "..", has the folder itself. */
    fat_node_list slots;

    uint32_t end_mark; /* its slot on the disk, which drafts may lie beyond; only for writing */
    uint32_t children, subfolders;
    bool has_dots;           /* its second slot is ".." */
    uint32_t parent_cluster; /* as ".." gives it */

    /* Where to start looking for room: no run of N + 1 free slots starts before first_free[N]. */
    uint16_t first_free[MAX_NAME_SLOTS];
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

    /* The chain as fat_set_aside has planned it, from the file's first cluster on. The real chain
     * follows this plan as it grows. Until then, no other file gets these clusters. */
    run_list planned;
};

/* What the mount knows about a file's pages in the kernel's cache: see fuse/write.c. */
struct cached_pages {
    _Atomic bool may_exist;          /* some of its bytes have passed through the kernel */
    _Atomic uint32_t mappable_opens; /* those for both reading and writing */
    bool may_predate_time;           /* some may have been changed before its time was set */
};

/* A label, and the old name of an interrupted rename, are unlisted. The slot is that of the short
 * entry. */
struct fat_node {
    struct node common;
    struct fat_folder *folder; /* NULL for a file */
    struct fat_entry entry;
    uint8_t slot_count; /* with its long name */
    struct node_changes changes;
    struct cached_pages pages;
};

/* A hash table of all names, long and short, so that no look-up walks a folder. */
struct name_index {
    struct indexed_name *buckets;
    size_t capacity; /* a power of two */
    size_t count;
};

struct slot_place {
    struct fat_node *folder;
    uint32_t slot;
};

/* Which clusters a new file may get. That is kept apart from the table, which therefore never shows
 * the clusters of a file that is unfinished, or removed but still open. */
struct allocator {
    uint64_t *taken;    /* clusters that may not be allocated; NULL if the volume is read-only */
    uint32_t available; /* how many are not taken */
    uint32_t cursor;    /* where the search for a free one starts */
    uint64_t *parked;   /* free clusters that a removed file could still take back */
    uint64_t epoch;     /* ends when one of those is handed out */
};

enum volume_state {
    VOLUME_READY,
    VOLUME_UNDOING, /* an operation failed, and the disk has not let it be undone yet */
    VOLUME_HALTED,  /* it cannot be undone, so it is left as a crash would leave it */
};

struct fat_volume {
    struct volume common;
    struct fat_layout layout;
    struct charset charset;
    struct fat_table table;
    struct fat_node *root;
    fat_node_list nodes; /* until the first change, each folder comes before its contents */
    uint64_t nodes_created;
    struct name_index names;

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
    bool drafts_wait;         /* see fat_may_wait */
    bool has_loose_entries;   /* published since drafts_publish_before_loss last made a barrier */
    uint64_t next_inode;
    bool rehearsal; /* it lies on an overlay, only to learn whether a change would succeed */
    enum volume_state state;
    struct undo_log undo; /* of the operation under way: see change_begin */
};

/* Writers get the FAT's own structs back with these. Each passes NULL through, and the first gives
 * NULL for a volume of another file system too. */
static inline struct fat_volume *fat_volume_of(const struct volume *volume)
{
    return volume && volume->layout.system == &fat_file_system ? (struct fat_volume *)volume : NULL;
}

static inline struct fat_node *fat_node_of(const struct node *node)
{
    return (struct fat_node *)node;
}

static inline struct node *node_of_fat(const struct fat_node *node)
{
    return (struct node *)node;
}

static inline struct fat_node *fat_parent(const struct fat_node *node)
{
    return fat_node_of(node->common.parent);
}

/* VOLUME must not move afterwards, and needs closing even on failure. */
bool fat_open(struct fat_volume *volume, struct disk *disk, const struct fat_layout *layout,
              struct volume_options options, struct error *err);
void fat_close(struct fat_volume *volume);

/* The entry that NAME would collide with: any letter case, long or short. See name_as_meant. */
struct fat_node *fat_find_collision(const struct fat_volume *volume, const struct fat_node *folder,
                                    const char *name);

/* Whether folder_find gives some node for more than one name. */
bool fat_has_aliases(const struct fat_volume *volume);

/* The first entry of FOLDER at or after *SLOT, which it advances; NULL at the end. */
struct fat_node *fat_next_child(const struct fat_node *folder, size_t *slot);

/* node_walk, for FAT's own nodes. */
static inline struct fat_node *fat_walk(const struct fat_node *top, const struct fat_node *node)
{
    return fat_node_of(node_walk(&top->common, &node->common));
}

/* The node that owned CLUSTER at opening, or NULL. */
struct fat_node *fat_owner(const struct fat_volume *volume, uint64_t cluster);

/* Where sector INDEX of a file or folder lies, and the length of the run from there. A run of 0
 * means that the chain does not reach so far. */
uint64_t fat_locate(const struct fat_volume *volume, const struct fat_node *node, uint64_t index,
                    uint64_t *run);
uint32_t fat_folder_sectors(const struct fat_volume *volume, const struct fat_node *folder);

static inline bool fat_is_old_name(const struct fat_node *node)
{
    return node->common.unlisted && !(node->entry.attributes & ATTRIBUTE_LABEL);
}

/* uses.c: raises the use of each sector to what the volume holds there. */
void fat_mark_uses(const struct fat_volume *volume, struct use_map map);

/* audit.c */
bool fat_audit(const struct fat_volume *volume, struct findings *findings, struct error *err);

/* How many things are inconsistent, for comparing two readings of one card. */
uint64_t fat_count_faults(const struct fat_volume *volume);
