/* Putting into words what opening a volume found wrong with it. */
#include "fs/fat/internal.h"

static bool has_wrong_dots(const struct fat_node *node)
{
    return node->folder && fat_parent(node) && !node->common.unlisted &&
           node->common.folder_fault == FOLDER_SOUND &&
           (!node->folder->has_dots ||
            node->folder->parent_cluster != fat_cluster_as_parent(fat_parent(node)));
}

static bool ends_in_free_cluster(const struct fat_volume *volume, const struct fat_node *node)
{
    return node->common.chain.count &&
           fat_table_get(&volume->table, chain_last(&node->common.chain)) == CLUSTER_FREE;
}

static void audit_node(const struct fat_volume *volume, const struct fat_node *node,
                       const char *path, struct findings *findings)
{
    struct error cause;
    if (node->folder && node->common.folder_fault != FOLDER_HIDDEN &&
        !folder_is_whole(&node->common, &cause))
        add_damage(findings, LAYER_FOLDERS, "%s: %s", path, cause.text);
    else if (chain_is_incomplete(node->common.damage.fault))
        add_damage(findings, LAYER_FAT, "%s: its chain %s, after %u cluster%s", path,
                   chain_fault_text(node->common.damage.fault), chain_length(&node->common.chain),
                   plural(chain_length(&node->common.chain)));
    else if (ends_in_free_cluster(volume, node))
        add_warning(
            findings, LAYER_FAT,
            "%s: its cluster %u is free in the FAT, so other systems may give it to another file",
            path, chain_last(&node->common.chain));
    else if (node->common.damage.fault == CHAIN_OVERLONG)
        add_note(findings, LAYER_FAT, "%s: its chain %s", path,
                 chain_fault_text(node->common.damage.fault));

    if (node->common.damage.crossed)
        add_damage(findings, LAYER_FAT, "%s: cross-linked: it shares clusters with another entry",
                   path);
    if (has_wrong_dots(node))
        add_note(findings, LAYER_FOLDERS,
                 "%s: its '..' entry is absent or does not name its parent", path);
    if (fat_entry_is_leaving(&node->entry) || fat_is_old_name(node))
        add_note(findings, LAYER_FOLDERS, "%s: the old name of an interrupted rename", path);
    if (node->entry.attributes & ATTRIBUTE_LABEL && node->common.chain.count)
        add_note(findings, LAYER_FOLDERS,
                 "%s: a volume label that hides %u bytes, which recover extracts", path,
                 node->entry.size);
}

/* Whether audit_node could have anything to say. It saves making a path for every file. */
static bool is_remarkable(const struct fat_node *node)
{
    return node->common.damage.fault || node->common.damage.crossed || node->common.unlisted ||
           node->folder || fat_entry_is_leaving(&node->entry);
}

static void audit_layout(const struct fat_volume *volume, struct findings *findings)
{
    const struct fat_layout *layout = &volume->layout;
    volume_audit_length(&volume->common, findings);

    if (layout->clusters_claimed > layout->clusters)
        add_warning(findings, LAYER_BOOT,
                    "the volume has room for %" PRIu64
                    " clusters but the FAT for %u; the rest are ignored",
                    layout->clusters_claimed, layout->clusters);
    if (layout->bits == 32 && layout->clusters <= MOST_FAT16_CLUSTERS)
        add_note(findings, LAYER_BOOT,
                 "%u clusters are too few for FAT32, so other systems may misread it",
                 layout->clusters);
}

static void audit_table(const struct fat_volume *volume, struct findings *findings)
{
    const struct fat_table *table = &volume->table;
    uint32_t mended = table->damaged_sectors - table->lost_sectors;
    if (table->lost_sectors)
        add_damage(findings, LAYER_FAT, "%u of its %u sectors cannot be read in any copy",
                   table->lost_sectors, table->sectors);
    if (mended)
        add_damage(findings, LAYER_FAT,
                   "%u sector%s unreadable or garbage in one copy; the other is used", mended,
                   plural(mended));
    if (table->differing_sectors)
        add_damage(findings, LAYER_FAT, "the copies differ in %u sector%s",
                   table->differing_sectors, plural(table->differing_sectors));

    if (volume->lost_clusters)
        add_damage(findings, LAYER_FAT, "%u lost cluster%s: allocated, but in no file",
                   volume->lost_clusters, plural(volume->lost_clusters));
    if (!health_is_lost(table->health[0]) && table->bytes[0] != volume->layout.media)
        add_note(findings, LAYER_FAT, "it starts with %02X, not the media byte %02X",
                 table->bytes[0], volume->layout.media);
}

bool fat_audit(const struct fat_volume *volume, struct findings *findings, struct error *err)
{
    AUTO_FREE struct text path = {0};
    audit_layout(volume, findings);
    audit_table(volume, findings);

    vec_each (node, &volume->nodes) {
        if (!is_remarkable(*node))
            continue;
        text_cut(&path, 0);
        text_add(&path, "/", 1);
        node_add_path(node_of_fat(*node), &path);
        audit_node(volume, *node, text_string(&path), findings);
    }

    if (volume->stray_slots.count)
        add_note(findings, LAYER_FOLDERS, "%zu piece%s of long names belong to no entry",
                 volume->stray_slots.count, plural(volume->stray_slots.count));
    return text_check(&path, err) && findings_check(findings, err);
}

uint64_t fat_count_faults(const struct fat_volume *volume)
{
    uint64_t faults = (uint64_t)volume->table.differing_sectors + volume->table.damaged_sectors;
    if (volume->lost_clusters)
        faults++;

    vec_each (item, &volume->nodes) {
        const struct fat_node *node = *item;
        if (node->common.damage.fault != CHAIN_SOUND)
            faults++;
        if (node->common.damage.crossed)
            faults++;
        if (has_wrong_dots(node))
            faults++;
        if (node->folder && node->common.folder_fault != FOLDER_SOUND)
            faults++;
    }
    return faults;
}
