/* What the files of this folder share, listed by the file that defines it.
 *
 * A change goes through three stages. It first takes what it needs in memory: clusters from the
 * allocator, and slots in a folder. It then writes, between change_begin and change_end, in an
 * order that a crash cannot harm. Only when that has succeeded does it alter the tree of nodes,
 * which cannot fail. */
#pragma once

#include "fs/fat/volume.h"

/* node.c. A new node is in the volume's list, but in no folder until it is attached. */
struct fat_node *fat_node_create(struct fat_volume *volume, const struct fat_entry *entry,
                                 const char *name, struct error *err);
void fat_node_destroy(struct fat_volume *volume, struct fat_node *node);

/* Makes sure that fat_node_attach cannot fail for a name that ends before slot END. */
bool fat_node_make_room(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                        struct error *err);
void fat_node_attach(struct fat_volume *volume, struct fat_node *folder, struct fat_node *node,
                     uint32_t slot, uint32_t slot_count);
void fat_node_detach(struct fat_volume *volume, struct fat_node *node);

/* Makes NODE an old name: it keeps its slots, but no listing or look-up finds it. */
void fat_node_unlist(struct fat_volume *volume, struct fat_node *node);

/* Where the node's name begins in its folder: at its long name, if it has one. */
static inline uint32_t fat_first_slot(const struct fat_node *node)
{
    return node->common.slot + 1 - node->slot_count;
}

/* How many levels NODE lies below TOP. */
static inline unsigned fat_levels_below(const struct fat_node *node, const struct fat_node *top)
{
    unsigned levels = 0;
    for (; node && node != top; node = fat_parent(node))
        levels++;
    return levels;
}

/* index.c. After making room, adding one node cannot fail. */
bool index_make_room(struct name_index *index, struct error *err);
void index_add(struct fat_volume *volume, struct fat_node *node);
void index_remove(struct fat_volume *volume, struct fat_node *node);
struct fat_node *index_find_short(const struct fat_volume *volume, const struct fat_node *folder,
                                  const uint8_t *short_name);

/* tree.c */
bool fat_load_tree(struct fat_volume *volume, struct error *err);

/* allocate.c */
bool allocator_start(struct fat_volume *volume, struct error *err);

/* Lengthens the chain in memory only: a commit tells the FAT. All or nothing. */
bool clusters_take(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                   struct error *err);

/* The same for an empty file, in one run. */
bool clusters_take_run(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                       struct error *err);

/* Keeps clusters for the node until it has LENGTH, without adding them to its chain. All or
 * nothing. */
bool clusters_plan(struct fat_volume *volume, struct fat_node *node, uint32_t length,
                   struct error *err);

/* Lets others have the planned clusters that the chain has not reached. */
void clusters_drop_plan(struct fat_volume *volume, struct fat_node *node);

/* Shortens the chain in memory, and lets others have the clusters, unless they are planned. */
void clusters_release(struct fat_volume *volume, struct fat_node *node, uint32_t length);

/* Releases them all, in such a way that fat_revive may get them back. */
void clusters_park(struct fat_volume *volume, struct fat_node *node);

/* Marks the chain from index FROM on, and links that part in the FAT in memory. Its last ADDED
 * clusters were free. */
bool clusters_link(struct fat_volume *volume, const run_list *chain, uint32_t from, uint32_t added,
                   struct error *err);

/* Other systems read only the first copy of the FAT. If that lacks links of NODE or of a folder
 * above it, this has them written with the change under way. Otherwise what is written there would
 * be out of those systems' reach, and they would give its clusters to other files. */
void clusters_restore_path(struct fat_volume *volume, const struct fat_node *node);

/* Comes before an entry stops reaching beyond LENGTH clusters: see fat_table_announce. */
bool clusters_announce_unlink(struct fat_volume *volume, const struct fat_node *node,
                              uint32_t length, struct error *err);
/* Shortens the chain in the FAT. The entry on the disk must no longer reach the rest. The marks
 * stay until the change is concluded. */
bool clusters_unlink(struct fat_volume *volume, const struct fat_node *node, uint32_t length,
                     struct error *err);

/* slots.c */

/* The sector of the disk that holds a slot of FOLDER. */
uint64_t slot_sector(const struct fat_volume *volume, const struct fat_node *folder, uint32_t slot);

/* Finds COUNT free slots in a row, and lets the folder grow if it has none. */
bool slots_find_room(struct fat_volume *volume, struct fat_node *folder, uint32_t count,
                     uint32_t *first, struct error *err);

/* Finds one slot for an entry that will be deleted again at once, and so never has a node. A
 * barrier must follow before it is written. */
bool slots_find_spare(struct fat_volume *volume, struct fat_node *folder, uint32_t *slot,
                      struct error *err);

/* A deleted entry of an empty file, for a slot that must be free without ending its folder. */
extern const struct fat_entry slots_filler;

/* Whether the slot holds that entry, which no file ever had. */
bool slot_is_filler(const uint8_t *slot);

