/* Extended attributes: what a file's health is, and what FAT knows that POSIX has no place for. */
#include "fuse/server.h"

#include <unistd.h>

enum key { HEALTH, DAMAGED, SHORT_NAME, ATTRIBUTES, STATE, KEYS };
enum { MOST_RANGES = 1000 };

static const char *const keys[KEYS] = {
    [HEALTH] = "user.ssmfs.health",         [DAMAGED] = "user.ssmfs.damaged",
    [SHORT_NAME] = "user.ssmfs.short_name", [ATTRIBUTES] = "user.ssmfs.attributes",
    [STATE] = "user.ssmfs.state",
};

static bool has_key(struct inode inode, enum key key)
{
    if (inode.node && key == SHORT_NAME && !inode.node->volume->ops->add_short_name)
        return false;
    if (inode.node)
        return inode.node->parent && key != STATE && (key != DAMAGED || !inode.node->is_folder);
    return inode.extra->state && (key == HEALTH || key == DAMAGED || key == STATE);
}

static bool describe_health(struct inode inode, enum key key, struct text *value, struct error *err)
{
    AUTO_FREE struct health_summary own = {0};
    struct batch batch;
    if (inode.node && !node_stream(inode.node, &batch, NULL, NULL, &own, err))
        return false;
    if (inode.node && inode.node->is_folder && inode.node->folder_fault)
        own.worst = HEALTH_UNREADABLE;

    const struct health_summary *summary = inode.node ? &own : inode.extra->health;
    if (key == HEALTH)
        text_add_string(value, health_name(summary->worst));
    else
        summary_describe(summary, "\n", MOST_RANGES, value);
    return true;
}

static bool describe(const struct server *server, struct inode inode, const char *name,
                     struct text *value, struct error *err)
{
    enum key key = 0;
    while (key < KEYS && !equal(name, keys[key]))
        key++;

    if (inode.extra == &server->extras->top && equal(name, XATTR_SERVER))
        text_printf(value, "%d", (int)getpid());
    else if (key == KEYS || !has_key(inode, key))
        return fail(err, ENODATA, "no such attribute");
    else if (key == STATE)
        text_add_string(value, inode.extra->state);
    else if (key == SHORT_NAME)
        node_add_short_name(inode.node, value);
    else if (key == ATTRIBUTES)
        text_add_string(value, attributes_text(node_entry(inode.node).attributes).text);
    else if (!describe_health(inode, key, value, err))
        return false;
    return text_check(value, err);
}

/* A SIZE of 0 asks only how long the value is. */
static void reply_value(fuse_req_t request, const struct text *value, size_t size)
{
    if (value->failed || (size && size < value->count))
        fuse_reply_err(request, value->failed ? ENOMEM : ERANGE);
    else if (size)
        fuse_reply_buf(request, value->items, value->count);
    else
        fuse_reply_xattr(request, value->count);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    AUTO_FREE struct text value = {0};
    struct error err;
    if (describe(server, inode_of(server, id), name, &value, &err))
        reply_value(request, &value, size);
    else
        fuse_reply_err(request, err.code);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    AUTO(server_leave) struct server *server = server_enter_to_read(request);
    AUTO_FREE struct text names = {0};
    for (enum key key = 0; key < KEYS; key++)
        if (has_key(inode_of(server, id), key))
            text_add(&names, keys[key], strlen(keys[key]) + 1);
    reply_value(request, &names, size);
}

void server_add_attributes(struct fuse_lowlevel_ops *operations)
{
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
}
