#include "card/card.h"

#include "base/bounds.h"
#include "card/cis.h"

/* `convert --to split` leaves the spares in IMAGE.spare. */
static bool has_spare_file(const struct card *card, const char *spare_path)
{
    struct stat image, spares;
    if (stat(card->path, &image) != 0 || stat(spare_path, &spares) != 0)
        return false;
    if (equal(card->options.format, "auto"))
        return spares.st_size == image.st_size / PAGES_PER_SPARES;
    return equal(card->options.format, "split");
}

static bool find_spare_file(struct card *card, struct error *err)
{
    const char *given = card->options.spare;
    char *path = given ? copy_string(given, err) : format_string(err, "%s.spare", card->path);
    if (!path)
        return false;
    if (given || has_spare_file(card, path))
        card->spare_path = path;
    else
        free(path);
    return true;
}

static bool list_inputs(struct card *card, const char *path, const struct image *image,
                        struct error *err)
{
    if (!vec_push(&card->inputs, err, path))
        return false;
    for (; image; image = image->below)
        vec_each (file, &image->files)
            if (!vec_push(&card->inputs, err, *file))
                return false;
    return true;
}

static bool open_files(struct card *card, enum store_access access, struct error *err)
{
    struct image_request request = {card->path, access, card->options.max_unpacked,
                                    card->options.mapfile};
    if (!image_open(&card->image, &request, err))
        return false;
    request.path = card->spare_path;
    request.mapfile = NULL;
    if (card->spare_path && !image_open(&card->spares, &request, err))
        return fail_within(err, "%s", card->spare_path);
    image_host_file(card->image)->unordered = card->options.no_barriers;
    if (card->spares)
        image_host_file(card->spares)->unordered = card->options.no_barriers;
    if (!list_inputs(card, card->path, card->image, err) ||
        (card->spares && !list_inputs(card, card->spare_path, card->spares, err)) ||
        !vec_push(&card->inputs, err, NULL))
        return false;

    if (card->image->size < SECTOR_SIZE)
        return fail(err, EINVAL,
                    card->image->size
                        ? "container: the file is too short: it has less than one sector"
                        : "container: the file is empty");
    return true;
}

static bool open_sectors(struct card *card, struct error *err)
{
    struct profile profile;
    struct flash_request request = {.image = card->image,
                                    .spares = card->spares ? card->spares : card->image->spares,
                                    .format = card->options.format,
                                    .card_is_named = card->options.card,
                                    .ecc = card->options.ecc,
                                    .partition = card->options.partition,
                                    .volume_end = disk_claimed_end};
    if (card->options.card && profile_find(card->options.card, &profile, err) && profile.geometry)
        request.megabytes = profile.geometry->megabytes;
    if (!flash_open(&card->flash, &request, err))
        return false;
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

bool card_open(struct card *card, const char *path, const struct read_options *options,
               enum card_access access, struct error *err)
{
    *card = (struct card){.path = path, .options = *options};
    /* Protection is looked at before the file is opened for writing, and again once it is locked
     * and its kind is known. */
    if (!find_spare_file(card, err) ||
        !identity_load(path, &card->identity, &card->has_identity_file, err) ||
        !check_unprotected(card, access, err) ||
        !open_files(card, access == CARD_WRITE ? STORE_WRITE : STORE_READ, err) ||
        !open_sectors(card, err) || !check_unprotected(card, access, err))
        return false;
    if (access == CARD_WRITE && card->flash && !card->flash->ops->tidy)
        return fail(err, EROFS,
                    "container: %s is read-only; `ssmfs convert` writes a plain image that is not",
                    card->flash->title);
    card->disk->writable = access == CARD_WRITE && card_has_sectors(card, err);
    if (access != CARD_EXAMINE && card->identity.zones.count) {
        guard_init(&card->guard, card->disk, &card->identity.zones);
        card->disk = &card->guard.disk;
        card->options.fat.zones = &card->identity.zones;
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
    free(card->spare_path);
    card->spare_path = NULL;
    free((void *)card->inputs.items);
    card->inputs.items = NULL;
}

void card_diagnose(const struct card *card, struct findings *findings)
{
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

void card_title(const struct card *card, struct text *out)
{
    struct profile profile;
    bool is_named = card->options.card || card->identity.profile[0];
    if (!card_profile(card, &profile)) {
        text_printf(out, "flash card or disk, %s",
                    size_text(card->disk->sectors * SECTOR_SIZE).text);
    } else if (!profile.geometry) {
        text_printf(out, "%s, %s", family_title(profile.family),
                    size_text(profile.sectors * SECTOR_SIZE).text);
    } else {
        bool could_be_xd = !is_named && profile.family == FAMILY_SM &&
                           profile.geometry->block_sectors == MAX_BLOCK_SECTORS;
        const char *kind = could_be_xd ? " or xD" : "";
        if (card->flash && card->flash->is_rom)
            kind = " mask ROM";
        text_printf(out, "%s%s, %s", family_title(profile.family), kind,
                    size_text(profile.geometry->megabytes * MIB).text);
    }
}
