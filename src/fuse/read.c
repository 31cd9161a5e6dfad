/* Opening and reading files. */
#include "fuse/server.h"

enum wholeness { UNEXAMINED, WHOLE, HAS_LOST_SECTORS };

/* Larger files are not read through at their first opening. */
enum { LARGEST_EXAMINED = 16 << 20 };

/* A file that this mount made has only sectors that it wrote. */
static enum wholeness wholeness_of(const struct server *server, const struct node *node)
{
    return node->number < server->opening_nodes ? server->wholeness[node->number] : WHOLE;
}

/* Finds out whether the file has lost sectors, and passes its bytes to SINK, which may be NULL. */
static bool examine(struct server *server, struct node *node, byte_sink *sink, void *context,
                    struct error *err)
{
    AUTO_FREE struct health_summary summary = {0};
    struct batch batch;
    if ((sink || card_map(&server->opened->card)) && node_size(node) <= LARGEST_EXAMINED &&
        !node_stream(node, &batch, sink, context, &summary, err))
        return false;
    server->wholeness[node->number] =
        health_is_lost_in_file(summary.worst) || chain_is_incomplete(node->damage.fault)
            ? HAS_LOST_SECTORS
            : WHOLE;
    return true;
}

struct delivery {
    struct fuse_session *session;
    fuse_ino_t id;
};

/* Doubtful bytes are left for a real read, which fails or logs. */
static bool give_to_kernel(void *context, uint64_t offset, const uint8_t *data, size_t size,
                           enum health worst, struct error *err)
{
    const struct delivery *delivery = context;
    struct fuse_bufvec buffer = FUSE_BUFVEC_INIT(size);
    buffer.buf[0].mem = (void *)data;
    return health_is_damage(worst) ||
           fuse_lowlevel_notify_store(delivery->session, delivery->id, (off_t)offset, &buffer,
                                      FUSE_BUF_NO_SPLICE) == 0 ||
           fail(err, ENOENT, "the kernel does not know the file");
}

/* When a program goes through a folder in order, the next file is put in the page cache while it
 * copies this one. Storing can wait on a read, so it needs a second thread. */
static void read_ahead(struct server *server, const struct node *node)
{
    size_t slot = node->slot + 1;
    struct node *next = folder_next_child(node->parent, &slot);
    struct error ignored;
    bool in_order = atomic_exchange(&server->expected, next) == node;
    if (!in_order || server->options->single_threaded)
        return;
    if (!next || next->is_folder || wholeness_of(server, next) != UNEXAMINED)
        return;
    if (pthread_mutex_trylock(&server->ahead_lock) != 0)
        return;

    struct delivery delivery = {.session = server->session, .id = (uintptr_t)next};
    writing_note_cached(server, next);
    server->ahead = next;
    examine(server, next, give_to_kernel, &delivery, &ignored);
    server->ahead = NULL;
    pthread_mutex_unlock(&server->ahead_lock);
}

/* The page cache fails a whole page for one bad sector, so a damaged file goes round it. */
bool server_prepare_open(struct server *server, fuse_ino_t id, struct fuse_file_info *file,
                         struct error *err)
{
    struct node *node = inode_of(server, id).node;
    bool examined =
        node && !server->volume->options.salvage && (file->flags & O_ACCMODE) != O_WRONLY;

    /* Taking the lock waits for the thread that is reading this file ahead. */
    if (node && node == server->ahead) {
        pthread_mutex_lock(&server->ahead_lock);
        pthread_mutex_unlock(&server->ahead_lock);
    }

    if (examined && wholeness_of(server, node) == UNEXAMINED &&
        !examine(server, node, NULL, NULL, err))
        return false;

    file->direct_io = examined && wholeness_of(server, node) == HAS_LOST_SECTORS;
    file->keep_cache = true;
    file->noflush = (file->flags & O_ACCMODE) == O_RDONLY && !(file->flags & O_TRUNC);
    return true;
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    const struct node *node = inode_of(server, id).node;
    struct error err;
    if (!server_prepare_open(server, id, file, &err))
        server_reply_failure(server, request, node->name, &err);
    else if (fuse_reply_open(request, file) == 0 && node)
        read_ahead(server, node);
}

static bool read_inode(struct server *server, struct inode inode, uint64_t offset, size_t size,
                       uint8_t *data, struct error *err)
{
    enum health worst = HEALTH_GOOD;
    const char *name = inode.node ? inode.node->name : inode.extra->name;
    struct node_reader reader = {0};
    bool is_read = inode.node ? content_read(node_content(&reader, inode.node), offset, size, data,
                                             &worst, err)
                              : extra_read(inode.extra, offset, size, data, &worst, err);
    if (!is_read)
        return false;

    if (health_is_lost_in_file(worst) && !server->opened->card.options.volume.salvage)
        return fail(err, EIO,
                    "cannot read %zu bytes at offset %llu, because one of their sectors is %s; "
                    "mount with -o salvage to get these bytes even though they may be wrong",
                    size, (unsigned long long)offset, health_name(worst));
    if (health_is_damage(worst))
        server_log(server,
                   "%s: the %zu bytes that were read at offset %llu may be wrong, because one of "
                   "their sectors is %s",
                   name, size, (unsigned long long)offset, health_name(worst));
    return true;
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    struct inode inode = inode_of(server, id);
    uint64_t end = inode.node ? node_size(inode.node) : extra_size(inode.extra);
    struct error err = {.code = ENOMEM, .text = "out of memory"};
    (void)file;
    if (inode.node)
        writing_note_cached(server, inode.node);

    size = (uint64_t)offset < end ? MIN(size, end - (uint64_t)offset) : 0;
    AUTO_FREE uint8_t *data = malloc(size + 1);
    if (data && read_inode(server, inode, (uint64_t)offset, size, data, &err))
        fuse_reply_buf(request, (const char *)data, size);
    else
        server_reply_failure(server, request, inode.node ? inode.node->name : inode.extra->name,
                             &err);
}

void server_add_reading(struct fuse_lowlevel_ops *operations)
{
    operations->open = on_open;
    operations->read = on_read;
}
