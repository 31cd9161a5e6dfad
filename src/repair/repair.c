#include "repair/repair.h"

#include "base/bounds.h"
#include "card/writable.h"
#include "disk/overlay.h"
#include "fs/fat/repair.h"
#include "identity/cis.h"
#include "repair/boot.h"
#include "repair/carry.h"
#include "repair/table.h"
#include "repair/verify.h"

struct repairer {
    struct opened *opened;
    struct findings *changes;
    struct recovery recovery;

    /* The copy is built as a stack of disks, listed here from the lowest up. */
    struct carried carried;   /* the input, with its doubt */
    struct overlay overlay;   /* and the changes */
    struct confined confined; /* the overlay, as the volume may write it */
    struct room room;         /* to which that is confined */

    struct exporter exporter;
};

static void repairer_close(struct repairer *repairer)
{
    recovery_close(&repairer->recovery);
    overlay_close(&repairer->overlay);
    exporter_close(&repairer->exporter);
    carried_close(&repairer->carried);
}

static struct fat_node *node_of(const struct recovered *file)
{
    return fat_node_of(file->node);
}

/* A guess is never written into a FAT, where it would pass for knowledge. */
static bool adopt_chain(struct repairer *repairer, const struct recovered *file, struct error *err)
{
    const struct fat_layout *layout = &fat_volume_of(repairer->opened->volume)->layout;
    struct fat_node *node = node_of(file);
    AUTO_FREE run_list chain = {0};
    if (file->basis == EXTENT_FROM_FAT || file->doubts & DOUBTS_OF_PLACE)
        return true;

    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; done < run->count; done += layout->cluster_sectors) {
            uint32_t cluster =
                run->start == NO_SECTOR ? 0 : fat_sector_cluster(layout, run->start + done);
            if (!cluster)
                return true;
            if (!runs_append(&chain, cluster, 1, err))
                return false;
        }

    if (node->common.damage.fault || !file->has_chain)
        add_note(repairer->changes, LAYER_FAT, "%s: its chain is mended, as %s", carried_name(file),
                 file->basis == EXTENT_RELINKED ? "the rest of it in the FAT shows"
                                                : "its content proves");
    SWAP(node->common.chain, chain);
    node->common.damage = (struct node_damage){0};
    return true;
}

/* With the proven chains in place, some cross-links are gone. */
static bool find_cross_links(struct fat_volume *volume, struct error *err)
{
    AUTO_FREE uint64_t *seen =
        allocate(bitmap_words(fat_cluster_end(&volume->layout)), sizeof *seen, err);
    if (!seen || !volume->crossed)
        return seen;

    memset(volume->crossed, 0, bitmap_words(fat_cluster_end(&volume->layout)) * sizeof *seen);
    vec_each (node, &volume->nodes)
        for (uint32_t index = 0; index < chain_length(&(*node)->common.chain); index++) {
            uint32_t cluster = chain_at(&(*node)->common.chain, index);
            bitmap_put(volume->crossed, cluster, bitmap_get(seen, cluster));
            bitmap_put(seen, cluster, true);
        }

    vec_each (node, &volume->nodes) {
        bool crossed = false;
        for (uint32_t index = 0; index < chain_length(&(*node)->common.chain); index++)
            crossed |= bitmap_get(volume->crossed, chain_at(&(*node)->common.chain, index));
        (*node)->common.damage.crossed &= crossed;
    }
    return true;
}

/* The copy's tables are sound, so what was doubtful in them must show in the file's sectors. A
 * chain that broke off or ran on is believed only as far as its first jump, and the file's last
 * sector is doubted in any case. */
static void keep_doubt_of_place(struct repairer *repairer, const struct recovered *file)
{
    const struct fat_volume *volume = fat_volume_of(repairer->opened->volume);
    const struct fat_node *node = node_of(file);
    struct node_damage damage = node->common.damage;
    bool needs_proof = damage.entry_health != HEALTH_GOOD || file->has_second_ending;
    bool is_unproven = needs_proof && file->doubts & DOUBTS_OF_PLACE && !damage.fault;
    bool throughout =
        damage.crossed || damage.doubtful || health_is_damage(damage.entry_health) || is_unproven;
    if (node->common.removed || !node->entry.size ||
        (!throughout && !damage.fault && node->entry.size == file->entry.size))
        return;

    uint64_t first_run = node->common.chain.items[0].count * volume->layout.cluster_sectors;
    carried_distrust(&repairer->carried, node_content(&(struct node_reader){0}, file->node),
                     throughout ? 0 : MIN(first_run, (node->entry.size - 1) / SECTOR_SIZE));
    if (node->entry.size == file->entry.size)
        add_damage(repairer->changes, LAYER_FILES, "%s: its chain or its entry is in doubt; %s",
                   carried_name(file),
                   repairer->carried.rules ? "the copy has its sectors marked"
                                           : "the copy has no way to show that");
}

