/* What the FUSE operations share.
 *
 * The kernel sends requests, and libfuse calls one function for each, on any of several threads. A
 * request names its file by a node ID, which here is the address of a node of the volume or of an
 * extra (extras.h), so finding it costs nothing. The kernel may use an ID until it has forgotten
 * each look-up that gave it out.
 *
 * One lock guards the volume. Operations that only read share it, and one that changes anything has
 * it alone. Each file of this folder adds a group of operations to libfuse's table. */
#pragma once

#include "fuse/mount.h"
#include "fuse/renaming.h"
#include "fuse/timer.h"

#include <fuse_lowlevel.h>
#include <pthread.h>

/* The state of -o commit=SECONDS: see commit.c. The server's lock guards all but the timers. */
struct late_commits {
    struct timer timer;      /* it runs only under that option */
    struct timer writeback;  /* has the host begin to write the image's new bytes to its disk */
    bool is_failing;         /* the timer's latest commit failed */
    struct error unreported; /* a failure that no fsync has returned yet; its code is 0 if none */
};

/* mount_serve fills this in. The pointers are required unless they say otherwise. */
struct server {
    struct opened *opened;
    struct volume *volume; /* NULL for a forensic mount of a card that has none */
    const struct mount_options *options;
    const struct extras *extras;
    struct fuse_session *session;
    pthread_rwlock_t lock; /* shared for reading, exclusive for any change */

    /* Whether each file has lost sectors, once read.c has found that out. It is indexed by the
     * numbers of the nodes that the volume opened with. */
    _Atomic uint8_t *wholeness;
    size_t opening_nodes;

    /* Reading ahead. Either node may be NULL. */
    pthread_mutex_t ahead_lock;          /* held while a file is read ahead */
    const struct node *_Atomic ahead;    /* that file */
    const struct node *_Atomic expected; /* the one after the file that was opened last */

    /* Whether a writable file can have several names. A change under one would leave the kernel's
     * memory of the others wrong, so it is then told to remember none. */
    bool has_aliases;
    struct rename_watch renames;

    struct late_commits commits;
};

/* A node ID is a pointer: to a node, or with this bit set, to an extra. */
enum { ID_EXTRA = 1 };

/* What a node ID stands for: a node or an extra. The root has both, unless there is no volume. */
struct inode {
    struct node *node;
    const struct extra *extra;
};

struct inode inode_of(struct server *server, fuse_ino_t id);
struct stat inode_status(const struct server *server, struct inode inode);

/* The reply to a look-up that found INODE. It is counted, and the kernel will forget it later. */
struct fuse_entry_param server_entry_of(struct server *server, struct inode inode);

/* How long the kernel may keep these attributes. */
double server_status_timeout(const struct server *server, const struct stat *status);

/* Writes to standard error in the foreground, and else to the system's log. */
PRINTF_LIKE(2, 3) void server_log(const struct server *server, const char *format, ...);

/* Logs whatever a program's errno would not explain, and replies with it. */
void server_reply_failure(struct server *server, fuse_req_t request, const char *name,
                          const struct error *err);

/* An operation that changes nothing holds the lock through this, with AUTO(server_leave). */
struct server *server_enter_to_read(fuse_req_t request);
void server_leave(struct server *const *server);

/* Sets how the kernel may cache an open file. */
bool server_prepare_open(struct server *server, fuse_ino_t id, struct fuse_file_info *file,
                         struct error *err);

void server_add_browsing(struct fuse_lowlevel_ops *operations);
void server_add_reading(struct fuse_lowlevel_ops *operations);
void server_add_attributes(struct fuse_lowlevel_ops *operations);

/* write.c: the rest is only for a writable mount. */
void server_add_writing(struct fuse_lowlevel_ops *operations);

/* A removed node is kept until the kernel has forgotten each look-up of it. */
void writing_count_lookup(const struct server *server, struct node *node);
void writing_uncount_lookup(const struct server *server, struct node *node);

/* Comes before any of a file's bytes are given to the kernel. */
void writing_note_cached(const struct server *server, struct node *node);

/* The clusters of the node's chain, and those that fallocate has set aside for it. */
uint32_t writing_clusters_held(const struct server *server, const struct node *node);

/* Whether some node can be looked up by more than one name. */
bool writing_has_aliases(const struct volume *volume);

/* From now on, closing a new file or making a folder does not commit it. */
void writing_let_drafts_wait(struct server *server);

/* Commits everything, and makes the image durable. */
bool writing_sync(struct server *server, struct error *err);

/* Names each file and folder whose changes are only in memory. */
void writing_log_unwritten(const struct server *server);

/* commit.c. Starting does nothing without -o commit=SECONDS. */
void commits_start(struct server *server);

/* Gives the result of an fsync, whose own work succeeded if IS_SYNCED. The first one after a late
 * commit has failed fails too. */
bool commits_report(struct server *server, bool is_synced, struct error *err);

/* Commits what is left at the unmount. */
bool commits_finish(struct server *server, struct error *err);
