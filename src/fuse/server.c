#include "fuse/server.h"

#include <stdarg.h>
#include <syslog.h>

/* Every change goes through the kernel, so what it remembers stays true. */
#define LONG_TIMEOUT 86400.0

struct inode inode_of(struct server *server, fuse_ino_t id)
{
    if (id == FUSE_ROOT_ID)
        return (struct inode){.node = server->volume ? server->volume->root : NULL,
                              .extra = &server->extras->top};

    void *pointer = (void *)(uintptr_t)(id & ~(fuse_ino_t)ID_EXTRA);
    return id & ID_EXTRA ? (struct inode){.extra = pointer} : (struct inode){.node = pointer};
}

static void set_times(const struct server *server, const struct file_entry *entry,
                      struct stat *status)
{
    enum time_zone zone = server->opened->card.options.volume.zone;
    status->st_mtim = file_time_spec(entry->modified, zone);
    status->st_ctim = status->st_mtim;
    status->st_atim = file_time_spec(file_time_or(entry->accessed, entry->modified), zone);
}

struct stat inode_status(const struct server *server, struct inode inode)
{
    const struct mount_options *options = server->options;
    const struct node *node = inode.node;
    bool is_folder = node ? node->is_folder : !inode.extra->is_file;
    struct file_entry entry = node ? node_entry(node) : inode.extra->entry;
    bool read_only = !node || (!is_folder && entry.attributes & ATTRIBUTE_READ_ONLY);

    mode_t mode = is_folder ? S_IFDIR | (0777 & ~options->folder_mask)
                            : S_IFREG | (0666 & ~options->file_mask);
    struct stat status = {.st_mode = read_only ? mode & ~(mode_t)0222 : mode,
                          .st_uid = options->uid,
                          .st_gid = options->gid,
                          .st_nlink = 1,
                          .st_blksize = BATCH_BYTES};
    set_times(server, &entry, &status);

    if (!node) {
        status.st_ino = inode.extra->inode;
        status.st_size = (off_t)extra_size(inode.extra);
        status.st_blocks = (blkcnt_t)divide_up(extra_size(inode.extra), SECTOR_SIZE);
        return status;
    }

    status.st_ino = node->inode;
    status.st_blocks =
        (blkcnt_t)writing_clusters_held(server, node) * server->volume->layout.grid.cluster_sectors;
    status.st_size = (off_t)entry.size;
    if (is_folder) {
        struct folder_summary folder = folder_summarise(node);
        status.st_size = (off_t)folder.bytes;
        /* A folder is linked from its parent, from its own ".", and from each subfolder's "..". */
        status.st_nlink = 2 + folder.subfolders + (inode.extra ? inode.extra->children.count : 0);
    }
    if (node->removed)
        status.st_nlink = 0;
    return status;
}

double server_status_timeout(const struct server *server, const struct stat *status)
{
    return server->has_aliases && S_ISDIR(status->st_mode) ? 0 : LONG_TIMEOUT;
}

struct fuse_entry_param server_entry_of(struct server *server, struct inode inode)
{
    struct stat status = inode_status(server, inode);
    if (inode.node)
        writing_count_lookup(server, inode.node);
    return (struct fuse_entry_param){.ino = inode.node ? (uintptr_t)inode.node
                                                       : (uintptr_t)inode.extra | ID_EXTRA,
                                     .attr = status,
                                     .attr_timeout = server_status_timeout(server, &status),
                                     .entry_timeout = server->has_aliases ? 0 : LONG_TIMEOUT};
}

void server_log(const struct server *server, const char *format, ...)
{
    AUTO_FREE struct text visible = {0};
    char line[2 * ERROR_TEXT_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);

    text_add_visible(&visible, server->opened->card.path);
    text_add(&visible, ": ", 2);
    text_add_visible(&visible, line);

    if (server->options->foreground)
        fprintf(stderr, "ssmfs: %s\n", text_string(&visible));
    else
        syslog(LOG_WARNING, "%s", text_string(&visible));
}

void server_reply_failure(struct server *server, fuse_req_t request, const char *name,
                          const struct error *err)
{
    int code = err->code;
    bool is_plain = code == ENOENT || code == EEXIST || code == ENOTEMPTY || code == EISDIR ||
                    code == ENOTDIR || code == ESTALE;
    if (!is_plain)
        server_log(server, "%s: %s", *name ? name : "/", err->text);
    fuse_reply_err(request, code == EBADMSG ? EIO : code);
}

struct server *server_enter_to_read(fuse_req_t request)
{
    struct server *server = fuse_req_userdata(request);
    pthread_rwlock_rdlock(&server->lock);
    return server;
}

void server_leave(struct server *const *server)
{
    pthread_rwlock_unlock(&(*server)->lock);
}
