#include "copy/put.h"

#include "base/interrupt.h"
#include "fat/write.h"

static bool vet_item(const struct fat_volume *volume, const struct item *item,
                     const struct fat_node *existing, bool replace, struct error *why)
{
    if (!existing || item->kind > MEMBER_FOLDER || item->too_large)
        return payload_vet_item(item, &volume->charset, volume->options.names, why);
    if (!existing->folder != (item->kind == MEMBER_FILE))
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
        const char *rival = replaced_by[target->index];
        replaced_by[target->index] = item->path;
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
        struct fat_node *existing = nodes[item->order + 1] =
            parent ? fat_find(volume, parent, item->name, &why) : NULL;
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
static bool rehearse_copy(struct fat_volume *volume, struct fat_node *node,
                          const struct payload *payload, const struct item *item, uint8_t *buffer,
                          struct error *err)
{
    return !item->size || (payload_read(payload, item, item->size - 1, buffer, 1, err) &&
                           fat_resize(volume, node, item->size, err));
}

static bool copy_bytes(struct fat_volume *volume, struct fat_node *node,
                       const struct payload *payload, const struct item *item, uint8_t *buffer,
                       struct error *err)
{
    for (uint64_t offset = 0; offset < item->size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, item->size - offset);
        if (!not_interrupted(err) || !payload_read(payload, item, offset, buffer, size, err) ||
            !fat_write(volume, node, offset, buffer, size, err))
            return false;
    }
    return true;
}

static bool put_file(struct fat_volume *volume, struct fat_node *folder, bool replaces,
                     const struct payload *payload, const struct item *item, uint8_t *buffer,
                     struct error *err)
{
    uint32_t needed = clusters_for(&volume->layout, (uint32_t)item->size);
    struct fat_node *node =
        fat_has_room(volume, needed, err) ? fat_create_nameless(volume, item->modified, err) : NULL;
    if (!node)
        return false;
    fat_set_read_only(node, item->read_only);
    bool done = (volume->rehearsal ? rehearse_copy : copy_bytes)(volume, node, payload, item,
                                                                 buffer, err) &&
                (replaces ? fat_rename(volume, node, folder, item->name, true, err)
                          : fat_draft_name(volume, node, folder, item->name, err));
    fat_let_go(volume, node, 1);
    return done;
}

bool put_payload(struct fat_volume *volume, struct fat_node *folder, const struct payload *payload,
                 bool replace, string_list *offenders, struct error *err)
{
    AUTO_FREE struct fat_node **nodes =
        allocate(payload->items.count + 1, sizeof(struct fat_node *), err);
    AUTO_FREE uint8_t *buffer = allocate(BATCH_BYTES, 1, err);
    if (!nodes || !buffer)
        return false;
    nodes[0] = folder;
    if (!find_existing(volume, payload, replace, nodes, offenders, err))
        return false;
    vec_each (item, &payload->items) {
        struct fat_node **node = &nodes[item->order + 1];
        if (item->kind == MEMBER_FOLDER && !*node)
            *node = fat_draft(volume, nodes[item->parent], item->name, ATTRIBUTE_FOLDER,
                              item->modified, err);
        if (item->kind == MEMBER_FOLDER
                ? !*node
                : !put_file(volume, nodes[item->parent], *node, payload, item, buffer, err))
            return fail_within(err, "%s", item->path);
    }
    return fat_publish(volume, err);
}
