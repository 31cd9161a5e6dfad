/* The one interface between a file system and everything that reads.
 *
 * A `struct file_system` finds a volume's layout and opens it. Opening reads every folder and
 * follows every chain, so that cross-links are known before a byte is served. The result is a
 * `struct volume`, with a tree of nodes (node.h) on a grid of clusters (grid.h). Any number of
 * threads may read it at once. For recovery, a file system also finds the traces of files that are
 * gone (traces.h).
 *
 * Writing is not part of this interface. Only FAT can be written, through fs/fat/write.h. */
#pragma once

#include "base/findings.h"
#include "disk/guard.h"
#include "disk/partition.h"
#include "volume/node.h"

#include <stdalign.h>

/* The rules for new names, and for look-ups on FAT. */
enum name_policy {
    NAMES_SSM,  /* SMPTE RP 2006, 10.2 and 10.3; look-ups are case-sensitive */
    NAMES_DOS,  /* any 8.3 name, folded to upper case */
    NAMES_VFAT, /* long Unicode names */
};

/* By policy, and then NULL. */
extern const char *const name_policy_names[];

struct volume_options {
    unsigned codepage; /* required: that of short names */
    enum time_zone zone;
    enum name_policy names;
    bool salvage;                         /* also take entries from unreadable folder sectors */
    const struct protection_zones *zones; /* may be NULL */
};

enum { LAYOUT_DETAILS_SIZE = 160 };

/* Where the parts of a volume lie, in 512-byte sectors from the start of the disk, whatever sector
 * size the volume declares. It may be copied. A zeroed layout stands for no volume. */
struct volume_layout {
    const struct file_system *system; /* required, as are the next three lines */
    const char *type;                 /* such as "FAT16" */
    uint64_t start, sectors;
    struct grid grid;

    unsigned fat_bits;              /* 12, 16 or 32, and 0 for a file system that is not FAT */
    struct sector_range fixed_root; /* of a root folder that lies before the clusters */
    uint64_t declared_start;        /* where the boot sector says that the volume starts */

    /* What a new format must erase, so that this volume cannot be taken for the present one. FAT
     * leaves them zero, since whatever formats a card knows FAT's own layout. */
    struct sector_range backup_boot;
    uint64_t tables_end; /* the sector after the first cluster of the root */

    bool has_serial;
    uint32_t serial;

    /* Whatever else the file system needs to open the volume. */
    alignas(uint64_t) unsigned char details[LAYOUT_DETAILS_SIZE];
};

static inline struct sector_range volume_range(const struct volume_layout *layout)
{
    return (struct sector_range){.start = layout->start, .sectors = layout->sectors};
}

static inline uint64_t volume_end(const struct volume_layout *layout)
{
    return layout->start + layout->sectors;
}

/* "1234-ABCD" */
struct serial_text {
    char text[10];
};
struct serial_text serial_text(uint32_t serial);

/* The first member of each file system's own struct. It must not move, and all of it is required.
 */
struct volume {
    const struct volume_ops *ops;
    struct disk *disk;
    struct volume_layout layout;
    struct volume_options options;
    struct node *root;
    char *label; /* empty if it has none */
};

struct volume_usage {
    uint32_t free_clusters; /* on a volume that is being written, those that a new file could get */
    uint32_t lost_clusters; /* allocated, but in no file, when the volume was opened */
};

/* Counts by which two readings of one card are compared (agreement.h). */
struct volume_tally {
    uint64_t faults;         /* things that are inconsistent */
    uint64_t proven_folders; /* whose own bytes show that they were read from the right place */
    uint64_t slots_used;     /* in all folders. Both of these grow as a card is used */
    uint64_t slots_deleted;
};

/* What is in each sector, for a layer below that must not destroy it. */
struct use_map {
    enum sector_use *uses;
    uint64_t sectors;
};

struct trace_search;

/* Callers use the functions below and in node.h, which say what each of these does. */
struct volume_ops {
    /* Required. */
    void (*close)(struct volume *volume); /* frees the volume itself too */
    size_t (*node_count)(const struct volume *volume);
    struct node *(*node)(const struct volume *volume, size_t index);
    struct node *(*owner)(const struct volume *volume, uint32_t cluster);
    bool (*is_crossed)(const struct volume *volume, uint32_t cluster);
    uint32_t (*link)(const struct volume *volume, uint32_t cluster);
    struct volume_usage (*usage)(const struct volume *volume);
    struct volume_tally (*tally)(const struct volume *volume);
    const char *(*area)(const struct volume *volume, uint64_t sector, uint64_t *end);
    bool (*audit)(const struct volume *volume, struct findings *findings, struct error *err);

