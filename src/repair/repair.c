#include "repair/repair.h"

#include "base/bounds.h"
#include "card/cis.h"
#include "disk/overlay.h"
#include "fat/repair.h"

/* The damaged card as the repaired one should show it, below the overlay of rewritten sectors. */
struct cleaned {
    struct disk disk;
    struct disk *below;
    const struct fat_layout *layout; /* NULL if there is no volume */
    uint64_t *in_files;              /* by sector: the bytes of the files that are kept */
    uint64_t *distrusted;            /* by cluster */
    bool mended, only_volume;
};

struct repairer {
    struct opened *opened;
    struct findings *changes;
    struct recovery recovery;
    struct cleaned cleaned;
    struct overlay overlay;

    struct exporter exporter;
};

static void repairer_close(struct repairer *repairer)
{
    recovery_close(&repairer->recovery);
    overlay_close(&repairer->overlay);

    exporter_close(&repairer->exporter);
    free(repairer->cleaned.in_files);
    free(repairer->cleaned.distrusted);
}

static bool is_dispensable(const struct cleaned *cleaned, uint64_t sector)
{
    const struct fat_layout *layout = cleaned->layout;
    bool in_volume = sector - layout->start < layout->sectors;
    return in_volume ? !bitmap_get(cleaned->in_files, sector) : cleaned->only_volume;
}

/* Damage outside the files becomes blank. Within them it stays, for the exporter to mark. */
static bool cleaned_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                         enum health *health, struct error *err)
{
    const struct cleaned *cleaned = (struct cleaned *)disk;
    if (!disk_read(cleaned->below, first, count, data, health, err))
        return false;
    for (size_t i = 0; i < count && cleaned->mended; i++) {
        uint64_t sector = first + i;
        if (health[i] == HEALTH_GOOD || health[i] == HEALTH_UNMAPPED ||
            health[i] == HEALTH_CONTESTED)
            continue;
        if (health_is_corrected(health[i])) {
            health[i] = bitmap_get(cleaned->distrusted, sector_cluster(cleaned->layout, sector))
                            ? HEALTH_SUSPECT
                            : health[i];
        } else if (!is_dispensable(cleaned, sector)) {
            health[i] = health[i] == HEALTH_UNWRITTEN ? HEALTH_MISSING : health[i];
        } else {
            bool is_system =
                sector >= cleaned->layout->start && sector < cleaned->layout->data_start;
            if (health[i] != HEALTH_SUSPECT)
                memset(data + i * SECTOR_SIZE, is_system ? 0x00 : 0xFF, SECTOR_SIZE);
            health[i] = is_system ? HEALTH_GOOD : HEALTH_UNMAPPED;
        }
    }
    return true;
}

static bool rebuild_boot_sector(struct repairer *repairer, struct error *err)
{
    const struct opened *opened = repairer->opened;
    const struct fat_layout *layout = &opened->volume.layout;
    struct disk *disk = &repairer->overlay.disk;
    struct fat_layout found;
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (opened->source == LAYOUT_BOOT_SECTOR || read_boot_sector(disk, layout->start, &found, err))
        return true;
    if (!error_is_content(err))
        return false;
    add_note(repairer->changes, LAYER_BOOT, "rebuilt at sector %" PRIu64 ", from %s", layout->start,
             layout_source_text(opened->source));
    if (opened->source == LAYOUT_BACKUP)
        return disk_read(disk, layout->start + layout->backup_sector, 1, sector, &health, err) &&
               disk_write(disk, layout->start, 1, sector, err);
    found = *layout;
    /* Other systems expect the label in both places. */
    vec_each (node, &opened->volume.root->folder->slots)
        if (*node && (*node)->entry.attributes & ATTRIBUTE_LABEL && !found.has_serial) {
            found.has_serial = true;
            memcpy(found.label, (*node)->entry.name, SHORT_NAME_SIZE);
        }
    return fat_write_boot_sectors(disk, &found, opened->volume.table.free_count, err);
}

