/* What the FUSE operations share. */
#pragma once

#include "fuse/mount.h"
#include "fuse/renaming.h"

#include <fuse_lowlevel.h>
#include <pthread.h>

struct server {
    struct opened *opened;
    struct volume *volume; /* NULL for a forensic mount of a card that has none */
    const struct mount_options *options;
    const struct extras *extras;
    _Atomic uint8_t
        *wholeness; /* read.c's memo, by the number of each node that the volume opened with */
    size_t opening_nodes;
    struct fuse_session *session;
    pthread_rwlock_t lock;      /* shared for reading, exclusive for any change */
    pthread_mutex_t ahead_lock; /* held while a file is read ahead */
    const struct node *_Atomic ahead, *_Atomic expected;
    /* A change under one name leaves the kernel's memory of the others wrong, so it must keep none.
     */
    bool has_aliases;
    struct rename_watch renames;
};

/* A node ID is a pointer: to a node, or with this bit set, to an extra. */
enum { ID_EXTRA = 1 };

/* The root has both; it has no node if there is no volume. */
struct inode {
    struct node *node;
    const struct extra *extra;
};

struct inode inode_of(struct server *server, fuse_ino_t id);
struct stat inode_status(const struct server *server, struct inode inode);

/* Counts a look-up, which the kernel will forget later. */
struct fuse_entry_param entry_of(struct server *server, struct inode inode);

/* How long the kernel may keep these attributes. */
double status_timeout(const struct server *server, const struct stat *status);

PRINTF_LIKE(2, 3) void server_log(const struct server *server, const char *format, ...);

/* Logs whatever a program's errno would not explain, and replies with it. */
void reply_failure(struct server *server, fuse_req_t request, const char *name,
                   const struct error *err);

/* An operation that changes nothing holds the lock through this, with AUTO(leave). */
struct server *enter_to_read(fuse_req_t request);
void leave(struct server *const *server);

/* Sets how the kernel may cache an open file. */
bool prepare_open(struct server *server, fuse_ino_t id, struct fuse_file_info *file,
                  struct error *err);

void add_browsing_operations(struct fuse_lowlevel_ops *operations);
void add_reading_operations(struct fuse_lowlevel_ops *operations);
void add_attribute_operations(struct fuse_lowlevel_ops *operations);

/* write.c: the rest is only for a writable mount. */
void add_writing_operations(struct fuse_lowlevel_ops *operations);

/* A removed node is kept until the kernel has forgotten each look-up of it. */
void count_lookup(const struct server *server, struct node *node);
void uncount_lookup(const struct server *server, struct node *node);

/* Whether some node can be looked up by more than one name. */
bool writing_has_aliases(const struct volume *volume);
bool finish_writing(struct server *server, struct error *err);
