#include "repair/convert.h"

#include "card/cis.h"
#include "flash/smartmedia/cis.h"
#include "repair/carry.h"

static bool judge_card(struct recovery *recovery, const struct opened *opened,
                       struct progress *progress, struct error *err)
{
    struct recovery_options options = {
        .max_output = UINT64_MAX, .reach = REACH_CHAINS, .progress = progress};
    return recovery_run(recovery, opened, options, err);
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
static bool place_blocks(const struct fat_table *table, struct disk *disk, struct nand_plan *plan,
                         struct error *err)
{
    uint32_t count = plan->geometry->block_sectors;
    for (uint32_t logical = 0; logical < geometry_logical_blocks(plan->geometry); logical++) {
        uint8_t data[MAX_BLOCK_SECTORS * SECTOR_SIZE];
        enum health health[MAX_BLOCK_SECTORS];
        uint64_t first = (uint64_t)logical * count;
        if (!disk_read(disk, first, count, data, health, err))
            return false;
        bool is_empty = is_filled(data, (size_t)count * SECTOR_SIZE, 0xFF) &&
                        !health_is_damage(worst_health(health, count));
        if ((!is_empty || is_allocated(table, first, count)) && !plan_place(plan, logical, err))
            return false;
    }
    return true;
}

static bool find_card(const struct card *card, struct profile *profile, struct error *err)
{
    if (!card_profile(card, profile) || !profile->geometry)
        return fail(err, EINVAL,
                    "name a SmartMedia or xD card to put it on, such as --card sm-32m");
    if (card->disk->sectors > profile->sectors)
        return fail(err, EINVAL, "its %" PRIu64 " sectors do not fit the %" PRIu64 " of %s",
                    card->disk->sectors, profile->sectors, profile->name);
    return true;
}

/* A file that may merely be misnamed is no reason to make a dump that strict readers refuse. */
static void warn_of_misnamed(const struct recovery *recovery, struct findings *doubts)
{
    vec_each (file, &recovery->files)
        if (file->origin == ORIGIN_LIVE && file->doubts & DOUBT_NAME)
            add_warning(doubts, LAYER_FILES,
                        "%s: does not hold what its extension promises, and gets an ECC as it is",
                        carried_name(file));
}

static bool put_on_nand(const struct opened *opened, struct exporter *exporter,
                        struct export_target target, struct findings *doubts, struct error *err)
{
    AUTO(recovery_close) struct recovery recovery = {0};
    AUTO(carried_close) struct carried carried = {0};
    AUTO(plan_close) struct nand_plan plan = {0};
    struct identity identity = opened->card.identity;
    struct profile profile;
    if (!find_card(&opened->card, &profile, err) || !exporter_open(exporter, target, err))
        return false;
    memcpy(identity.profile, profile.name, sizeof identity.profile);
    identity.cis_size = has_cis_signature(identity.cis) ? identity.cis_size : 0;
    if (!judge_card(&recovery, opened, target.progress, err) ||
        !carried_open(&carried, &recovery, profile.sectors, true, err))
        return false;
    warn_of_misnamed(&recovery, doubts);
    return plan_open(&plan, profile.geometry, err) &&
           plan_new_chip(&plan, &(number_list){0}, err) &&
           cis_sector_encode(&identity, plan.cis, err) &&
           place_blocks(&opened->volume.table, &carried.disk, &plan, err) &&
           smartmedia_write(&plan, &carried.disk, target.format, exporter_output(exporter), err);
}

static bool write_logical(const struct opened *opened, struct exporter *exporter,
                          struct export_target target, struct findings *doubts, struct error *err)
{
    AUTO(recovery_close) struct recovery recovery = {0};
    AUTO(carried_close) struct carried carried = {0};
    AUTO_FREE span_list doubtful = {0};
    _Atomic uint64_t counts[HEALTH_COUNT] = {0};
    struct disk *disk = opened->card.disk;
    if (!exporter_open(exporter, target, err) ||
        !export_logical(exporter, disk, disk->sectors, counts, err))
        return false;
    for (enum health health = HEALTH_SUSPECT; health <= (enum health)HEALTH_MISSING; health++)
        if (counts[health] && health != HEALTH_UNWRITTEN)
            add_damage(doubts, LAYER_ECC,
                       "%" PRIu64 " sector%s %s, which a logical image cannot show by itself",
                       (uint64_t)counts[health], counts[health] == 1 ? " is" : "s are",
                       health_name(health));
    if (!opened->card.flash && !doubts->damage)
        return export_mapfile(exporter, &doubtful, err);
    if (!judge_card(&recovery, opened, target.progress, err) ||
        !carried_open(&carried, &recovery, disk->sectors, false, err) ||
        !list_doubtful_bytes(&recovery, NULL, &doubtful, err) ||
        !export_mapfile(exporter, &doubtful, err))
        return false;
    carried_name_files(&carried, doubts);
    if (doubtful.count)
        add_warning(doubts, LAYER_CONTAINER, "keep %s with the image: it lists what is in doubt",
                    exporter->mapfile.path);
    return true;
}

bool convert_card(const struct opened *opened, struct export_target target, struct findings *doubts,
                  struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    const struct flash *flash = opened->card.flash;
    bool done = card_has_sectors(&opened->card, err);
    if (done && target.format == DUMP_LOGICAL)
        done = write_logical(opened, &exporter, target, doubts, err);
    else if (done && is_smartmedia(flash))
        done = exporter_open(&exporter, target, err) &&
               smartmedia_copy(flash, target.format, exporter_output(&exporter), err);
    else if (done)
        done = put_on_nand(opened, &exporter, target, doubts, err);
    return done && findings_check(doubts, err) && exporter_commit(&exporter, err);
}
