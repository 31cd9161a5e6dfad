/* The last steps before an image may change. */
#include "card/card.h"
#include "card/cis.h"
#include "fat/write.h"

static bool is_fit(const struct card *card, const struct fat_volume *volume, struct error *err)
{
    if (card_has_ftl(card) && (!card->ecc_detected || card->ecc_failing))
        return fail(
            err, EROFS,
            "ECC: the dump's codes are not being verified, and fresh ones would hide its errors");
    return (!card_has_ftl(card) || ftl_is_fit_for_writing(&card->ftl, err)) &&
           (!volume || fat_is_fit_for_writing(volume, err));
}

static bool may_hold_data(const void *volume, uint64_t sector)
{
    return !volume || fat_sector_holds_data(volume, sector);
}

bool card_begin_writing(struct card *card, struct fat_volume *volume, uint32_t *tidied,
                        struct error *err)
{
    *tidied = 0;
    if (!is_fit(card, volume, err)) {
        struct error cause = *err;
        return fail(
            err, EROFS,
            "refusing to write, which could spread damage: %s; `ssmfs repair` writes a sound copy",
            cause.text);
    }
    return (!card_has_ftl(card) || ftl_tidy(&card->ftl, may_hold_data, volume, tidied, err)) &&
           (!volume || fat_begin_writing(volume, tidied, err));
}

static bool write_cis(struct card *card, const uint8_t *sector, struct error *err)
{
    const struct ftl *ftl = &card->ftl;
    struct record record;
    if (!card->disk->writable)
        return fail(err, EROFS, "the image is open for reading only");
    if (ftl->cis_block == NO_BLOCK)
        return fail(err, EINVAL, "CIS: the card has none; `ssmfs repair` restores it");
    memcpy(record.data, sector, SECTOR_SIZE);
    records_seal(&record, 1, CIS_ADDRESS_FIELD, ftl->ecc);
    return dump_write(&card->dump,
                      (uint64_t)ftl->cis_block * ftl->geometry->block_sectors + ftl->cis_page, 1,
                      &record, err) &&
           dump_flush(&card->dump, store_sync, err);
}

bool card_set_identity(struct card *card, const struct identity *identity, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    if (card_has_ftl(card) &&
        (!cis_sector_encode(identity, sector, err) || !write_cis(card, sector, err)))
        return false;
    card->identity = *identity;
    card->has_identity_file |= !card_has_ftl(card) || identity->identify_size ||
                               identity->card_id[0] || identity->write_block;
    struct identity saved = *identity;
    saved.cis_size = card_has_ftl(card) ? 0 : saved.cis_size;
    return !card->has_identity_file ||
           identity_save(card->path, &saved, (struct output_rules){.force = true}, err);
}
