/* The operations of a writable mount, where every inode is a node of the volume. */
#include "fs/fat/write.h"
#include "fuse/server.h"

#include <fcntl.h>

static struct fat_volume *volume_of(const struct server *server)
{
    return fat_volume_of(server->volume);
}

static struct server *enter_to_change(fuse_req_t request)
{
    struct server *server = fuse_req_userdata(request);
    pthread_rwlock_wrlock(&server->lock);
    fat_resume(volume_of(server));
    timer_set(&server->commits.timer);
    return server;
}

static struct fat_node *node_of(struct server *server, fuse_ino_t id)
{
    return fat_node_of(inode_of(server, id).node);
}

static struct fat_node *find_child(struct server *server, fuse_ino_t parent, const char *name,
                                   struct error *err)
{
    return fat_node_of(folder_find(inode_of(server, parent).node, name, err));
}

void writing_count_lookup(const struct server *server, struct node *node)
{
    if (server->options->writable)
        fat_node_of(node)->changes.holds++;
}

void writing_uncount_lookup(const struct server *server, struct node *node)
{
    if (server->options->writable)
        fat_node_of(node)->changes.holds--;
}

void writing_note_cached(const struct server *server, struct node *node)
{
    if (server->options->writable)
        fat_node_of(node)->pages.may_exist = true;
}

uint32_t writing_clusters_held(const struct server *server, const struct node *node)
{
    uint32_t planned =
        server->options->writable ? chain_length(&fat_node_of(node)->changes.planned) : 0;
    return MAX(planned, chain_length(&node->chain));
}

bool writing_has_aliases(const struct volume *volume)
{
    return fat_has_aliases(fat_volume_of(volume));
}

void writing_let_drafts_wait(struct server *server)
{
    volume_of(server)->drafts_wait = true;
}

bool writing_sync(struct server *server, struct error *err)
{
    return fat_sync(volume_of(server), err);
}

void writing_log_unwritten(const struct server *server)
{
    vec_each (item, &volume_of(server)->nodes) {
        const struct fat_node *node = *item;
        if (!node->changes.dirty || !fat_parent(node))
            continue;

        AUTO_FREE struct text path = {0};
        node_add_path(&node->common, &path);
        server_log(server, "/%s: %s", text_string(&path),
                   node->changes.is_draft ? "lost, because it could not be written to the image"
                                          : "its latest changes could not be written to the image");
    }
}

/* Commits the node, unless it is new and may wait for the timer. */
static bool commit_if_due(struct server *server, struct fat_node *node, struct error *err)
{
    return fat_may_wait(volume_of(server), node) || fat_commit(volume_of(server), node, err);
}

static void reply_outcome(struct server *server, fuse_req_t request, bool done, const char *name,
                          const struct error *err)
{
    if (done)
        fuse_reply_err(request, 0);
    else
        server_reply_failure(server, request, name, err);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    if (id != FUSE_ROOT_ID)
        fat_let_go(volume_of(server), node_of(server, id), count);
    fuse_reply_none(request);
}

/* Only a file that is open for both reading and writing can be changed through mmap. */
static bool is_mappable(const struct fuse_file_info *file)
{
    return (file->flags & O_ACCMODE) == O_RDWR;
}

static void count_open(struct fat_node *node, const struct fuse_file_info *file)
{
    node->changes.opens++;
    if (is_mappable(file))
        node->pages.mappable_opens++;
}

/* FILE is NULL unless the new file is also to be opened. Its entry then waits for its bytes. */
static void create_entry(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                         struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    uint8_t attributes = S_ISDIR(mode)
                             ? ATTRIBUTE_FOLDER
                             : ATTRIBUTE_ARCHIVE | (mode & 0222 ? 0 : ATTRIBUTE_READ_ONLY);
    struct error err;
    bool is_draft = file || volume_of(server)->drafts_wait;
    struct fat_node *node = (is_draft ? fat_draft : fat_create)(
        volume_of(server), node_of(server, parent), name, attributes, time(NULL), &err);
    if (!node) {
        server_reply_failure(server, request, name, &err);
        return;
    }

    struct fuse_entry_param entry = server_entry_of(server, (struct inode){.node = &node->common});
    if (file)
        file->keep_cache = true;

    /* The kernel refuses the reply to a call that was interrupted, and will then forget nothing. */
    int refusal =
        file ? fuse_reply_create(request, &entry, file) : fuse_reply_entry(request, &entry);
    if (refusal)
        node->changes.holds--;
    else if (file)
        count_open(node, file);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    create_entry(request, parent, name, mode | S_IFDIR, NULL);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    (void)device;
    if (S_ISREG(mode))
        create_entry(request, parent, name, mode, NULL);
    else
        fuse_reply_err(request, EPERM);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    (void)target, (void)parent, (void)name;
    fuse_reply_err(request, EPERM);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
    (void)id;
    on_symlink(request, "", parent, name);
}

