#include "repair/convert.h"

#include "flash/smartmedia/cis.h"
#include "identity/cis.h"
#include "repair/carry.h"
#include "repair/verify.h"

static bool judge_card(struct recovery *recovery, const struct opened *opened,
                       struct progress *progress, struct error *err)
{
    struct recovery_options options = {
        .max_output = UINT64_MAX, .reach = REACH_CHAINS, .progress = progress};
    return recovery_run(recovery, opened, options, err);
}

/* VOLUME may be NULL. */
static bool is_allocated(const struct volume *volume, uint64_t first, uint32_t count)
{
    for (uint64_t sector = first; volume && sector < first + count; sector++) {
        uint32_t cluster = grid_cluster(volume->layout.grid, sector);
        if (cluster ? volume_link(volume, cluster) != CLUSTER_FREE
                    : sector < volume->layout.grid.data_start)
            return true;
    }
    return false;
}

/* A block of FF stays unmapped, as on a new card, unless the volume uses it. */
static bool place_blocks(const struct volume *volume, struct disk *disk, struct nand_plan *plan,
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
        if ((!is_empty || is_allocated(volume, first, count)) && !plan_place(plan, logical, err))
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

static const char *format_name(enum dump_format format)
{
    static const char *const names[] = {
        [DUMP_RAW] = "raw", [DUMP_SMC] = "smc", [DUMP_SPLIT] = "split"};
    return names[format];
}

/* Dump formats differ in what they can say of a damaged sector, so a damaged volume may read
 * differently in the copy. Its sectors have been compared all the same. */
static bool verify_files_if_sound(struct opened *copy, const struct opened *original,
                                  bool has_doubt, struct error *err)
{
    if (!has_volume(original) || has_doubt || original->volume->ops->tally(original->volume).faults)
        return true;
    copy->card.options.preferred_count = 0;
    return verify_files(copy, original, err);
}

static bool verify_on_nand(const struct opened *opened, struct exporter *exporter,
                           const struct geometry *geometry, struct disk *meant, struct error *err)
{
    AUTO(opened_close) struct opened copy = {0};
    struct dump_kind kind = {.format = format_name(exporter->target.format),
                             .geometry = geometry,
                             .ecc = geometry->is_rom ? ECC_AUTO : ECC_ON};
    bool has_doubt;
    return reopen_dump(exporter, &opened->card, kind, &copy, err) &&
           verify_sectors(&copy, meant, NULL, &has_doubt, err) &&
           verify_files_if_sound(&copy, opened, has_doubt, err);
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

    if (!plan_open(&plan, profile.geometry, err))
        return false;
    plan.avoids_block_1 = target.avoids_block_1;
    return plan_new_chip(&plan, &(number_list){0}, err) &&
           cis_sector_encode(&identity, plan.cis, err) &&
           place_blocks(opened->volume, &carried.disk, &plan, err) &&
           smartmedia_write(&plan, &carried.disk, target.format, exporter_output(exporter), err) &&
           verify_on_nand(opened, exporter, profile.geometry, &carried.disk, err);
}

static bool copy_pages(const struct opened *opened, struct exporter *exporter,
                       struct export_target target, struct error *err)
{
    const struct flash *flash = opened->card.flash;
    if (!exporter_open(exporter, target, err) ||
        !smartmedia_copy(flash, target.format, exporter_output(exporter), err))
        return false;

    AUTO(opened_close) struct opened copy = {0};
    struct dump_checksum meant;
    struct dump_kind kind = dump_kind_of(flash);
    kind.format = format_name(target.format);
    return checksum_of_source(flash, &meant, err) &&
           reopen_dump(exporter, &opened->card, kind, &copy, err) &&
           verify_pages(&copy, meant, err) && verify_files(&copy, opened, err);
}

/* Lists the bytes of a logical image that are in doubt, and names their files. */
static bool list_doubts(const struct opened *opened, struct progress *progress, span_list *doubtful,
                        struct findings *doubts, struct error *err)
{
    AUTO(recovery_close) struct recovery recovery = {0};
    AUTO(carried_close) struct carried carried = {0};
    if (!judge_card(&recovery, opened, progress, err) ||
        !carried_open(&carried, &recovery, opened->card.disk->sectors, false, err) ||
        !carried_list_doubtful_bytes(&recovery, NULL, doubtful, err))
        return false;
    carried_name_files(&carried, doubts);
    return true;
}

static bool write_logical(const struct opened *opened, struct exporter *exporter,
                          struct export_target target, struct findings *doubts, struct error *err)
{
    AUTO(tally_close) struct tally tally = {0};
    _Atomic uint64_t counts[HEALTH_COUNT] = {0};
    struct disk *disk = opened->card.disk;
    if (!exporter_open(exporter, target, err) || !tally_open(&tally, disk, disk->sectors, err) ||
        !export_logical(exporter, &tally.disk, disk->sectors, counts, err))
        return false;

    for (enum health health = 0; health < (enum health)HEALTH_COUNT; health++)
        if (counts[health] && health_is_damage(health) && health != HEALTH_UNWRITTEN)
            add_damage(doubts, LAYER_ECC,
                       "%" PRIu64 " sector%s %s, which a logical image cannot show by itself",
                       (uint64_t)counts[health], counts[health] == 1 ? " is" : "s are",
                       health_name(health));

    AUTO_FREE span_list doubtful = {0};
    bool may_have_doubts = opened->card.flash || doubts->damage;
    if ((may_have_doubts && !list_doubts(opened, target.progress, &doubtful, doubts, err)) ||
        !export_mapfile(exporter, &doubtful, err))
        return false;
    if (doubtful.count)
        add_warning(doubts, LAYER_CONTAINER, "keep %s with the image: it lists what is in doubt",
                    exporter->mapfile.path);

    AUTO(opened_close) struct opened copy = {0};
    return reopen_plain(exporter, &opened->card, &tally, &doubtful, &copy, err) &&
           verify_files_if_sound(&copy, opened, doubtful.count, err);
}

bool convert_card(const struct opened *opened, struct export_target target, struct findings *doubts,
                  struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    const struct flash *flash = opened->card.flash;
    if (target.avoids_block_1 && (target.format == DUMP_LOGICAL || is_smartmedia(flash)))
        return fail(err, EINVAL,
                    "--avoid-block-1 is for making a dump from a logical image, since no other "
                    "conversion chooses physical blocks");

    bool done = card_has_sectors(&opened->card, err);
    if (done && target.format == DUMP_LOGICAL)
        done = write_logical(opened, &exporter, target, doubts, err);
    else if (done && is_smartmedia(flash))
        done = copy_pages(opened, &exporter, target, err);
    else if (done)
        done = put_on_nand(opened, &exporter, target, doubts, err);
    return done && findings_check(doubts, err) && exporter_commit(&exporter, err);
}
