#include "create/build.h"

#include "create/compose.h"
#include "identity/cis.h"

#include <uuid/uuid.h>

void recipe_uuid(const struct recipe *recipe, const char *name, uint8_t uuid[16])
{
    /* Part of the output's bytes: it must never change. */
    static const uuid_t namespace = {0x73, 0x73, 0x6D, 0x66, 0x73, 0x00, 0x4C, 0x1D,
                                     0x9B, 0x52, 0x0E, 0xC7, 0x31, 0xA8, 0x64, 0xF5};
    if (recipe->has_epoch)
        uuid_generate_sha1(uuid, namespace, name, strlen(name));
    else
        uuid_generate_random(uuid);
}

static bool digest_settings(struct build *build, struct error *err)
{
    const struct recipe *recipe = build->recipe;
    AUTO_FREE struct text identity = {0};
    struct identity unprotected = recipe->identity;
    struct sha256_ctx context;
    unprotected.write_protect = false;
    identity_format(&unprotected, &identity);

    sha256_init(&context);
    const char *const strings[] = {recipe->profile.name, recipe->label,
                                   text_string(&recipe->used_values), text_string(&identity)};
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        digest_add_string(&context, strings[i] ? strings[i] : "");
    digest_add_number(&context, (uint64_t)recipe->epoch);
    digest_add_number(&context, recipe->serial);

    /* A standard format's serial must not change with options that it was made without. */
    const struct fat_layout *layout = &build->design.layout;
    const uint64_t numbers[] = {build->design.sectors,  build->design.table, layout->start,
                                layout->sectors,        layout->data_start,  layout->bits,
                                layout->cluster_sectors};
    for (size_t i = 0; i < COUNT_OF(numbers) && !build->design.is_standard; i++)
        digest_add_number(&context, numbers[i]);

    vec_each (item, &build->payload.items) {
        digest_add_string(&context, item->path);
        digest_add_string(&context, item->text ? item->text : "");
        digest_add_number(&context, item->size << 1 | item->read_only);
        digest_add_number(&context, item->member ? (uint64_t)item->modified : 0);
    }

    build->settings = digest_finish(&context);
    return text_check(&identity, err) && text_check(&recipe->used_values, err);
}

static bool label_volume(struct build *build, const uint8_t *uuid, struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    const struct recipe *recipe = build->recipe;
    struct fat_layout *layout = &build->design.layout;
    bool has_label = recipe->label && recipe->label[0];
    /* The factory format of SmartMedia has no serial. */
    bool is_factory_format = recipe->profile.geometry && build->design.is_standard;
    layout->has_serial = has_label || recipe->has_serial || !is_factory_format;
    layout->serial = recipe->has_serial ? recipe->serial : get_be32(uuid);
    return !has_label || (charset_open(&charset, recipe->fat.codepage, err) &&
                          label_prepare(&charset, recipe->label, layout->label, err));
}

static struct guid derive_guid(const struct build *build, const char *purpose)
{
    char name[sizeof build->settings.hex + 16];
    uuid_t uuid;
    snprintf(name, sizeof name, "%s %s", build->settings.hex, purpose);
    recipe_uuid(build->recipe, name, uuid);
    return guid_from_uuid(uuid);
}

/* The MBR of a standard format has no signature. */
static void identify_table(struct build *build)
{
    if (build->design.is_standard)
        return;
    build->design.disk_id = derive_guid(build, "disk");
    build->design.partition_id = derive_guid(build, "partition");
}

static bool plan_chip(struct build *build, struct error *err)
{
    const struct recipe *recipe = build->recipe;
    if (!plan_open(&build->plan, recipe->profile.geometry, err) ||
        !plan_new_chip(&build->plan, &recipe->bad_blocks, err) ||
        !cis_sector_encode(&build->identity, build->plan.cis, err))
        return false;
    build->plan.avoids_block_1 = recipe->avoids_block_1;
    cis_sector_keep_idi(build->plan.cis, recipe->like_cis);
    return true;
}

