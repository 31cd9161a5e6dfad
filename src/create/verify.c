#include "create/verify.h"

#define NO_DIFFERENCE UINT64_MAX

struct comparison {
    const struct payload *payload;
    const struct item *item;
    struct batch batch;
    uint8_t expected[BATCH_BYTES];
    uint64_t first_difference; /* NO_DIFFERENCE until one is found */
};

static bool compare_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                          enum health worst, struct error *err)
{
    struct comparison *comparison = context;
    (void)worst;
    if (comparison->first_difference != NO_DIFFERENCE)
        return true;
    if (!payload_read(comparison->payload, comparison->item, offset, comparison->expected, size,
                      err))
        return false;
    if (memcmp(data, comparison->expected, size) != 0) {
        size_t at = 0;
        while (data[at] == comparison->expected[at])
            at++;
        comparison->first_difference = offset + at;
    }
    return true;
}

/* Leaves VERDICT empty if NODE is what the item says. */
static bool compare_item(const struct node *node, struct comparison *comparison,
                         struct text *verdict, struct error *err)
{
    const struct item *item = comparison->item;
    AUTO_FREE struct health_summary summary = {0};
    comparison->first_difference = NO_DIFFERENCE;

    if (!node)
        text_add_string(verdict, "missing from the card");
    else if (item->kind != (node->is_folder ? MEMBER_FOLDER : MEMBER_FILE))
        text_printf(verdict, "differs: it is a %s on the card",
                    node->is_folder ? "folder" : "file");
    else if (item->size != node_size(node))
        text_printf(verdict, "differs: %" PRIu64 " bytes on the card, %" PRIu64 " in the source",
                    node_size(node), item->size);
    else if (!node_stream(node, &comparison->batch, compare_bytes, comparison, &summary, err))
        return false;
    else if (health_is_damage(summary.worst))
        text_printf(verdict, "damaged: %s from byte %" PRIu64,
                    health_name(summary.damaged.items[0].health), summary.damaged.items[0].offset);
    else if (comparison->first_difference != NO_DIFFERENCE)
        text_printf(verdict, "differs from byte %" PRIu64, comparison->first_difference);
    return text_check(verdict, err);
}

static bool list_extras(const struct volume *volume, const uint64_t *matched,
                        string_list *differences, struct error *err)
{
    for (const struct node *node = volume->root; node; node = node_walk(volume->root, node)) {
        struct text line = {0};
        struct error cause;
        bool extra = node->parent && !bitmap_get(matched, node->index);
        if (!extra && (!node->is_folder || folder_is_whole(node, &cause)))
            continue;
        node_add_path(node, &line);
        text_printf(&line, ": %s",
                    extra ? "extra: on the card, but not in the source" : cause.text);
        if (!string_list_take(differences, text_take(&line, err), err))
            return false;
    }
    return true;
}

/* A name that ends in dots can only have been stored without them, as names=vfat does it. */
static const struct node *find_item(const struct node *folder, const struct item *item,
                                    const uint64_t *matched)
{
    if (!folder || !folder->is_folder)
        return NULL;
    const struct node *node = folder_match(folder, item->name);
    if (node)
        return node;

    node = folder_match(folder, name_as_meant(NAMES_VFAT, item->name).text);
    return node && !bitmap_get(matched, node->index) ? node : NULL;
}

bool verify_volume(const struct volume *volume, const struct payload *payload,
                   string_list *differences, struct error *err)
{
    AUTO_FREE struct comparison *comparison = allocate(1, sizeof *comparison, err);
    AUTO_FREE uint64_t *matched =
        allocate(bitmap_words(volume_node_count(volume)), sizeof *matched, err);
    AUTO_FREE const struct node **nodes =
        allocate(payload->items.count + 1, sizeof(struct node *), err);
    if (!comparison || !matched || !nodes)
        return false;

    /* NODES is numbered like an item's parent, with the root first. */
    nodes[0] = volume->root;
    comparison->payload = payload;
    vec_each (item, &payload->items) {
        AUTO_FREE struct text verdict = {0};
        const struct node *node = find_item(nodes[item->parent], item, matched);
        nodes[item->order + 1] = node;
        if (node)
            bitmap_put(matched, node->index, true);

        comparison->item = item;
        if (!compare_item(node, comparison, &verdict, err) ||
            (verdict.count &&
             !string_list_take(differences, format_string(err, "%s: %s", item->path, verdict.items),
                               err)))
            return false;
    }
    return list_extras(volume, matched, differences, err);
}