/* A boot sector at sector 0 may be all that is left of a format from before the card was
 * partitioned. Its FATs must not be rebuilt over a partition, unless the user chose that volume. */
static struct room room_for_repair(const struct opened *opened)
{
    struct room room = opened->room;
    if (opened->layout.start || opened->card.options.partition)
        return room;
    vec_each (other, &opened->others)
        room.limit = MIN(room.limit, other->partition.start);
    return room;
}

static bool repair_volume(struct repairer *repairer, struct error *err)
{
    struct fat_volume *volume = fat_volume_of(repairer->opened->volume);
    const struct fat_layout *layout = &volume->layout;
    struct disk *copy = &repairer->overlay.disk;
    repairer->room = room_for_repair(repairer->opened);
    confined_init(&repairer->confined, copy, &repairer->room);
    if (!repair_partition_table(repairer->opened, copy, repairer->changes, err) ||
        !repair_system_area(repairer->opened, &repairer->confined.disk, repairer->changes, err))
        return false;

    vec_each (file, &repairer->recovery.files)
        if (file->node && !adopt_chain(repairer, file, err))
            return false;
    enum health tables = checked_health(&repairer->recovery.checked, layout->fat_start,
                                        layout->root_start - layout->fat_start);
    if (health_is_damage(tables))
        fat_table_renew(&volume->table);
    volume->common.disk = &repairer->confined.disk;
    if (!find_cross_links(volume, err) || !fat_repair(volume, repairer->changes, err) ||
        !fit_volume_to_room(repairer->opened, copy, repairer->changes, err))
        return false;

    vec_each (file, &repairer->recovery.files)
        if (file->node)
            keep_doubt_of_place(repairer, file);
    return true;
}

/* Only a copy that can mark its sectors is said to keep those that are unwritten or missing. */
static bool may_be_kept(const struct carried *carried, enum health health)
{
    if (health == HEALTH_UNWRITTEN || health == HEALTH_MISSING)
        return carried->rules;
    return health != HEALTH_UNMAPPED;
}

/* Reports the damaged sectors that the repair did not rewrite, whether or not a file has them. */
static bool count_kept_damage(struct repairer *repairer, struct error *err)
{
    struct disk *disk = &repairer->overlay.disk;
    uint64_t kept = 0;
    vec_each (flaw, &repairer->recovery.checked.flaws)
        for (uint64_t sector = flaw->sector; sector < flaw->sector + flaw->count; sector++) {
            uint8_t data[SECTOR_SIZE];
            enum health health;
            if (!may_be_kept(&repairer->carried, flaw->health))
                break;
            if (!disk_read(disk, sector, 1, data, &health, err))
                return false;
            if (health_is_damage(health))
                kept++;
        }

    if (kept)
        add_damage(repairer->changes, LAYER_ECC,
                   "%" PRIu64 " damaged or doubtful sector%s copied as read, %s", kept,
                   plural(kept),
                   repairer->carried.rules ? "and marked" : "and listed in the copy's mapfile");
    return true;
}