/* The kernel has checked that unlink has a file and rmdir a folder. */
static void on_remove(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct error err;
    struct fat_node *node = find_child(server, parent, name, &err);
    reply_outcome(server, request, node && fat_remove(volume_of(server), node, &err), name, &err);
}

static bool rename_node(struct server *server, struct fat_node *node, fuse_ino_t new_parent,
                        const char *new_name, unsigned flags, struct error *err)
{
    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        return fail(err, EINVAL,
                    "of the flags of renameat2, FAT allows only NOREPLACE and EXCHANGE");
    if (flags & RENAME_EXCHANGE) {
        struct fat_node *other = find_child(server, new_parent, new_name, err);
        return other && fat_exchange(volume_of(server), node, other, err);
    }

    bool may_replace = !(flags & RENAME_NOREPLACE);
    return fat_rename(volume_of(server), node, node_of(server, new_parent), new_name, may_replace,
                      err);
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct error err;
    struct fat_node *node = find_child(server, parent, name, &err);
    bool done = node && rename_node(server, node, new_parent, new_name, flags, &err);
    reply_outcome(server, request, done, new_name, &err);
}

static void set_modified_now(struct server *server, struct fat_node *node)
{
    fat_set_modified(volume_of(server), node, time(NULL));
    node->pages.may_predate_time = false;
}

/* A store to a shared mapping changes the file at once, but we learn of it only when the kernel
 * writes the page back. A page that arrives after a program has set the time may thus hold an older
 * change, and must leave that time alone. This lasts until the next close or fsync, before which
 * the kernel writes its pages back. */
static void note_time_was_set(struct fat_node *node)
{
    node->pages.may_predate_time = node->pages.may_exist && node->pages.mappable_opens;
}

static bool resize(struct server *server, struct fat_node *node, uint64_t size, struct error *err)
{
    if (!fat_revive(volume_of(server), node, err) ||
        !fat_resize(volume_of(server), node, size, err))
        return false;
    set_modified_now(server, node);
    return true;
}

/* Owners are accepted and ignored, so that `cp -a` and `tar x` work for root. */
static bool set_attributes(struct server *server, struct fat_node *node, const struct stat *wanted,
                           int which, struct error *err)
{
    struct fat_snapshot before = fat_snapshot_take(node);
    if (!fat_is_changeable(volume_of(server), node, err) ||
        (which & FUSE_SET_ATTR_SIZE && !resize(server, node, (uint64_t)wanted->st_size, err)))
        return false;

    if (which & FUSE_SET_ATTR_MODE && !node->folder)
        fat_set_read_only(node, !(wanted->st_mode & 0222));
    if (which & FUSE_SET_ATTR_MTIME)
        fat_set_modified(volume_of(server), node,
                         which & FUSE_SET_ATTR_MTIME_NOW ? time(NULL) : wanted->st_mtime);
    if (which & FUSE_SET_ATTR_ATIME)
        fat_set_accessed(volume_of(server), node,
                         which & FUSE_SET_ATTR_ATIME_NOW ? time(NULL) : wanted->st_atime);

    if (!commit_if_due(server, node, err)) {
        fat_snapshot_restore(volume_of(server), node, &before);
        return false;
    }
    if (which & FUSE_SET_ATTR_MTIME && !(which & FUSE_SET_ATTR_MTIME_NOW))
        note_time_was_set(node);
    return true;
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int which,
                       struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_node *node = node_of(server, id);
    struct error err;
    (void)file;
    if (!set_attributes(server, node, wanted, which, &err)) {
        server_reply_failure(server, request, node->common.name, &err);
        return;
    }
    struct stat status = inode_status(server, (struct inode){.node = &node->common});
    fuse_reply_attr(request, &status, server_status_timeout(server, &status));
}