static bool identify_card(struct build *build, const uint8_t *uuid, struct error *err)
{
    const struct recipe *recipe = build->recipe;
    struct identity *identity = &build->identity;
    *identity = recipe->identity;
    memcpy(identity->profile, recipe->profile.name, sizeof identity->profile);
    if (recipe->format != DUMP_LOGICAL)
        return plan_chip(build, err);
    if (recipe->profile.geometry || !recipe->profile.sectors)
        return true;

    if (build->design.sectors != recipe->profile.sectors) {
        identity->sectors = build->design.sectors;
        if (!identity->chs.heads)
            identity->chs = usual_chs(identity->sectors);
        identity->chs.cylinders = MAX(identity->chs.cylinders, 1);
    }

    /* A card with a controller has identifiers, which come from the UUID unless they are given. */
    identity_complete(identity, &recipe->profile);
    if (!identity->serial[0])
        snprintf(identity->serial, sizeof identity->serial, "%08X%04X%08X",
                 build->design.layout.serial, get_be16(uuid + 10), get_be32(uuid + 12));
    if (recipe->profile.family == FAMILY_SSM && !identity->card_id[0]) {
        identity->card_id[0] = 'Z';
        memcpy(identity->card_id + 1, uuid + 10, CARD_ID_SIZE - 1);
    }
    if (recipe->profile.family == FAMILY_SST55 && !identity->security)
        identity->security = 1; /* supported, and not enabled */
    return true;
}

/* The sectors of the chip or the device that the card is for, or 0 if it can have any size. A
 * reader may offer more than a named card has, which its format must leave alone. */
static uint64_t fixed_capacity(const struct recipe *recipe)
{
    bool has_named_size = recipe->profile.sectors && !shape_has_size(&recipe->shape);
    if (recipe->format != DUMP_LOGICAL || (recipe->device_sectors && has_named_size))
        return recipe->profile.sectors;
    return recipe->device_sectors;
}

static bool check_zones(const struct protection_zones *zones, uint64_t sectors, struct error *err)
{
    for (size_t i = 0; i < zones->count; i++)
        if (zones->items[i].last >= sectors)
            return fail(err, EINVAL, "a zone reaches beyond the card's last sector, %" PRIu64,
                        sectors - 1);
    return true;
}

static bool choose_design(struct build *build, bool has_offenders, struct error *err)
{
    const struct recipe *recipe = build->recipe;
    struct demand demand;
    struct design_request request = {.shape = recipe->shape,
                                     .profile = &recipe->profile,
                                     .write_block = recipe->identity.write_block,
                                     .chs = recipe->identity.chs,
                                     .demand = &demand,
                                     .capacity = fixed_capacity(recipe)};
    if (!payload_measure(&build->payload, recipe, &demand, err) ||
        !design_card(&request, &build->design, err))
        return false;

    /* Files that cannot go on the card cannot be laid out round its zones either. */
    bool must_grow = recipe->shape.is_least && recipe->identity.zones.count;
    if (must_grow && has_offenders)
        return true;

    uint64_t largest = request.capacity ? request.capacity : LARGEST_SIZE / SECTOR_SIZE;
    if (must_grow && (!check_zones(&recipe->identity.zones, largest, err) ||
                      !build_fit_zones(build, &request, err)))
        return false;
    return check_zones(&recipe->identity.zones, build->design.sectors, err) &&
           payload_check_fit(&demand, &recipe->profile, &build->design.layout, err);
}

/* The fit is checked even if there are offenders, so that one run shows all that is wrong. */
static bool vet(struct build *build, string_list *offenders, struct error *err)
{
    if (!payload_list_offenders(&build->payload, &build->recipe->fat, offenders, err))
        return false;
    if (!choose_design(build, offenders->count > 0, err))
        return false;
    return !offenders->count || fail(err, EINVAL, "%zu item%s cannot go on the card",
                                     offenders->count, plural(offenders->count));
}

bool build_prepare(struct build *build, const struct recipe *recipe, struct source_cache *cache,
                   string_list *offenders, struct error *err)
{
    uuid_t uuid;
    *build = (struct build){.recipe = recipe};
    if (!payload_gather(&build->payload, recipe, cache, err) || !vet(build, offenders, err) ||
        !digest_settings(build, err))
        return false;
    recipe_uuid(recipe, build->settings.hex, uuid);
    identify_table(build);

    /* A boot sector counts the sectors before it from the start of the whole card. */
    build->design.layout.hidden_sectors += recipe->device_start;
    return label_volume(build, uuid, err) && identify_card(build, uuid, err);
}

/* NAND keeps its identity in the CIS, and needs the file only for what a CIS cannot say. A card of
 * no profile has only the identity that the user gives it. */
bool build_needs_identity_file(const struct build *build)
{
    const struct identity *identity = &build->identity;
    bool has_strings = identity->model[0] || identity->serial[0] || identity->maker[0] ||
                       identity->product[0] || identity->version[0];
    bool has_controller = build->recipe->profile.sectors && !build->recipe->profile.geometry;
    return has_controller || identity->zones.count || identity->firmware[0] ||
           identity->card_id[0] || identity->security ||
           (has_strings && build->recipe->format == DUMP_LOGICAL);
}

