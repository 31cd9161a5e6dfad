#include "fs/fat/interface.h"
#include "fs/fat/internal.h"

/* The label entry in the root is the one that systems show; the boot sector's is a copy. */
static bool read_label(struct fat_volume *volume, struct error *err)
{
    uint8_t label[SHORT_NAME_SIZE];
    struct text text = {0};
    memcpy(label, volume->layout.label, sizeof label);
    if (memcmp(label, "NO NAME    ", sizeof label) == 0)
        label[0] = '\0';
    vec_each (node, &volume->root->folder->slots)
        if (*node && (*node)->entry.attributes & ATTRIBUTE_LABEL) {
            memcpy(label, (*node)->entry.name, sizeof label);
            break;
        }

    size_t size = strnlen((const char *)label, sizeof label);
    while (size && label[size - 1] == ' ')
        size--;
    if (label[0] == SLOT_STANDS_FOR_E5)
        label[0] = SLOT_DELETED;
    charset_decode(&volume->charset, label, size, &text);
    volume->common.label = text_take(&text, err);
    return volume->common.label;
}

static void count_lost_clusters(struct fat_volume *volume)
{
    uint32_t in_use = volume->layout.clusters - volume->table.free_count;
    for (uint32_t cluster = FIRST_CLUSTER; in_use; cluster++) {
        uint32_t value = fat_table_get(&volume->table, cluster);
        if (value == CLUSTER_FREE)
            continue;
        in_use--;
        if (!volume->owners[cluster] && value != CLUSTER_BAD && value != CLUSTER_UNKNOWN)
            volume->lost_clusters++;
    }
}

bool fat_open(struct fat_volume *volume, struct disk *disk, const struct fat_layout *layout,
              struct volume_options options, struct error *err)
{
    *volume = (struct fat_volume){.common = {.ops = &fat_volume_ops,
                                             .disk = disk,
                                             .layout = fat_layout_for_readers(layout),
                                             .options = options},
                                  .layout = *layout};

    volume->owners = allocate(fat_cluster_end(layout), sizeof *volume->owners, err);
    if (!volume->owners || !charset_open(&volume->charset, options.codepage, err) ||
        !fat_table_load(&volume->table, disk, &volume->layout, err) || !fat_load_tree(volume, err))
        return false;
    volume->common.root = &volume->root->common;
    count_lost_clusters(volume);
    return read_label(volume, err);
}

void fat_close(struct fat_volume *volume)
{
    while (volume->nodes.count)
        fat_node_destroy(volume, *vec_last(&volume->nodes));
    free((void *)volume->nodes.items);
    free(volume->names.buckets);
    free(volume->common.label);
    free(volume->owners);
    free(volume->crossed);
    free(volume->stray_slots.items);
    free(volume->deleted.items);
    free(volume->drafts.items);
    free(volume->allocator.taken);
    free(volume->allocator.parked);
    undo_close(&volume->undo);
    fat_table_close(&volume->table);
    charset_close(&volume->charset);
    *volume = (struct fat_volume){0};
}

struct fat_node *fat_owner(const struct fat_volume *volume, uint64_t cluster)
{
    uint32_t owner = fat_cluster_is_valid(&volume->layout, cluster) ? volume->owners[cluster] : 0;
    return owner ? volume->nodes.items[owner - 1] : NULL;
}
