/* An open exFAT volume, as the files of this folder share it.
 *
 * Opening goes in three steps. tree.c reads the folders and follows the chains, names.c loads the
 * up-case table as soon as the root has shown where it is, and clusters.c then compares what the
 * files claim with each other and with the allocation bitmap. Only the bitmap is kept for each
 * cluster. All else is kept as runs, so that memory grows with the files and not with the volume.
 */
#pragma once

#include "fs/exfat/table.h"

struct exfat_node {
    struct node common;
    struct file_entry entry;
    struct exfat_allocation allocation;

    /* Only for a folder. */
    node_list children; /* that a listing shows, by slot */
    void *by_name;      /* the same, as a tree for tsearch */
    uint32_t subfolders;
    uint32_t slots_used;
    uint32_t stray_slots; /* in use, but in no whole set */

    /* What is wrong with it, beyond what `common` says. */
    bool has_wrong_checksum, has_wrong_hash, has_impossible_length, has_unknown_slot;
    bool was_renamed;       /* since another entry of its folder has the same name */
    uint32_t free_clusters; /* of its own, that the bitmap calls free */
};

/* A run of clusters, and what is known of it. Lists of these are in order, and do not overlap. */
struct exfat_span {
    uint32_t start, end;
    uint32_t value; /* see each list */
};

typedef VEC(struct exfat_span) exfat_span_list;

struct exfat_volume {
    struct volume common;
    struct exfat_layout layout;
    VEC(struct exfat_node *) nodes;
    struct volume_tally tally; /* all but its faults */

    struct exfat_node *upcase_node; /* NULL if the root lists none, as is the bitmap's */
    uint32_t upcase_checksum;       /* that the root gives */
    uint16_t *capitals;             /* by UTF-16 code; NULL if the table is lost or wrong */
    struct charset charset;         /* which then stands in for it */

    struct exfat_node *bitmap_node;
    uint64_t *allocated;          /* by cluster, less FIRST_CLUSTER */
    uint32_t lost_bitmap_sectors; /* for which the files' own claims stand in */

    exfat_span_list owned;   /* the value is the index of the node */
    exfat_span_list crossed; /* these have no value */
    exfat_span_list unowned; /* but allocated. Each cluster leads to the next, and the last to the
                                value, unless that is CLUSTER_UNKNOWN or CLUSTER_BAD for all */
    struct volume_usage usage;
    uint32_t bad_clusters;
};

static inline struct exfat_volume *exfat_volume_of(const struct volume *volume)
{
    return (struct exfat_volume *)volume;
}

static inline struct exfat_node *exfat_node_of(const struct node *node)
{
    return (struct exfat_node *)node;
}

/* tree.c */
bool exfat_load_tree(struct exfat_volume *volume, struct exfat_table *table, struct error *err);
void exfat_free_tree(struct exfat_volume *volume);

/* names.c */
bool exfat_load_upcase(struct exfat_volume *volume, struct error *err);
/* True also if there is no up-case table to tell by. */
bool exfat_has_right_hash(const struct exfat_volume *volume, const struct exfat_file *file);
/* Lets FOLDER find CHILD by name. If the name is taken, the child gets another. */
bool exfat_index_name(struct exfat_node *folder, struct exfat_node *child, struct error *err);
struct node *exfat_match(const struct node *folder, const char *name);
void exfat_free_names(struct exfat_node *folder);

/* clusters.c. The last three are operations of the volume. */
bool exfat_account_clusters(struct exfat_volume *volume, struct exfat_table *table,
                            struct error *err);
struct node *exfat_owner(const struct volume *volume, uint32_t cluster);
bool exfat_is_crossed(const struct volume *volume, uint32_t cluster);
uint32_t exfat_link(const struct volume *volume, uint32_t cluster);

/* audit.c */
bool exfat_audit(const struct volume *volume, struct findings *findings, struct error *err);
uint64_t exfat_count_faults(const struct exfat_volume *volume);

/* traces.c and lost_layout.c: operations of the volume and of the file system. */
bool exfat_find_traces(const struct volume *volume, struct trace_search *search, struct error *err);
bool exfat_infer_layout(const struct layout_request *request, struct found_layout *found,
                        struct error *err);
bool exfat_infer_earlier_layout(const struct volume *present, struct volume_layout *layout,
                                struct error *err);
