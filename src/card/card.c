#include "card/card.h"

#include "base/bounds.h"
#include "card/cis.h"
#include "flash/smartmedia/probe.h"

/* `convert --to split` leaves the spares in IMAGE.spare. */
static bool find_spare_file(struct card *card, struct error *err)
{
    struct stat image, spares;
    card->spare_path = card->options.spare ? copy_string(card->options.spare, err)
                                           : format_string(err, "%s.spare", card->path);
    if (!card->spare_path || card->options.spare)
        return card->spare_path;
    enum container given = card->options.container;
    if (stat(card->path, &image) != 0 || stat(card->spare_path, &spares) != 0 ||
        (given != CONTAINER_SPLIT &&
         (given != CONTAINER_AUTO ||
          spares.st_size != image.st_size / (SECTOR_SIZE / SPARE_SIZE)))) {
        free(card->spare_path);
        card->spare_path = NULL;
    }
    return true;
}

static bool open_files(struct card *card, enum store_access access, struct error *err)
{
    struct image_request request = {card->path, access, card->options.max_unpacked};
    if (!image_open(&card->image, &request, err))
        return false;
    request.path = card->spare_path;
    if (card->spare_path && !image_open(&card->spares, &request, err))
        return fail_within(err, "%s", card->spare_path);
    image_host_file(card->image)->unordered = card->options.no_barriers;
    if (card->spares)
        image_host_file(card->spares)->unordered = card->options.no_barriers;
    card->dump = (struct dump){.image = card->image,
                               .spares = card->spares ? card->spares : card->image->spares,
                               .end = card->image->size,
                               .container = card->options.container};
    if (card->dump.container == CONTAINER_SPLIT && !card->dump.spares)
        return fail(err, EINVAL, "container: name the file of spare areas with --spare");
    if (card->dump.end < SECTOR_SIZE)
        return fail(err, EINVAL,
                    card->dump.end ? "container: the file is too short: it has less than one sector"
                                   : "container: the file is empty");
    return true;
}

/* A volume at the start comes first, since a plain image may hold a dump as one of its files. */
static bool recognise(struct card *card, bool *is_nand, struct error *err)
{
    struct profile profile;
    uint64_t end = 0;
    *is_nand = false;
    plain_disk_init(&card->plain, card->image);
    if (card->dump.container == CONTAINER_LOGICAL)
        return true;
    if (card->dump.container == CONTAINER_AUTO && !card->dump.spares &&
        (!dump_starts_with_record(card->image, is_nand, err) ||
         (!*is_nand && !disk_claimed_end(&card->plain.disk, &end, err))))
        return false;
    if (end)
        return true;
    if (card->options.card && profile_find(card->options.card, &profile, err))
        card->dump.geometry = profile.geometry;
    if (!dump_probe(&card->dump, is_nand, err))
        return false;
    return *is_nand || card->options.container == CONTAINER_AUTO ||
           fail(err, EINVAL, "container: this is not a %s; try without --format",
                container_title(card->options.container));
}

static bool reopen_as(struct card *card, const struct geometry *geometry, struct error *err)
{
    enum ecc_mode ecc = card->ftl.ecc;
    ftl_close(&card->ftl);
    card->dump.geometry = geometry;
    return ftl_open(&card->ftl, &card->dump, ecc, err);
}

/* A dump that was cut short can pass for a smaller card, until its partition table is read. */
static bool grow_to_fit_volume(struct card *card, struct error *err)
{
    const struct geometry *small = card->dump.geometry;
    uint64_t end;
    if (card->options.card)
        return true;
    if (!disk_claimed_end(&card->ftl.disk, &end, err))
        return false;
    const struct geometry *large = geometry_holding(small->block_sectors, end, small->is_rom);
    if (!large || large->blocks <= small->blocks || end > geometry_logical_sectors(large) ||
        end < (uint64_t)geometry_logical_sectors(large) / 10 * 9)
        return true;
    return reopen_as(card, large, err);
}

static bool open_ftl(struct card *card, struct error *err)
{
    enum ecc_mode ecc = ECC_OFF;
    if (!card->dump.geometry->is_rom && !dump_probe_ecc(&card->dump, &ecc, &card->ecc_failing, err))
        return false;
    card->ecc_detected = card->options.ecc == ECC_AUTO || card->options.ecc == ecc;
    return ftl_open(&card->ftl, &card->dump, card->ecc_detected ? ecc : card->options.ecc, err) &&
           grow_to_fit_volume(card, err);
}

/* Without spares only a mask ROM can be read, for its blocks lie in order. */
static bool try_as_bare_rom(struct card *card, struct error *err)
{
    const struct geometry *flash = card->dump.geometry;
    const struct geometry *rom = geometry_holding(16, dump_sectors_held(&card->dump), true);
    uint64_t end = 0;
    if (!rom || rom->megabytes * MIB != card->dump.end || card->options.container == CONTAINER_BARE)
        return true;
    if (!reopen_as(card, rom, err) || !disk_claimed_end(&card->ftl.disk, &end, err))
        return false;
    if (card->ftl.cis_block != 0 || end != card->ftl.disk.sectors) {
        ftl_close(&card->ftl);
        card->dump.geometry = flash;
    }
    return true;
}

static bool open_sectors(struct card *card, struct error *err)
{
    bool is_nand;
    if (!recognise(card, &is_nand, err))
        return false;
    card->container = is_nand ? card->dump.container : CONTAINER_LOGICAL;
    if (is_nand && !(card->container == CONTAINER_BARE ? try_as_bare_rom : open_ftl)(card, err))
        return false;
    card->disk = card_has_ftl(card) ? &card->ftl.disk : &card->plain.disk;
    if (card_has_ftl(card) && card->ftl.cis_block != NO_BLOCK && !card->identity.cis_size)
        cis_sector_decode(card->ftl.cis, &card->identity);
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
    ftl_close(&card->ftl);
    image_close(&card->image);
    image_close(&card->spares);
    free(card->spare_path);
    card->spare_path = NULL;
}

bool card_profile(const struct card *card, struct profile *profile)
{
    struct error unknown;
    const char *name = card->options.card ? card->options.card : card->identity.profile;
    const struct geometry *geometry =
        card->container == CONTAINER_LOGICAL ? NULL : card->dump.geometry;
    return profile_find(name, profile, &unknown) ||
           profile_of_nand(geometry ? geometry_logical_sectors(geometry) : card->disk->sectors,
                           profile);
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
        bool is_rom = card_has_ftl(card) && card->ftl.geometry->is_rom;
        text_printf(out, "%s%s, %s", family_title(profile.family),
                    is_rom        ? " mask ROM"
                    : could_be_xd ? " or xD"
                                  : "",
                    size_text(profile.geometry->megabytes * MIB).text);
    }
}
