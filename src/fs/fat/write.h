/* Changing a volume.
 *
 * Each operation orders its writes so that a crash leaves every closed file whole, and is complete
 * in the image when it returns. docs/writing.md gives the orders. Two things wait in memory for
 * fat_commit: a file's new size and chain, and a draft, which is a new file or folder whose entry
 * is not on the disk yet.
 *
 * An operation that fails is undone, on the disk and in memory, so it can be tried again, and
 * others can go on.
 *
 * A volume is made ready in three steps: fat_is_fit_for_writing, fat_tidy and fat_begin_writing. */
#pragma once

#include "fs/fat/volume.h"

/* Fails, with the cause, if the volume has damage that writing could spread. */
bool fat_is_fit_for_writing(const struct fat_volume *volume, struct error *err);

/* Clears up what a crash of ssmfs left, and counts it. volume->lost_clusters then has those that
 * stay. */
bool fat_tidy(struct fat_volume *volume, uint32_t *tidied, struct error *err);

/* Allows the calls below. */
bool fat_begin_writing(struct fat_volume *volume, struct error *err);

/* If the disk also refused the undoing of a failed operation, no change is allowed until this has
 * finished it. */
void fat_resume(struct fat_volume *volume);

/* Fails if the volume may not change, or NODE, which may be NULL, is in a protection zone. */
bool fat_is_changeable(const struct fat_volume *volume, const struct fat_node *node,
                       struct error *err);

/* Fails with ENOSPC unless so many clusters are free. */
bool fat_has_room(const struct fat_volume *volume, uint32_t needed, struct error *err);

/* Makes an empty file, or a folder if ATTRIBUTES say so, and writes its entry at once. */
struct fat_node *fat_create(struct fat_volume *volume, struct fat_node *folder, const char *name,
                            uint8_t attributes, int64_t time, struct error *err);

/* The same, but as a draft: it reaches the disk, together with all other drafts, at fat_publish or
 * when any of them is committed or renamed. */
struct fat_node *fat_draft(struct fat_volume *volume, struct fat_node *folder, const char *name,
                           uint8_t attributes, int64_t time, struct error *err);
/* Makes a draft of a nameless file. */
bool fat_draft_name(struct fat_volume *volume, struct fat_node *node, struct fat_node *folder,
                    const char *name, struct error *err);

/* Writes the entries of all drafts. After a failure they are all still drafts. */
bool fat_publish(struct fat_volume *volume, struct error *err);

/* Whether NODE need not be committed yet. With volume->drafts_wait set, a draft stays one when it
 * is closed or renamed, and the caller publishes all drafts from time to time. A crash then loses
 * them, and one may be the copy that a program made before it removed the original. So whatever
 * removes, renames, cuts or overwrites anything on the disk publishes the drafts first, and fails
 * if that fails. */
static inline bool fat_may_wait(const struct fat_volume *volume, const struct fat_node *node)
{
    return volume->drafts_wait && node->changes.is_draft;
}

/* Removes a file or an empty folder. A file that is open keeps its bytes until it is closed. */
bool fat_remove(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* Replaces what has that name already if REPLACE is set. A nameless file can only replace. */
bool fat_rename(struct fat_volume *volume, struct fat_node *node, struct fat_node *folder,
                const char *name, bool replace, struct error *err);

/* Gives each of two files or folders the other's name and place. Neither may be the root. */
bool fat_exchange(struct fat_volume *volume, struct fat_node *a, struct fat_node *b,
                  struct error *err);

/* A file with no entry yet, for fat_rename or fat_draft_name: content first, so that a failure on
 * the way leaves nothing behind. The caller holds it once. */
struct fat_node *fat_create_nameless(struct fat_volume *volume, int64_t time, struct error *err);

/* New bytes go to the disk at once, and become part of the file at the next commit. A gap before
 * them is filled with zeros. Making a file shorter takes effect at once. */
bool fat_write(struct fat_volume *volume, struct fat_node *node, uint64_t offset,
               const uint8_t *data, size_t size, struct error *err);
bool fat_resize(struct fat_volume *volume, struct fat_node *node, uint64_t size, struct error *err);

/* Keeps the clusters that the file needs to grow to SIZE from all other files. That happens in
 * memory alone, since a chain that is longer than its file is an error to fsck. It lasts until the
 * file is removed, or fat_resize is given a size that is not larger than the file's. */
bool fat_set_aside(struct fat_volume *volume, struct fat_node *node, uint64_t size,
                   struct error *err);

/* Gives an empty file one run of clusters and leaves their bytes as they are. */
bool fat_reserve(struct fat_volume *volume, struct fat_node *node, uint32_t size,
                 struct error *err);

/* These take effect on the disk at the next commit. */
void fat_set_accessed(const struct fat_volume *volume, struct fat_node *node, int64_t time);
void fat_set_modified(const struct fat_volume *volume, struct fat_node *node, int64_t time);
void fat_set_read_only(struct fat_node *node, bool read_only);

/* Brings the node's chain and entry on the disk up to date. */
bool fat_commit(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* A node as it was in memory before a change that the caller will commit at once. */
struct fat_snapshot {
    struct fat_entry entry;
    bool dirty;
};

struct fat_snapshot fat_snapshot_take(const struct fat_node *node);

/* For when that commit has failed, so that the change does not take effect with a later one. A file
 * that was made shorter stays so, since the disk has that already. */
void fat_snapshot_restore(struct fat_volume *volume, struct fat_node *node,
                          const struct fat_snapshot *snapshot);

/* Commits every file that can be committed, and makes the image durable. It fails if the image then
 * differs from the volume in memory, as it does while a failed operation is not undone. */
bool fat_sync(struct fat_volume *volume, struct error *err);

/* The same for one node, and for the drafts if they wait. */
bool fat_sync_node(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* For a file that one caller found just before another removed it: gives it its bytes back, so
 * that it can be opened. Fails with ESTALE if they may have been overwritten. */
bool fat_revive(struct fat_volume *volume, struct fat_node *node, struct error *err);

/* A caller that opens a file adds one to node->opens, and takes that back here. */
void fat_closed(struct fat_volume *volume, struct fat_node *node);

/* A caller that keeps a node across operations adds to node->holds, and takes that back here. */
void fat_let_go(struct fat_volume *volume, struct fat_node *node, uint64_t holds);