static bool rebuild_mbr(struct repairer *repairer, struct error *err)
{
    const struct fat_layout *layout = &repairer->opened->volume.layout;
    struct disk *disk = &repairer->overlay.disk;
    AUTO_FREE struct partition_table table = {0};
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    bool listed = false;
    if (!partitions_read(disk, &table, err) || !disk_read(disk, 0, 1, sector, &health, err))
        return false;
    vec_each (partition, &table.partitions)
        listed |= partition->start == layout->start;
    repairer->cleaned.only_volume = !listed || table.partitions.count == 1;
    if (!layout->start || (listed && !health_is_damage(health)))
        return true;
    if (!listed || repairer->cleaned.only_volume)
        layout_make_mbr(layout, sector);
    add_note(repairer->changes, LAYER_PARTITIONS, "rebuilt, with the volume at sector %" PRIu64,
             layout->start);
    return disk_write(disk, 0, 1, sector, err);
}

/* A guess is never written into a FAT, where it would pass for knowledge. */
static bool is_established(const struct recovered *file)
{
    return !file->cut_short &&
           (file->basis == EXTENT_FROM_LOST_CHAIN || file->basis == EXTENT_CONTIGUOUS ||
            (file->basis != EXTENT_FROM_FAT && file->state == STATE_INTACT));
}

static bool adopt_chain(const struct fat_layout *layout, const struct recovered *file,
                        struct fat_node *node, struct error *err)
{
    AUTO_FREE run_list chain = {0};
    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; done < run->count; done += layout->cluster_sectors) {
            uint32_t cluster =
                run->start == NO_SECTOR ? 0 : sector_cluster(layout, run->start + done);
            if (!cluster)
                return true;
            if (!runs_append(&chain, cluster, 1, err))
                return false;
        }
    run_list old = node->chain;
    node->chain = chain, chain = old;
    node->damage.fault = node->damage.fault ? node->damage.fault
                         : node->damage.crossed && file->basis == EXTENT_FROM_LOST_CHAIN
                             ? CHAIN_CROSSED
                             : CHAIN_SOUND;
    node->damage.crossed = false;
    return true;
}

static void mark_file_sectors(struct cleaned *cleaned, const struct fat_volume *volume,
                              const struct fat_node *node, bool distrusted)
{
    const struct fat_layout *layout = cleaned->layout;
    uint64_t sectors = node->removed ? 0 : divide_up(node->entry.size, SECTOR_SIZE), run;
    for (uint64_t index = 0; index < sectors; index++) {
        uint64_t sector = fat_locate(volume, node, index, &run);
        bitmap_put(cleaned->in_files, sector, true);
        if (distrusted)
            bitmap_put(cleaned->distrusted, sector_cluster(layout, sector), true);
    }
}

static bool repair_volume(struct repairer *repairer, struct error *err)
{
    struct fat_volume *volume = &repairer->opened->volume;
    struct cleaned *cleaned = &repairer->cleaned;
    cleaned->layout = &volume->layout;
    cleaned->in_files = allocate(bitmap_words(cleaned->disk.sectors), sizeof(uint64_t), err);
    cleaned->distrusted =
        allocate(bitmap_words(cluster_end(&volume->layout)), sizeof(uint64_t), err);
    if (!cleaned->in_files || !cleaned->distrusted || !rebuild_mbr(repairer, err) ||
        !rebuild_boot_sector(repairer, err))
        return false;
    vec_each (file, &repairer->recovery.files)
        if (file->node && is_established(file) &&
            !adopt_chain(&volume->layout, file, volume->nodes.items[file->node->index], err))
            return false;
    volume->disk = &repairer->overlay.disk;
    if (!fat_repair(volume, repairer->changes, err))
        return false;
    vec_each (file, &repairer->recovery.files) {
        if (!file->node)
            continue;
        mark_file_sectors(cleaned, volume, file->node, file->miscorrected);
        if (health_is_lost_in_file(file->health.worst) || file->health.sectors[HEALTH_SUSPECT] ||
            file->miscorrected)
            add_damage(repairer->changes, LAYER_FILES, "%s: has sectors that cannot be trusted; %s",
                       strchr(file->path, '/'),
                       card_map(&repairer->opened->card)
                           ? "they stay marked invalid"
                           : "a plain image cannot mark them, so the file is cut before them");
    }
    cleaned->mended = true;
    return true;
}