/* A plain image has no way to mark a sector, so a file may not reach into what the input lacks. */
static void cut_at_end_of_image(struct fat_volume *volume)
{
    uint32_t end = fat_sector_cluster(&volume->layout, volume->common.disk->sectors);
    vec_each (item, &volume->nodes)
        for (uint32_t index = 0;
             end && !(*item)->folder && index < chain_length(&(*item)->common.chain); index++)
            if (chain_at(&(*item)->common.chain, index) >= end) {
                runs_cut(&(*item)->common.chain, index);
                (*item)->common.damage.fault = CHAIN_BROKEN;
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

static bool write_plain(struct repairer *repairer, struct export_target target, struct error *err)
{
    struct disk *disk = &repairer->overlay.disk;
    struct exporter *exporter = &repairer->exporter;
    AUTO_FREE span_list doubtful = {0};
    AUTO(tally_close) struct tally tally = {0};
    AUTO(opened_close) struct opened copy = {0};
    if (!exporter_open(exporter, target, err) || !tally_open(&tally, disk, disk->sectors, err) ||
        !export_logical(exporter, &tally.disk, disk->sectors, NULL, err) ||
        !carried_list_doubtful_bytes(&repairer->recovery, &repairer->overlay, &doubtful, err) ||
        !export_mapfile(exporter, &doubtful, err))
        return false;

    return reopen_plain(exporter, &repairer->opened->card, &tally, &doubtful, &copy, err) &&
           verify_files(&copy, repairer->opened, err);
}

static bool write_dump(struct repairer *repairer, struct export_target target, struct error *err)
{
    const struct card *card = &repairer->opened->card;
    const struct flash *flash = card->flash;
    struct disk *disk = &repairer->overlay.disk;
    struct exporter *exporter = &repairer->exporter;
    uint8_t cis[SECTOR_SIZE];
    if (!make_new_cis(card, cis, err) || !exporter_open_like(exporter, target, flash, err) ||
        !flash->ops->write_repaired(flash, disk, cis, exporter_output(exporter), repairer->changes,
                                    err))
        return false;

    /* The copy has standard codes and no rival blocks, whatever the original had. */
    AUTO(opened_close) struct opened copy = {0};
    struct dump_kind kind = dump_kind_of(flash);
    bool has_doubt;
    kind.ecc = flash->is_rom ? flash->ecc : ECC_ON;
    if (!reopen_dump(exporter, card, kind, &copy, err))
        return false;
    copy.card.options.preferred_count = 0;
    return verify_sectors(&copy, disk, flash, &has_doubt, err) &&
           verify_files(&copy, repairer->opened, err);
}

static bool write_out(struct repairer *repairer, struct export_target target, struct error *err)
{
    const struct flash *flash = repairer->opened->card.flash;
    target.format = DUMP_LOGICAL;
    if (flash && flash->ops->write_repaired)
        return write_dump(repairer, target, err);
    return write_plain(repairer, target, err);
}

static bool check_repairable(const struct opened *opened, struct error *err)
{
    if (!card_has_sectors(&opened->card, err))
        return false;
    if (is_foreign(opened) && (has_volume(opened) || !opened->card.flash))
        return fail(err, EBADMSG, "%s", opened->trouble.text);
    if (has_volume(opened) && !opened_fat(opened, err))
        return false;
    if (has_volume(opened) ? fat_volume_of(opened->volume)->layout.fat_count > 0
                           : card_map(&opened->card) != NULL)
        return true;
    return fail(err, EBADMSG,
                "no FAT volume is left to repair; `ssmfs recover` may still find files");
}

static bool examine(struct repairer *repairer, struct progress *progress, struct error *err)
{
    struct opened *opened = repairer->opened;
    const struct flash *flash = opened->card.flash;
    struct recovery_options options = {.effort = DEFAULT_EFFORT,
                                       .max_output = UINT64_MAX,
                                       .reach = REACH_CHAINS,
                                       .progress = progress};

    /* A plain image that is cut short is lengthened to hold its volume, within a limit. */
    uint64_t held = opened->card.disk->sectors;
    uint64_t own_end = MIN(volume_end(&opened->layout), opened->room.limit);
    uint64_t sectors = MAX(held, own_end);
    if (sectors > (flash ? 1 : MAX_OUTPUT_FACTOR) * held)
        return fail(
            err, EBADMSG,
            "boot sector: the volume is far larger than the image; `ssmfs recover` gets the files");

    bool holds_doubt = flash && flash->ops->write_repaired && !flash->is_rom;
    if (!opened_accept_rivals(opened, err) ||
        !recovery_run(&repairer->recovery, opened, options, err))
        return false;
    return carried_open(&repairer->carried, &repairer->recovery, sectors, holds_doubt, err) &&
           overlay_open(&repairer->overlay, &repairer->carried.disk, sectors, err);
}

bool repair_card(struct opened *opened, struct export_target target, struct findings *changes,
                 struct error *err)
{
    AUTO(repairer_close) struct repairer repairer = {.opened = opened, .changes = changes};
    if (!check_repairable(opened, err) || !examine(&repairer, target.progress, err))
        return false;

    const uint64_t *counts = repairer.recovery.checked.sectors;
    uint64_t corrected = counts[HEALTH_CORRECTED] + counts[HEALTH_CORRECTED_TWICE];
    if (corrected)
        add_note(changes, LAYER_ECC, "wrong bits corrected in %" PRIu64 " sector%s", corrected,
                 plural(corrected));
    if (repairer.overlay.disk.sectors > opened->card.disk->sectors) {
        add_note(changes, LAYER_CONTAINER, "the image is lengthened to hold its whole volume");
        cut_at_end_of_image(fat_volume_of(opened->volume));
    }

    if (!has_volume(opened))
        add_damage(changes, LAYER_BOOT, "no FAT volume was found, so only the flash was repaired");
    else if (!repair_volume(&repairer, err))
        return false;

    carried_name_files(&repairer.carried, changes);
    return count_kept_damage(&repairer, err) && write_out(&repairer, target, err) &&
           findings_check(changes, err) && exporter_commit(&repairer.exporter, err);
}
