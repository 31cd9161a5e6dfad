/* What a new image must take over from the chip that it is for. */
#include "card/card.h"
#include "create/recipe.h"
#include "flash/smartmedia/writer.h"
#include "identity/cis.h"

enum { PAGE_WITH_SPARE = 528 };

/* An erased chip has nothing to be recognised by but its size. */
static bool open_read(struct card *card, const char *path, struct error *err)
{
    struct read_options options = read_options_default();
    if (!card_open(card, path, &options, CARD_EXAMINE, err))
        return false;

    if (!card->flash && !is_power_of_two(card->image->size) &&
        card->image->size % PAGE_WITH_SPARE == 0) {
        card_close(card);
        options.format = "raw";
        if (!card_open(card, path, &options, CARD_EXAMINE, err))
            return false;
    }

    if (!card_map(card) || !is_smartmedia(card->flash))
        return fail(err, EINVAL,
                    "this is no read of a SmartMedia or xD chip with its spare areas, so it does "
                    "not show the bad blocks; make one with " NANDDUMP_COMMAND);
    return !flash_count_role(card->flash, BLOCK_ABSENT) ||
           fail(err, EINVAL,
                "the read lacks some blocks, which may be bad; make a whole one "
                "with " NANDDUMP_COMMAND);
}

static bool take_profile(struct recipe *recipe, const struct card *card, struct error *err)
{
    struct profile found;
    if (!card_profile(card, &found))
        return fail(err, EINVAL, "no card has this chip's size");
    if (!recipe->profile.sectors)
        recipe->profile = found;
    return (recipe->profile.geometry && recipe->profile.sectors == found.sectors) ||
           fail(err, EINVAL, "this is a read of an %s, and not of the %s that is named", found.name,
                recipe->profile.name);
}

/* Nothing in an erased chip shows how its pages are laid out, and makers mark a bad block in
 * different places. So any block that is not erased counts. */
static bool list_unerased(const struct card *card, number_list *bad, struct error *err)
{
    size_t size = (size_t)(card->image->size / card->flash->block_count);
    AUTO_FREE uint8_t *bytes = allocate(size, 1, err);
    for (uint32_t block = 0; bytes && block < card->flash->block_count; block++)
        if (!image_read(card->image, (uint64_t)block * size, bytes, size, NULL, err) ||
            (!is_filled(bytes, size, 0xFF) && !vec_push(bad, err, block)))
            return false;
    return bytes;
}

static bool list_bad(const struct card *card, number_list *bad, struct error *err)
{
    const struct flash *flash = card->flash;
    if (flash->cis_block == NO_BLOCK && !flash_count_role(flash, BLOCK_USED) &&
        equal(flash->format, "raw") && card->image->size % flash->block_count == 0)
        return list_unerased(card, bad, err);
    for (uint32_t block = 0; block < flash->block_count; block++)
        if (block_is_truly_bad(&flash->blocks[block]) && !vec_push(bad, err, block))
            return false;
    return true;
}

static bool take_chip(struct recipe *recipe, struct error *err)
{
    AUTO(card_close) struct card card = {0};
    if (!open_read(&card, recipe->like, err) || !take_profile(recipe, &card, err))
        return false;

    for (const char *const *name = card.reserved.items; *name; name++)
        if (!string_list_take(&recipe->like_files, copy_string(*name, err), err))
            return false;

    /* A logical image has neither blocks nor a CIS. */
    const struct flash *flash = card.flash;
    if (recipe->format == DUMP_LOGICAL)
        return true;
    if (!list_bad(&card, &recipe->bad_blocks, err))
        return false;
    if (flash->cis_block == NO_BLOCK)
        return true;

    struct identity chip = {0};
    cis_sector_decode(flash->cis, &chip);
    memcpy(recipe->like_cis, flash->cis, sizeof recipe->like_cis);
    if (!recipe->identity.cis_size) {
        recipe->identity.cis_size = chip.cis_size;
        memcpy(recipe->identity.cis, chip.cis, chip.cis_size);
    }
    return true;
}

bool recipe_read_chip(struct recipe *recipe, struct error *err)
{
    return !recipe->like || take_chip(recipe, err) || fail_within(err, "%s", recipe->like);
}