/* A long name and its entry. Each part of it lies in one sector. */
struct name_slots {
    struct fat_node *folder;
    uint32_t first, count;
    uint8_t bytes[MAX_NAME_SLOTS][SLOT_SIZE];
};

void slots_encode(struct name_slots *slots, const struct new_name *name,
                  const struct fat_entry *entry);

/* Moves the folder's end mark on to slot END, if it lies before that, by filling the slots with
 * deleted entries of empty files. A barrier must follow before a name is written beyond them. */
bool slots_move_end_mark(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                         struct error *err);

/* Writes the first part of every name, then the second of those that have one, and so on. Each
 * entry thus comes last, and a crash cannot leave one with half its name. */
bool slots_write_names(struct fat_volume *volume, const struct name_slots *names, size_t count,
                       struct error *err);

/* See disk_foresee. */
bool slots_foresee(struct fat_volume *volume, const struct fat_node *folder, uint32_t slot,
                   struct error *err);
bool slots_write_entry(struct fat_volume *volume, struct fat_node *folder, uint32_t slot,
                       const struct fat_entry *entry, struct error *err);
bool slots_delete(struct fat_volume *volume, struct fat_node *folder, uint32_t first,
                  uint32_t count, struct error *err);

struct slot_change {
    uint32_t slot;
    struct fat_entry entry;
};

/* Writes entries that all lie in one sector, so that a crash leaves all of them or none. */
bool slots_write_together(struct fat_volume *volume, struct fat_node *folder,
                          const struct slot_change *changes, size_t count, struct error *err);

/* Of the MOST stray pieces of long names that lie just before slot END, counts those that a crash
 * of ssmfs cut off there. */
bool slots_measure_cut_name(struct fat_volume *volume, const struct fat_node *folder, uint32_t end,
                            uint32_t most, uint32_t *count, struct error *err);

static inline bool slots_delete_name(struct fat_volume *volume, const struct fat_node *node,
                                     struct error *err)
{
    return slots_delete(volume, fat_parent(node), fat_first_slot(node), node->slot_count, err);
}

/* Points a folder's ".." at PARENT, on the disk only. */
bool slots_set_parent(struct fat_volume *volume, struct fat_node *folder,
                      const struct fat_node *parent, struct error *err);

/* What ".." holds for FOLDER: the root is 0 even on FAT32. */
static inline uint32_t fat_cluster_as_parent(const struct fat_node *folder)
{
    return fat_parent(folder) ? folder->entry.cluster : 0;
}

/* folders.c */

/* Fails if NODE may not move into FOLDER, whatever its name there. */
bool fat_check_movable(const struct fat_volume *volume, const struct fat_node *node,
                       const struct fat_node *folder, struct error *err);

/* The first step of moving a node that has an entry: marks that entry, and ends with a barrier. */
bool fat_mark_leaving(struct fat_volume *volume, const struct fat_node *node, struct error *err);

/* Records what slots_set_parent wrote for a NODE that is about to move into FOLDER in memory. */
void fat_note_new_parent(struct fat_node *node, const struct fat_node *folder);

/* drafts.c. Adding cannot fail once there is room. NODE must be attached. */
bool drafts_make_room(struct fat_volume *volume, struct error *err);
void drafts_add(struct fat_volume *volume, struct fat_node *node, const struct new_name *name);

/* Gives a draft the name that it will be published under. */
void drafts_rename(struct fat_volume *volume, const struct fat_node *node,
                   const struct new_name *name);

/* Writes this one draft and the folders above it, whether or not the others can be written. */
bool drafts_publish_alone(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* Comes before NODE loses its name or any of its bytes. If the disk has NODE, the drafts that wait
 * are published, and a barrier follows: see fat_may_wait. */
bool drafts_publish_before_loss(struct fat_volume *volume, const struct fat_node *node,
                                struct error *err);

/* Takes NODE off the list, so that its entry is never written. */
void drafts_withdraw(struct fat_volume *volume, struct fat_node *node);

/* change.c. An operation does all its writing between these two, and changes its nodes in memory
 * only once change_end has succeeded. If IS_WRITTEN is false, or the conclusion fails, the disk and
 * the table are put back as they were. */
bool change_begin(struct fat_volume *volume, struct error *err);
bool change_end(struct fat_volume *volume, bool is_written, struct error *err);

/* Does nothing if the table has not changed since its last flush. */
bool change_flush_table(struct fat_volume *volume, struct error *err);

/* Clears the marks, once the entries are written. */
bool change_conclude(struct fat_volume *volume, struct error *err);

/* write.c */

/* Puts the node's new clusters in the FAT in memory. */
bool fat_store_chain(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* Also flushes the FAT, and ends with a barrier, so that the node's entry may follow. */
bool fat_link_clusters(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* Records that the disk now has the node's entry and its whole chain. */
void fat_note_written(struct fat_node *node);

/* Frees a removed file's clusters, unless it is still open. */
void fat_release_if_unused(struct fat_volume *volume, struct fat_node *node);