    struct file_entry (*entry)(const struct node *node);
    uint64_t (*size)(const struct node *node);
    struct folder_summary (*summarise)(const struct node *folder);
    struct node *(*next_child)(const struct node *folder, size_t *slot);
    struct node *(*match)(const struct node *folder, const char *name);

    /* Optional. If NULL, every name that matches is accepted. Otherwise it says whether NAME, which
     * matches NODE, may be used to look it up. */
    bool (*accepts_name)(const struct node *node, const char *name);

    /* Optional: NULL if there are no such names, departures or traces. */
    void (*add_short_name)(const struct node *node, struct text *name);
    bool (*list_departures)(const struct volume *volume, struct findings *findings,
                            struct error *err);
    bool (*find_traces)(const struct volume *volume, struct trace_search *search,
                        struct error *err);

    /* Optional. If NULL, every sector of the volume counts as possibly in use. */
    void (*mark_uses)(const struct volume *volume, struct use_map map);
};

/* *VOLUME needs closing even on failure. */
bool volume_open(struct volume **volume, struct disk *disk, const struct volume_layout *layout,
                 struct volume_options options, struct error *err);
void volume_close(struct volume **volume);

/* The nodes, unlisted ones included. Until the volume is changed, the root is the first, and each
 * folder comes before its contents. VOLUME may be NULL, and then has none. */
static inline size_t volume_node_count(const struct volume *volume)
{
    return volume ? volume->ops->node_count(volume) : 0;
}

static inline struct node *volume_node(const struct volume *volume, size_t index)
{
    return index < volume_node_count(volume) ? volume->ops->node(volume, index) : NULL;
}

#define volume_each_node(each, volume)                                                             \
    for (struct node * (each) = volume_node(volume, 0); (each);                                    \
         (each) = volume_node(volume, (size_t)(each)->index + 1))

/* Follows a path with slashes from the root. Errors start with the path. */
struct node *volume_resolve(const struct volume *volume, const char *path, struct error *err);

/* The first node that claimed CLUSTER at opening, or NULL. VOLUME may be NULL. */
static inline struct node *volume_owner(const struct volume *volume, uint64_t cluster)
{
    if (!volume || !grid_has(volume->layout.grid, cluster))
        return NULL;
    return volume->ops->owner(volume, (uint32_t)cluster);
}

static inline struct node *volume_owner_of_sector(const struct volume *volume, uint64_t sector)
{
    return volume ? volume_owner(volume, grid_cluster(volume->layout.grid, sector)) : NULL;
}

/* Whether several nodes claim CLUSTER. */
static inline bool volume_is_crossed(const struct volume *volume, uint64_t cluster)
{
    return grid_has(volume->layout.grid, cluster) &&
           volume->ops->is_crossed(volume, (uint32_t)cluster);
}

/* The cluster that follows CLUSTER, which must be on the grid, or one of the values of grid.h. On a
 * damaged volume it may be any number. */
static inline uint32_t volume_link(const struct volume *volume, uint32_t cluster)
{
    return volume->ops->link(volume, cluster);
}

/* VOLUME may be NULL, and then has no clusters. */
static inline struct volume_usage volume_usage(const struct volume *volume)
{
    return volume ? volume->ops->usage(volume) : (struct volume_usage){0};
}

/* Whether a file in one run may have no chain (file_system.h). */
bool volume_has_chainless_files(const struct volume *volume);

struct volume_totals {
    uint64_t files, folders, bytes;
};

/* Of all that listings show. */
struct volume_totals volume_count(const struct volume *volume);

/* The name of the structure that SECTOR of the volume lies in, such as "FAT". *END gets the sector
 * after it. The sector must be one that no node owns. NULL stands for free space. */
static inline const char *volume_area(const struct volume *volume, uint64_t sector, uint64_t *end)
{
    return volume->ops->area(volume, sector, end);
}

/* Puts into words what opening found wrong, without reading any more. */
static inline bool volume_audit(const struct volume *volume, struct findings *findings,
                                struct error *err)
{
    return volume->ops->audit(volume, findings, err);
}

/* For an audit: says so if the image ends before the volume does. */
void volume_audit_length(const struct volume *volume, struct findings *findings);

/* Notes what is harmless to a PC, but may make a device refuse the card. It may read the disk. */
static inline bool volume_list_departures(const struct volume *volume, struct findings *findings,
                                          struct error *err)
{
    return !volume->ops->list_departures || volume->ops->list_departures(volume, findings, err);
}

/* Raises the use of each sector to what the volume holds there. */
void volume_mark_uses(const struct volume *volume, struct use_map map);