static bool note_input(struct build *build, const char *path, struct error *err)
{
    return string_list_take(&build->inputs, copy_string(path, err), err);
}

/* Adds what the caller cannot know of: the files inside the payload's folders, and the companions
 * of the read that --like names. */
static bool list_inputs(struct build *build, const char *const *given, struct error *err)
{
    for (; given && *given; given++)
        if (!note_input(build, *given, err))
            return false;
    vec_each (name, &build->recipe->like_files)
        if (!note_input(build, *name, err))
            return false;

    vec_each (item, &build->payload.items) {
        if (!item->source || item->kind != MEMBER_FILE)
            continue;
        const char *member = item->source->is_archive ? "" : item->member->path;
        char *path = format_string(err, "%s%s%s", item->source->path, *member ? "/" : "", member);
        if (!string_list_take(&build->inputs, path, err))
            return false;
    }
    return vec_push(&build->inputs, err, NULL);
}

static bool write_dump(struct build *build, struct composition *composition,
                       struct exporter *exporter, struct error *err)
{
    uint32_t block_sectors = build->plan.geometry->block_sectors;
    uint32_t logical = 0;
    vec_each (run, &composition->needed) {
        logical = MAX(logical, (uint32_t)(run->start / block_sectors));
        for (; logical < divide_up(run->start + run->count, block_sectors); logical++)
            if (!plan_place(&build->plan, logical, err))
                return false;
    }
    return smartmedia_write(&build->plan, &composition->overlay.disk, build->recipe->format,
                            exporter_output(exporter), err);
}

static bool write_backup_gpt(struct disk *disk, const struct store *image, struct error *err)
{
    uint8_t data[GPT_COPY_SECTORS * SECTOR_SIZE];
    enum health health[GPT_COPY_SECTORS];
    uint64_t first = disk->sectors - GPT_COPY_SECTORS;
    return disk_read(disk, first, GPT_COPY_SECTORS, data, health, err) &&
           store_write(image, first * SECTOR_SIZE, data, sizeof data, err);
}

/* The last sector is listed too, or the backup of a card's old GPT would stay in it. */
static bool write_bmap(const struct composition *composition, struct exporter *exporter,
                       struct error *err)
{
    AUTO_FREE span_list spans = {0};
    vec_each (run, &composition->needed) {
        struct span span = {.offset = run->start * SECTOR_SIZE, .length = run->count * SECTOR_SIZE};
        if (!vec_push(&spans, err, span))
            return false;
    }

    struct span last = {.offset = (composition->files.sectors - 1) * SECTOR_SIZE,
                        .length = SECTOR_SIZE};
    return vec_push(&spans, err, last) && export_bmap(exporter, &spans, err);
}

static bool write_logical(const struct build *build, struct composition *composition,
                          struct exporter *exporter, struct error *err)
{
    /* An output file starts as zeros, so only a card that is blank with FF is written to its end.
     */
    struct disk *disk = &composition->overlay.disk;
    uint64_t end = composition->blank ? disk->sectors : composition->used;
    if (!export_logical(exporter, disk, end, NULL, err))
        return false;
    if (build->design.table == TABLE_GPT && !write_backup_gpt(disk, &exporter->image.store, err))
        return false;
    return !build->recipe->has_bmap || write_bmap(composition, exporter, err);
}

bool build_write(struct build *build, struct export_target target, struct exporter *exporter,
                 struct error *err)
{
    AUTO(composition_close) struct composition composition = {0};
    if (!list_inputs(build, target.rules.inputs, err))
        return false;

    target.rules.inputs = (const char *const *)build->inputs.items;
    target.format = build->recipe->format;
    target.has_bmap = build->recipe->has_bmap;
    target.identity = build_needs_identity_file(build) ? &build->identity : NULL;
    if (!exporter_open(exporter, target, err) ||
        !compose(&composition, build->recipe, &build->payload, &build->design, err))
        return false;
    return build->plan.geometry ? write_dump(build, &composition, exporter, err)
                                : write_logical(build, &composition, exporter, err);
}

bool build_commit(const struct build *build, struct exporter *exporter, struct error *err)
{
    if (build->identity.write_protect && (!store_set_writable(&exporter->image.store, false, err) ||
                                          !store_set_writable(&exporter->spares.store, false, err)))
        return false;
    return exporter_commit(exporter, err);
}

void build_close(struct build *build)
{
    payload_free(&build->payload);
    plan_close(&build->plan);
    string_list_free(&build->inputs);
}
