#include "copy/put.h"

#include "base/interrupt.h"
#include "fs/fat/write.h"

/* The most clusters that a new name can add to its folder, and a new folder takes itself. */
enum { CLUSTERS_FOR_A_NAME = 3 };

/* New content that is on the card, but does not have its name yet. */
struct replacement {
    struct fat_node *node;
    const struct item *item;
};

struct copying {
    struct fat_volume *volume;
    const struct payload *payload;
    /* The destination, and then each item's node on the card, or NULL. So an item's own is at its
     * order + 1, and its folder's is at item.parent. */
    struct fat_node **nodes;

    uint8_t *buffer;
    VEC(struct replacement) waiting;
};

static void copying_close(struct copying *copying)
{
    vec_each (replacement, &copying->waiting)
        fat_let_go(copying->volume, replacement->node, 1);
    free(copying->waiting.items);
    free((void *)copying->nodes);
    free(copying->buffer);
}

static bool vet_item(const struct fat_volume *volume, const struct item *item,
                     const struct fat_node *existing, bool replace, struct error *why)
{
    bool is_copyable =
        (item->kind == MEMBER_FILE || item->kind == MEMBER_FOLDER) && !item->too_large;
    if (!existing || !is_copyable)
        return payload_vet_item(item, &volume->charset, volume->common.options.names, why);

    if (existing->common.is_folder != (item->kind == MEMBER_FOLDER))
        return fail(why, EEXIST, "the card has a %s of that name",
                    existing->folder ? "folder" : "file");
    return existing->folder || replace || fail(why, EEXIST, "exists already; --force replaces it");
}

/* A file on the card answers to its long name and to its 8.3 name, so two items whose names have
 * nothing in common can be about to replace the same one. */
static bool list_shared_targets(const struct fat_volume *volume, const struct payload *payload,
                                struct fat_node *const *nodes, string_list *offenders,
                                struct error *err)
{
    AUTO_FREE const char **replaced_by = allocate(volume->nodes.count, sizeof(const char *), err);
    if (!replaced_by)
        return false;

    vec_each (item, &payload->items) {
        const struct fat_node *target = nodes[item->order + 1];
        if (!target || target->folder)
            continue;
        const char *rival = replaced_by[target->common.index];
        replaced_by[target->common.index] = item->path;
        if (!rival)
            continue;
        char *line =
            format_string(err, "%s: names the same file on the card as %s", item->path, rival);
        if (!string_list_take(offenders, line, err))
            return false;
    }
    return true;
}

/* NODES is indexed like item.parent. */
static bool find_existing(const struct fat_volume *volume, const struct payload *payload,
                          bool replace, struct fat_node **nodes, string_list *offenders,
                          struct error *err)
{
    vec_each (item, &payload->items) {
        const struct fat_node *parent = nodes[item->parent];
        struct error why;
        struct fat_node *existing =
            parent ? fat_node_of(folder_find(&parent->common, item->name, &why)) : NULL;
        nodes[item->order + 1] = existing;
        if (!vet_item(volume, item, existing, replace, &why) &&
            !string_list_take(offenders, format_string(err, "%s: %s", item->path, why.text), err))
            return false;
    }

    return payload_list_overrides(payload, offenders, err) &&
           payload_list_collisions(payload, &volume->charset, offenders, err) &&
           list_shared_targets(volume, payload, nodes, offenders, err) &&
           (!offenders->count || fail(err, EINVAL, "nothing was copied"));
}

/* Finds out all that could go wrong, short of reading the whole source. */
static bool rehearse_copy(const struct copying *copying, const struct item *item,
                          struct fat_node *node, struct error *err)
{
    return !item->size ||
           (payload_read(copying->payload, item, item->size - 1, copying->buffer, 1, err) &&
            fat_resize(copying->volume, node, item->size, err));
}

static bool copy_bytes(const struct copying *copying, const struct item *item,
                       struct fat_node *node, struct error *err)
{
    for (uint64_t offset = 0; offset < item->size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, item->size - offset);
        if (!not_interrupted(err) ||
            !payload_read(copying->payload, item, offset, copying->buffer, size, err) ||
            !fat_write(copying->volume, node, offset, copying->buffer, size, err))
            return false;
    }
    return true;
}

/* Gives a nameless file with the item's content, which the caller holds once. */
static struct fat_node *copy_content(const struct copying *copying, const struct item *item,
                                     struct error *err)
{
    struct fat_volume *volume = copying->volume;
    if (!fat_has_room(volume, fat_clusters_for(&volume->layout, (uint32_t)item->size), err))
        return NULL;
    struct fat_node *node = fat_create_nameless(volume, item->modified, err);
    if (!node)
        return NULL;

    fat_set_read_only(node, item->read_only);
    bool done = volume->rehearsal ? rehearse_copy(copying, item, node, err)
                                  : copy_bytes(copying, item, node, err);
    if (done)
        return node;
    fat_let_go(volume, node, 1);
    return NULL;
}

static bool put_item(struct copying *copying, const struct item *item, struct error *err)
{
    struct fat_volume *volume = copying->volume;
    struct fat_node *folder = copying->nodes[item->parent];
    struct fat_node **existing = &copying->nodes[item->order + 1];
    if (item->kind == MEMBER_FOLDER) {
        if (!*existing)
            *existing =
                fat_draft(volume, folder, item->name, ATTRIBUTE_FOLDER, item->modified, err);
        return *existing != NULL;
    }

    struct fat_node *node = copy_content(copying, item, err);
    if (!node)
        return false;
    struct replacement replacement = {.node = node, .item = item};
    if (*existing && vec_push(&copying->waiting, err, replacement))
        return true;

    bool done = !*existing && fat_draft_name(volume, node, folder, item->name, err);
    fat_let_go(volume, node, 1);
    return done;
}

static bool replace_old_files(struct copying *copying, struct error *err)
{
    vec_each (replacement, &copying->waiting) {
        const struct item *item = replacement->item;
        if (!not_interrupted(err) ||
            !fat_rename(copying->volume, replacement->node, copying->nodes[item->parent],
                        item->name, true, err))
            return fail_within(err, "%s", item->path);
    }

    vec_each (replacement, &copying->waiting)
        fat_let_go(copying->volume, replacement->node, 1);
    copying->waiting.count = 0;
    return true;
}

static bool surely_fits(const struct fat_volume *volume, const struct item *item)
{
    struct error ignored;
    uint32_t needed = fat_clusters_for(&volume->layout, (uint32_t)item->size) + CLUSTERS_FOR_A_NAME;
    return fat_has_room(volume, needed, &ignored);
}

bool put_payload(struct fat_volume *volume, struct fat_node *folder, const struct payload *payload,
                 bool replace, string_list *offenders, struct error *err)
{
    AUTO(copying_close)
    struct copying copying = {
        .volume = volume,
        .payload = payload,
        .nodes = allocate(payload->items.count + 1, sizeof(struct fat_node *), err),
        .buffer = allocate(BATCH_BYTES, 1, err),
    };
    if (!copying.nodes || !copying.buffer)
        return false;
    copying.nodes[0] = folder;
    if (!find_existing(volume, payload, replace, copying.nodes, offenders, err))
        return false;

    vec_each (item, &payload->items) {
        if (!surely_fits(volume, item) && !replace_old_files(&copying, err))
            return false;
        if (!not_interrupted(err) || !put_item(&copying, item, err))
            return fail_within(err, "%s", item->path);
    }
    return fat_publish(volume, err) && replace_old_files(&copying, err);
}