/* A plain image has no way to mark a sector, so a file may not reach into what the input lacks. */
static void cut_at_end_of_image(struct fat_volume *volume)
{
    uint32_t end = sector_cluster(&volume->layout, volume->disk->sectors);
    vec_each (item, &volume->nodes)
        for (uint32_t index = 0; end && !(*item)->folder && index < chain_length(&(*item)->chain);
             index++)
            if (chain_at(&(*item)->chain, index) >= end) {
                runs_cut(&(*item)->chain, index);
                (*item)->damage.fault = CHAIN_BROKEN;
            }
}

/* An unreadable CIS may still spell its maker, which some cameras look for. */
static bool make_new_cis(const struct card *card, uint8_t *sector, struct error *err)
{
    struct identity identity = card->identity;
    identity.cis_size = 0;
    identity.profile[0] = '\0';
    return cis_sector_encode(&identity, sector, err) ||
           cis_sector_encode(&(struct identity){.cis_size = 0}, sector, err);
}

static bool write_out(struct repairer *repairer, struct export_target target, struct error *err)
{
    const struct card *card = &repairer->opened->card;
    const struct flash *flash = card->flash;
    struct disk *disk = &repairer->overlay.disk;
    struct exporter *exporter = &repairer->exporter;
    uint8_t cis[SECTOR_SIZE];
    target.format = DUMP_LOGICAL;
    if (!flash || !flash->ops->write_repaired)
        return exporter_open(exporter, target, err) &&
               export_logical(exporter, disk, disk->sectors, NULL, err);
    return make_new_cis(card, cis, err) && exporter_open_like(exporter, target, flash, err) &&
           flash->ops->write_repaired(flash, disk, cis, exporter_output(exporter),
                                      repairer->changes, err);
}

static bool check_repairable(const struct opened *opened, struct error *err)
{
    if (!card_has_sectors(&opened->card, err))
        return false;
    if (has_volume(opened) ? opened->volume.layout.fat_count > 0 : card_map(&opened->card) != NULL)
        return true;
    return fail(err, EBADMSG,
                "no FAT volume is left to repair; `ssmfs recover` may still find files");
}

bool repair_card(struct opened *opened, struct export_target target, struct findings *changes,
                 struct error *err)
{
    static const struct disk_ops ops = {.read = cleaned_read};
    AUTO(repairer_close) struct repairer repairer = {.opened = opened, .changes = changes};
    struct card *card = &opened->card;
    const struct fat_layout *layout = &opened->volume.layout;
    struct recovery_options options = {.effort = DEFAULT_EFFORT,
                                       .max_output = UINT64_MAX,
                                       .reach = REACH_CHAINS,
                                       .progress = target.progress};
    uint64_t sectors = card_map(card) ? card->disk->sectors
                                      : MAX(card->disk->sectors, layout->start + layout->sectors);
    if (!check_repairable(opened, err))
        return false;
    if (layout->start + layout->sectors >
        (card_map(card) ? 1 : MAX_OUTPUT_FACTOR) * card->disk->sectors)
        return fail(
            err, EBADMSG,
            "boot sector: the volume is far larger than the image; `ssmfs recover` gets the files");
    repairer.cleaned =
        (struct cleaned){.disk = {.ops = &ops, .sectors = sectors}, .below = card->disk};
    if (!recovery_run(&repairer.recovery, opened, options, err) ||
        !overlay_open(&repairer.overlay, &repairer.cleaned.disk, sectors, err))
        return false;
    const uint64_t *counts = repairer.recovery.checked.sectors;
    if (counts[HEALTH_CORRECTED] + counts[HEALTH_CORRECTED_TWICE])
        add_note(changes, LAYER_ECC, "wrong bits corrected in %" PRIu64 " sectors",
                 counts[HEALTH_CORRECTED] + counts[HEALTH_CORRECTED_TWICE]);
    if (sectors > card->disk->sectors) {
        add_note(changes, LAYER_CONTAINER, "the image is lengthened to hold its whole volume");
        cut_at_end_of_image(&opened->volume);
    }
    if (!has_volume(opened))
        add_damage(changes, LAYER_BOOT, "no FAT volume was found, so only the flash was repaired");
    return (!has_volume(opened) || repair_volume(&repairer, err)) &&
           write_out(&repairer, target, err) && findings_check(changes, err) &&
           exporter_commit(&repairer.exporter, err);
}
