/* The last steps before an image may change. */
#include "card/card.h"
#include "card/cis.h"
#include "fat/write.h"

static bool is_fit(const struct card *card, const struct fat_volume *volume, struct error *err)
{
    const struct flash *flash = card_map(card);
    if (flash && !flash->ops->is_fit_for_writing(flash, err))
        return false;
    return !volume || fat_is_fit_for_writing(volume, err);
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
    struct flash *flash = card_map(card);
    if (flash && !flash->ops->tidy(flash, may_hold_data, volume, tidied, err))
        return false;
    return !volume || fat_begin_writing(volume, tidied, err);
}

static bool write_cis(struct card *card, const uint8_t *sector, struct error *err)
{
    if (!card->disk->writable)
        return fail(err, EROFS, "the image is open for reading only");
    return card->flash->ops->write_cis(card->flash, sector, err);
}

bool card_set_identity(struct card *card, const struct identity *identity, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    if (card_map(card) &&
        (!cis_sector_encode(identity, sector, err) || !write_cis(card, sector, err)))
        return false;
    card->identity = *identity;
    card->has_identity_file |=
        !card_map(card) || identity->identify_size || identity->card_id[0] || identity->write_block;
    struct identity saved = *identity;
    saved.cis_size = card_map(card) ? 0 : saved.cis_size;
    return !card->has_identity_file ||
           identity_save(card->path, &saved, (struct output_rules){.force = true}, err);
}
