/* Looking names up and listing folders. */
#include "fuse/server.h"

#include <limits.h>

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    struct inode folder = inode_of(server, parent);
    struct inode found = {.extra = folder.extra ? extra_find(folder.extra, name) : NULL};
    struct error err = {.code = ENOENT};
    if (!found.extra && folder.node)
        found.node = folder_find(folder.node, name, &err);
    if (!found.node && !found.extra) {
        server_reply_failure(server, request, name, &err);
        return;
    }

    if (found.node && server->has_aliases &&
        renaming_is_target(&server->renames, fuse_req_ctx(request)->pid, found.node, name)) {
        fuse_reply_err(request, ENOENT);
        return;
    }

    struct fuse_entry_param entry = server_entry_of(server, found);
    if (fuse_reply_entry(request, &entry) != 0 && found.node)
        writing_uncount_lookup(server, found.node);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    struct stat status = inode_status(server, inode_of(server, id));
    (void)file;
    if (server->has_aliases)
        renaming_forget_lookup(&server->renames, fuse_req_ctx(request)->pid);
    fuse_reply_attr(request, &status, server_status_timeout(server, &status));
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    const struct server *server = fuse_req_userdata(request);
    (void)id;
    file->keep_cache = !server->options->writable;
    file->cache_readdir = file->keep_cache;
    fuse_reply_open(request, file);
}

/* One reply to a request for a listing. */
struct page {
    fuse_req_t request;
    bool plus; /* each entry comes with its attributes, and counts as a look-up */
    char *buffer;
    size_t size, used;
};

/* NEXT is where the listing goes on after this entry. False if it does not fit. */
static bool add_entry(struct server *server, struct page *page, const char *name,
                      struct inode inode, size_t next)
{
    size_t room = page->size - page->used;
    size_t size = page->plus ? fuse_add_direntry_plus(page->request, NULL, 0, name, NULL, 0)
                             : fuse_add_direntry(page->request, NULL, 0, name, NULL, 0);
    if (size > room)
        return false;

    bool counts = page->plus && !equal(name, ".") && !equal(name, "..");
    struct fuse_entry_param entry =
        counts ? server_entry_of(server, inode)
               : (struct fuse_entry_param){.attr = inode_status(server, inode)};
    if (page->plus)
        fuse_add_direntry_plus(page->request, page->buffer + page->used, room, name, &entry,
                               (off_t)next);
    else
        fuse_add_direntry(page->request, page->buffer + page->used, room, name, &entry.attr,
                          (off_t)next);
    page->used += size;
    return true;
}

static struct inode parent_of(struct inode folder)
{
    if (folder.node)
        return folder.node->parent ? (struct inode){.node = folder.node->parent} : folder;
    const struct extra *parent = folder.extra ? folder.extra->parent : NULL;
    return parent ? (struct inode){.extra = parent} : folder;
}

/* Positions run through the dots, the extras and then the slots, which never move. */
static void fill_page(struct server *server, struct page *page, struct inode folder,
                      size_t position)
{
    enum { DOTS = 2 };
    if (position == 0 && !add_entry(server, page, ".", folder, ++position))
        return;
    if (position == 1 && !add_entry(server, page, "..", parent_of(folder), ++position))
        return;

    size_t slots_start = DOTS + (folder.extra ? folder.extra->children.count : 0);
    for (; position < slots_start; position++) {
        const struct extra *extra = folder.extra->children.items[position - DOTS];
        if (!add_entry(server, page, extra->name, (struct inode){.extra = extra}, position + 1))
            return;
    }
    if (!folder.node)
        return;

    size_t slot = position - slots_start;
    for (struct node *node; (node = folder_next_child(folder.node, &slot));) {
        bool is_hidden_by_extra = folder.extra && extra_find(folder.extra, node->name);
        if (!is_hidden_by_extra &&
            !add_entry(server, page, node->name, (struct inode){.node = node}, slots_start + slot))
            return;
    }
}

/* A damaged folder lists what it can, and then gives an error in place of its end. */
static void list_folder(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, bool plus)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    struct inode folder = inode_of(server, id);
    struct error err;
    AUTO_FREE char *buffer = allocate(size, 1, &err);
    struct page page = {.request = request, .plus = plus, .buffer = buffer, .size = size};
    if (buffer)
        fill_page(server, &page, folder, (size_t)offset);

    bool tolerant = folder.node && server->volume->options.salvage &&
                    folder.node->folder_fault == FOLDER_PARTIAL;
    if (!buffer || (!page.used && folder.node && !tolerant && !folder_is_whole(folder.node, &err)))
        server_reply_failure(server, request, folder.node ? folder.node->name : "", &err);
    else
        fuse_reply_buf(request, buffer, page.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    (void)file;
    list_folder(request, id, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                           struct fuse_file_info *file)
{
    (void)file;
    list_folder(request, id, size, offset, true);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    struct grid grid = server->opened->layout.grid;
    unsigned long size = MAX(grid_cluster_bytes(grid), SECTOR_SIZE);
    uint32_t free_clusters = volume_usage(server->volume).free_clusters;
    struct statvfs status = {.f_bsize = size,
                             .f_frsize = size,
                             .f_blocks = grid.clusters,
                             .f_bfree = free_clusters,
                             .f_bavail = free_clusters,
                             .f_namemax = NAME_MAX};
    (void)id;
    fuse_reply_statfs(request, &status);
}

void server_add_browsing(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->getattr = on_getattr;
    operations->opendir = on_opendir;
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
    operations->statfs = on_statfs;
}
