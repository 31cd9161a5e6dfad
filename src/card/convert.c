#include "card/convert.h"

#include "card/cis.h"
#include "flash/smartmedia/cis.h"

/* A small image on a larger card: the rest is erased. */
struct padded_disk {
    struct disk disk;
    struct disk *below;
};

static bool padded_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                        enum health *health, struct error *err)
{
    struct disk *below = ((struct padded_disk *)disk)->below;
    size_t held = first < below->sectors ? MIN(count, below->sectors - first) : 0;
    memset(data + held * SECTOR_SIZE, 0xFF, (count - held) * SECTOR_SIZE);
    memset(health + held, HEALTH_UNMAPPED, count - held);
    return disk_read(below, first, held, data, health, err);
}

static bool is_allocated(const struct fat_table *table, uint64_t first, uint32_t count)
{
    for (uint64_t sector = first; table->layout && sector < first + count; sector++) {
        uint32_t cluster = sector_cluster(table->layout, sector);
        if (cluster ? table_get(table, cluster) != CLUSTER_FREE
                    : sector < table->layout->data_start)
            return true;
    }
    return false;
}

/* A block of FF stays unmapped, as on a new card, unless the volume uses it. */
static bool place_blocks(struct card *card, struct disk *disk, struct nand_plan *plan,
                         struct error *err)
{
    AUTO(table_close) struct fat_table table = {0};
    struct fat_layout layout;
    uint32_t partition, count = plan->geometry->block_sectors;
    if (card_locate_volume(card, &layout, &partition, err) ? !table_load(&table, disk, &layout, err)
                                                           : !error_is_content(err))
        return false;
    for (uint32_t logical = 0; logical < geometry_logical_blocks(plan->geometry); logical++) {
        uint8_t data[MAX_BLOCK_SECTORS * SECTOR_SIZE];
        enum health health[MAX_BLOCK_SECTORS];
        bool needed = is_allocated(&table, (uint64_t)logical * count, count);
        if (!needed && !disk_read(disk, (uint64_t)logical * count, count, data, health, err))
            return false;
        if ((needed || !is_filled(data, (size_t)count * SECTOR_SIZE, 0xFF)) &&
            !plan_place(plan, logical, err))
            return false;
    }
    return true;
}

static bool put_on_nand(struct card *card, struct exporter *exporter, struct export_target target,
                        struct error *err)
{
    static const struct disk_ops ops = {.read = padded_read};
    AUTO(plan_close) struct nand_plan plan = {0};
    struct profile profile;
    if (!card_profile(card, &profile) || !profile.geometry)
        return fail(err, EINVAL,
                    "name a SmartMedia or xD card to put it on, such as --card sm-32m");
    if (card->disk->sectors > profile.sectors)
        return fail(err, EINVAL, "its %" PRIu64 " sectors do not fit the %" PRIu64 " of %s",
                    card->disk->sectors, profile.sectors, profile.name);
    struct padded_disk padded = {{.ops = &ops, .sectors = profile.sectors}, card->disk};
    struct identity identity = card->identity;
    memcpy(identity.profile, profile.name, sizeof identity.profile);
    identity.cis_size = has_cis_signature(identity.cis) ? identity.cis_size : 0;
    return plan_open(&plan, profile.geometry, err) &&
           plan_new_chip(&plan, &(number_list){0}, err) &&
           cis_sector_encode(&identity, plan.cis, err) &&
           place_blocks(card, &padded.disk, &plan, err) && exporter_open(exporter, target, err) &&
           smartmedia_write(&plan, &padded.disk, target.format, exporter_output(exporter), err);
}

bool card_convert(struct card *card, struct export_target target,
                  _Atomic uint64_t doubtful[HEALTH_COUNT], struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    bool done = card_has_sectors(card, err);
    if (done && target.format == DUMP_LOGICAL)
        done = exporter_open(&exporter, target, err) &&
               export_logical(&exporter, card->disk, card->disk->sectors, doubtful, err);
    else if (done && is_smartmedia(card->flash))
        done = exporter_open(&exporter, target, err) &&
               smartmedia_copy(card->flash, target.format, exporter_output(&exporter), err);
    else if (done)
        done = put_on_nand(card, &exporter, target, err);
    return done && exporter_commit(&exporter, err);
}
