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
    bool has_label = recipe->label && recipe->label[0];
    /* The factory format of SmartMedia has no serial. */
    build->layout.has_serial = has_label || recipe->has_serial || !recipe->profile.geometry;
    build->layout.serial = recipe->has_serial ? recipe->serial : get_be32(uuid);
    return !has_label || (charset_open(&charset, recipe->fat.codepage, err) &&
                          label_prepare(&charset, recipe->label, build->layout.label, err));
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
    if (recipe->profile.geometry)
        return true;

    /* A card with a controller has identifiers, which come from the UUID unless they are given. */
    identity_complete(identity, &recipe->profile);
    if (!identity->serial[0])
        snprintf(identity->serial, sizeof identity->serial, "%08X%04X%08X", build->layout.serial,
                 get_be16(uuid + 10), get_be32(uuid + 12));
    if (recipe->profile.family == FAMILY_SSM && !identity->card_id[0]) {
        identity->card_id[0] = 'Z';
        memcpy(identity->card_id + 1, uuid + 10, CARD_ID_SIZE - 1);
    }
    if (recipe->profile.family == FAMILY_SST55 && !identity->security)
        identity->security = 1; /* supported, and not enabled */
    return true;
}

/* The fit is checked even if there are offenders, so that one run shows all that is wrong. */
static bool vet(const struct build *build, string_list *offenders, struct error *err)
{
    if (!payload_list_offenders(&build->payload, &build->recipe->fat, offenders, err))
        return false;
    if (!payload_check_fit(&build->payload, build->recipe, &build->layout, err))
        return false;
    return !offenders->count || fail(err, EINVAL, "%zu item%s cannot go on the card",
                                     offenders->count, plural(offenders->count));
}

bool build_prepare(struct build *build, const struct recipe *recipe, struct source_cache *cache,
                   string_list *offenders, struct error *err)
{
    uuid_t uuid;
    *build = (struct build){.recipe = recipe};
    if (!profile_layout(&recipe->profile, recipe->identity.write_block, &build->layout, err) ||
        !payload_gather(&build->payload, recipe, cache, err) || !vet(build, offenders, err) ||
        !digest_settings(build, err))
        return false;
    recipe_uuid(recipe, build->settings.hex, uuid);
    return label_volume(build, uuid, err) && identify_card(build, uuid, err);
}

/* NAND keeps its identity in the CIS, and needs the file only for what a CIS cannot say. */
bool build_needs_identity_file(const struct build *build)
{
    const struct identity *identity = &build->identity;
    bool has_strings = identity->model[0] || identity->serial[0] || identity->maker[0] ||
                       identity->product[0] || identity->version[0];
    return !build->recipe->profile.geometry || identity->zones.count || identity->firmware[0] ||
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

bool build_write(struct build *build, struct export_target target, struct exporter *exporter,
                 struct error *err)
{
    AUTO(composition_close) struct composition composition = {0};
    const struct geometry *geometry = build->plan.geometry;
    struct disk *disk = &composition.overlay.disk;
    if (!list_inputs(build, target.rules.inputs, err))
        return false;

    target.rules.inputs = (const char *const *)build->inputs.items;
    target.format = build->recipe->format;
    target.identity = build_needs_identity_file(build) ? &build->identity : NULL;
    if (!exporter_open(exporter, target, err) ||
        !compose(&composition, build->recipe, &build->payload, &build->layout, err))
        return false;

    /* An output file starts as zeros, so only a card that is blank with FF is written to its end.
     */
    if (!geometry)
        return export_logical(exporter, disk, composition.blank ? disk->sectors : composition.used,
                              NULL, err);

    for (uint32_t logical = 0; logical < divide_up(composition.used, geometry->block_sectors);
         logical++)
        if (!plan_place(&build->plan, logical, err))
            return false;
    return smartmedia_write(&build->plan, disk, target.format, exporter_output(exporter), err);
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
