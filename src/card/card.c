#include "card/card.h"

#include "base/bounds.h"
#include "card/files.h"
#include "identity/cis.h"

/* Gives the card its disk: that of a flash mapping, if one recognises the image, or a plain one. */
static bool open_sectors(struct card *card, struct error *err)
{
    struct profile profile;
    struct flash_request request = {.image = card->image,
                                    .spares = card->spares,
                                    .format = card->options.format,
                                    .card_is_named = card->options.card,
                                    .ecc = card->options.ecc,
                                    .partition = card->options.partition,
                                    .volume_end = disk_claimed_end};
    if (card->options.card && profile_find(card->options.card, &profile, err) && profile.geometry)
        request.megabytes = profile.geometry->megabytes;
    if (!flash_open(&card->flash, &request, err))
        return false;

    /* If the mapping has used --partition to choose its own, that option is spent. */
    if (card->flash && card->flash->took_partition)
        card->options.partition = 0;
    plain_disk_init(&card->plain, card->image);
    card->disk = card->flash ? &card->flash->disk : &card->plain.disk;

    if (card->flash && card->flash->cis_block != NO_BLOCK && !card->identity.cis_size)
        cis_sector_decode(card->flash->cis, &card->identity);
    return true;
}

static bool check_unprotected(struct card *card, enum card_access access, struct error *err)
{
    if (!card_find_protection(card, err))
        return false;
    return access != CARD_WRITE || !card->protected_because ||
           fail(err, EROFS, "the card is write-protected: %s", card->protected_because);
}

/* Protection is looked at before each file is opened for writing. */
static bool open_files(struct card *card, enum card_access access, struct error *err)
{
    enum store_access mode = access == CARD_WRITE ? STORE_WRITE : STORE_READ;
    if (!card_load_identity(card, err) || !check_unprotected(card, access, err) ||
        !card_open_image(card, mode, err))
        return false;

    /* An archive may have added spare areas or a .card file to the set, so look again. */
    struct set_file *spares = card_choose_spares(card);
    if (spares && !spares->holder)
        card->spare_path = spares->path;
    if (!card_load_identity(card, err) || !check_unprotected(card, access, err))
        return false;
    return (!spares || card_open_spares(card, spares, mode, err)) && card_list_files(card, err);
}

bool card_open(struct card *card, const char *path, const struct read_options *options,
               enum card_access access, struct error *err)
{
    struct set_request request = {
        .path = path, .mapfile = options->mapfile, .spares = options->spare};
    *card = (struct card){.path = path, .options = *options};
    return image_set_find(&card->set, request, err) && card_open_set(card, access, err);
}

bool card_open_set(struct card *card, enum card_access access, struct error *err)
{
    /* Only the mapping can tell a mask ROM, which is protected too. */
    if (!open_files(card, access, err) || !open_sectors(card, err) ||
        !check_unprotected(card, access, err))
        return false;

    if (access == CARD_WRITE && card->flash && !card->flash->ops->tidy)
        return fail(err, EROFS,
                    "container: %s is read-only; `ssmfs convert` writes a plain image that is not",
                    card->flash->title);
    card->disk->writable = access == CARD_WRITE && card_has_sectors(card, err);

    if (access != CARD_EXAMINE && card->identity.zones.count) {
        guard_init(&card->guard, card->disk, &card->identity.zones);
        card->disk = &card->guard.disk;
        card->options.volume.zones = &card->identity.zones;
    }
    return true;
}

void card_close(struct card *card)
{
    deferred_close(&card->changes.deferred);
    free(card->changes.uses);
    card->changes.uses = NULL;

    flash_close(&card->flash);
    image_close(&card->image);
    image_close(&card->spares);

    image_set_free(&card->spares_set);
    image_set_free(&card->set);
    card->spare_path = NULL;
    free((void *)card->inputs.items);
    free((void *)card->reserved.items);
    card->inputs = (path_list){0};
    card->reserved = (path_list){0};
}

void card_diagnose(const struct card *card, struct findings *findings)
{
    vec_each (finding, &card->set.findings.list)
        findings_add(findings, finding->layer, finding->severity, "%s", finding->text);
    image_diagnose(card->image, findings);
    image_diagnose(card->spares, findings);
    if (card->flash)
        card->flash->ops->diagnose(card->flash, findings);
}

bool card_profile(const struct card *card, struct profile *profile)
{
    struct error unknown;
    const char *name = card->options.card ? card->options.card : card->identity.profile;
    uint64_t sectors = card->flash ? card->flash->card_sectors : card->disk->sectors;
    return profile_find(name, profile, &unknown) || profile_of_nand(sectors, profile);
}

struct identity card_full_identity(const struct card *card)
{
    struct identity identity = card->identity;
    struct profile profile;
    identity.write_protect = card->protected_because;
    if (card_profile(card, &profile))
        identity_complete(&identity, &profile);
    if (!identity.sectors)
        identity.sectors = card->disk->sectors;
    if (!identity.chs.heads)
        identity.chs = usual_chs(identity.sectors);
    return identity;
}

/* A dump does not show whether it is of SmartMedia or xD, in the sizes that both have. */
static const char *nand_kind(const struct card *card, const struct profile *profile)
{
    if (card->flash && card->flash->is_rom)
        return " mask ROM";
    bool is_named = card->options.card || card->identity.profile[0];
    bool could_be_xd = !is_named && profile->family == FAMILY_SM &&
                       profile->geometry->block_sectors == MAX_BLOCK_SECTORS;
    return could_be_xd ? " or xD" : "";
}

void card_title(const struct card *card, struct text *out)
{
    struct profile profile;
    if (!card_profile(card, &profile))
        text_printf(out, "flash card or disk, %s",
                    size_text(card->disk->sectors * SECTOR_SIZE).text);
    else if (!profile.geometry)
        text_printf(out, "%s, %s", family_title(profile.family),
                    size_text(card_full_identity(card).sectors * SECTOR_SIZE).text);
    else
        text_printf(out, "%s%s, %s", family_title(profile.family), nand_kind(card, &profile),
                    size_text(profile.geometry->megabytes * MIB).text);
}
