/* Putting into words what opening a volume found wrong with it. */
#include "fs/exfat/internal.h"

static void audit_boot_regions(const struct exfat_volume *volume, struct findings *findings)
{
    const struct exfat_layout *layout = &volume->layout;
    if (layout->regions == REGIONS_BACKUP_BAD)
        add_note(findings, LAYER_BOOT, "the backup boot region is absent or has a wrong checksum");
    if (layout->regions == REGIONS_MAIN_BAD)
        add_damage(
            findings, LAYER_BOOT,
            "the boot region has a wrong checksum or an impossible field; its backup is used");
    if (layout->regions == REGIONS_BOTH_BAD)
        add_damage(findings, LAYER_BOOT,
                   "neither the boot region nor its backup has the right checksum");

    if (layout->is_dirty)
        add_note(findings, LAYER_BOOT,
                 "the volume is marked as dirty: it was not unmounted after it was last written");
    if (layout->has_failed_media)
        add_note(findings, LAYER_BOOT, "the volume is marked as having had read or write failures");
    volume_audit_length(&volume->common, findings);
}

static void audit_tables(const struct exfat_volume *volume, struct findings *findings)
{
    uint32_t lost = volume->usage.lost_clusters;
    if (!volume->layout.fat_count)
        add_damage(findings, LAYER_FAT, "it is lost, so only files that lie in one run are whole");

    if (!volume->bitmap_node)
        add_damage(findings, LAYER_FAT, "the root folder lists no allocation bitmap");
    else if (volume->lost_bitmap_sectors)
        add_damage(findings, LAYER_FAT, "%u sector%s of the allocation bitmap cannot be read",
                   volume->lost_bitmap_sectors, plural(volume->lost_bitmap_sectors));

    /* They only waste room, and fsck.exfat calls such a volume clean. */
    if (lost)
        add_note(findings, LAYER_FAT, "%u lost cluster%s: allocated, but in no file", lost,
                 plural(lost));
    if (volume->bad_clusters)
        add_note(findings, LAYER_FAT, "%u cluster%s marked as bad", volume->bad_clusters,
                 plural(volume->bad_clusters));

    if (!volume->upcase_node)
        add_damage(findings, LAYER_NAMES, "the root folder lists no up-case table");
    else if (!volume->capitals)
        add_damage(findings, LAYER_NAMES, "the up-case table has a wrong checksum");
}

static void audit_entry(const struct exfat_node *node, const char *path, struct findings *findings)
{
    if (node->has_wrong_checksum)
        add_damage(findings, LAYER_FOLDERS, "%s: its entry has a wrong checksum", path);
    else if (node->has_wrong_hash)
        add_damage(findings, LAYER_FOLDERS,
                   "%s: its name has a wrong hash, so other systems may not find it", path);
    if (node->has_impossible_length)
        add_damage(findings, LAYER_FOLDERS, "%s: its valid length is greater than its size", path);
    if (node->has_unknown_slot)
        add_warning(findings, LAYER_FOLDERS,
                    "%s: its entry has a part of an unknown type, which may change its meaning",
                    path);
    if (node->was_renamed)
        add_warning(findings, LAYER_NAMES,
                    "%s: another entry has its name, so it is shown with a number", path);
    if (node->entry.unwritten)
        add_note(findings, LAYER_FILES,
                 "%s: its last %" PRIu64 " bytes are not recorded as written, and read as zeros",
                 path, node->entry.unwritten);
}

static void audit_clusters(const struct exfat_node *node, const char *path,
                           struct findings *findings)
{
    const struct node *common = &node->common;
    enum chain_fault fault = common->damage.fault;
    uint32_t length = chain_length(&common->chain);
    struct error cause;

    if (node->stray_slots)
        add_damage(findings, LAYER_FOLDERS,
                   "%s: %u slot%s of it belong to no whole entry, so entries may be missing", path,
                   node->stray_slots, plural(node->stray_slots));
    else if (common->folder_fault != FOLDER_HIDDEN && !folder_is_whole(common, &cause))
        add_damage(findings, LAYER_FOLDERS, "%s: %s", path, cause.text);
    else if (chain_is_incomplete(fault))
        add_damage(findings, LAYER_FAT, "%s: its chain %s, after %u cluster%s", path,
                   chain_fault_text(fault), length, plural(length));
    else if (fault == CHAIN_OVERLONG)
        add_note(findings, LAYER_FAT, "%s: its chain %s", path, chain_fault_text(fault));

    if (common->damage.crossed)
        add_damage(findings, LAYER_FAT, "%s: cross-linked: it shares clusters with another entry",
                   path);
    if (node->free_clusters)
        add_damage(findings, LAYER_FAT,
                   "%s: the allocation bitmap calls %u of its clusters free, so another file may "
                   "have been written there",
                   path, node->free_clusters);
}

/* A table is read from one run if it has no chain, and fsck.exfat calls such a volume clean. */
static void audit_table_clusters(const struct exfat_node *node, const char *path,
                                 struct findings *findings)
{
    const struct node *common = &node->common;
    if (common->damage.fault && exfat_volume_of(common->volume)->layout.fat_count)
        add_note(findings, LAYER_FAT, "%s: its chain %s", path,
                 chain_fault_text(common->damage.fault));
    if (node->free_clusters)
        add_note(findings, LAYER_FAT, "%s: the allocation bitmap calls %u of its clusters free",
                 path, node->free_clusters);
}

static unsigned count_faults_of(const struct exfat_node *node)
{
    const struct node *common = &node->common;
    const bool faults[] = {common->damage.fault,     common->damage.crossed,
                           common->folder_fault,     node->has_wrong_checksum,
                           node->has_wrong_hash,     node->has_impossible_length,
                           node->free_clusters != 0, node->was_renamed};
    unsigned count = 0;
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        count += faults[i];
    return count;
}

bool exfat_audit(const struct volume *volume, struct findings *findings, struct error *err)
{
    const struct exfat_volume *own = exfat_volume_of(volume);
    AUTO_FREE struct text path = {0};
    audit_boot_regions(own, findings);
    audit_tables(own, findings);

    vec_each (item, &own->nodes) {
        const struct exfat_node *node = *item;
        if (!count_faults_of(node) && !node->has_unknown_slot && !node->entry.unwritten)
            continue;

        text_cut(&path, 0);
        text_add_string(&path, "/");
        node_add_path(&node->common, &path);
        audit_entry(node, text_string(&path), findings);
        if (node->common.is_structure && !node->common.damage.crossed)
            audit_table_clusters(node, text_string(&path), findings);
        else
            audit_clusters(node, text_string(&path), findings);
    }
    return text_check(&path, err) && findings_check(findings, err);
}

uint64_t exfat_count_faults(const struct exfat_volume *volume)
{
    uint64_t faults = (uint64_t)(volume->usage.lost_clusters > 0) + !volume->capitals;
    vec_each (node, &volume->nodes)
        faults += count_faults_of(*node);
    return faults;
}