/* Opening changes the volume only if it cuts the file, revives a removed one, or has a failed
 * operation to undo first. Otherwise the shared lock will do. */
static struct server *enter_to_open(fuse_req_t request, fuse_ino_t id, int flags)
{
    struct server *server = server_enter_to_read(request);
    bool is_ready = volume_of(server)->state == VOLUME_READY;
    if (is_ready && !(flags & O_TRUNC) && !node_of(server, id)->common.removed)
        return server;
    server_leave(&server);
    return enter_to_change(request);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_open(request, id, file->flags);
    struct fat_node *node = node_of(server, id);
    struct error err;
    bool done =
        (file->flags & O_ACCMODE) == O_RDONLY || fat_is_changeable(volume_of(server), node, &err);
    done = done && fat_revive(volume_of(server), node, &err);
    if (done && file->flags & O_TRUNC)
        done = resize(server, node, 0, &err);

    if (!done || !server_prepare_open(server, id, file, &err))
        server_reply_failure(server, request, node->common.name, &err);
    else if (fuse_reply_open(request, file) == 0)
        count_open(node, file);
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_node *node = node_of(server, id);
    struct error err;
    node->pages.may_exist = true;
    if (!fat_write(volume_of(server), node, (uint64_t)offset, (const uint8_t *)data, size, &err)) {
        server_reply_failure(server, request, node->common.name, &err);
        return;
    }

    if (!file->writepage || !node->pages.may_predate_time)
        set_modified_now(server, node);
    timer_set(&server->commits.writeback);
    fuse_reply_write(request, size);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_node *node = node_of(server, id);
    uint64_t end = (uint64_t)offset + (uint64_t)length;
    struct error err;
    (void)file;
    if (mode & ~FALLOC_FL_KEEP_SIZE) {
        fuse_reply_err(request, EOPNOTSUPP);
        return;
    }

    bool done = true;
    if (end > node->entry.size)
        done = mode & FALLOC_FL_KEEP_SIZE ? fat_set_aside(volume_of(server), node, end, &err)
                                          : resize(server, node, end, &err);
    reply_outcome(server, request, done, node->common.name, &err);
}

static void on_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_node *node = node_of(server, id);
    struct error err;
    (void)file;
    node->pages.may_predate_time = false;
    reply_outcome(server, request, commit_if_due(server, node, &err), node->common.name, &err);
}

/* Pages of a shared mapping can arrive after the last flush. */
static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_node *node = node_of(server, id);
    struct error err;
    if (is_mappable(file) && --node->pages.mappable_opens == 0)
        node->pages.may_predate_time = false;

    bool done = commit_if_due(server, node, &err);
    fat_closed(volume_of(server), node);
    reply_outcome(server, request, done, node->common.name, &err);
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = enter_to_change(request);
    struct fat_volume *volume = volume_of(server);
    struct fat_node *node = node_of(server, id);
    struct error err;
    (void)data_only, (void)file;
    node->pages.may_predate_time = false;

    /* `ssmfs unmount` syncs the root, to learn whether every file has been written. */
    bool is_synced =
        id == FUSE_ROOT_ID ? fat_sync(volume, &err) : fat_sync_node(volume, node, &err);
    reply_outcome(server, request, commits_report(server, is_synced, &err), node->common.name,
                  &err);
}

void server_add_writing(struct fuse_lowlevel_ops *operations)
{
    operations->forget = on_forget;
    operations->create = create_entry;
    operations->mkdir = on_mkdir;
    operations->mknod = on_mknod;
    operations->symlink = on_symlink;
    operations->link = on_link;
    operations->unlink = on_remove;
    operations->rmdir = on_remove;
    operations->rename = on_rename;
    operations->setattr = on_setattr;
    operations->open = on_open;
    operations->write = on_write;
    operations->fallocate = on_fallocate;
    operations->flush = on_flush;
    operations->release = on_release;
    operations->fsync = on_fsync;
    operations->fsyncdir = on_fsync;
}
