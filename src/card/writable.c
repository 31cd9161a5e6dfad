#include "card/writable.h"

#include "fs/fat/write.h"

struct fat_volume *opened_fat(const struct opened *opened, struct error *err)
{
    struct fat_volume *volume = fat_volume_of(opened->volume);
    if (!volume)
        error_set(err, EROFS, "the volume is %s, which ssmfs only reads; nothing was changed",
                  opened->layout.type);
    return volume;
}

/* Turns the damage that ERR describes into the refusal to write. */
static bool refuse(struct error *err)
{
    struct error cause = *err;
    return fail(
        err, EROFS,
        "refusing to write, which could spread damage: %s; `ssmfs repair` writes a sound copy",
        cause.text);
}

static enum sector_use use_at_opening(const void *uses, uint64_t sector)
{
    return ((const enum sector_use *)uses)[sector];
}

static struct sector_uses uses_of(const struct card *card)
{
    return (struct sector_uses){.of = use_at_opening, .context = card->changes.uses};
}

static bool tidy_flash(void *context, struct error *err)
{
    struct card *card = context;
    return !card->flash ||
           card->flash->ops->tidy(card->flash, uses_of(card), &card->changes.tidied, err);
}

/* Puts a disk on top of the card that keeps writes in memory for now. */
static bool defer_writes(struct card *card, struct error *err)
{
    if (!deferred_open(&card->changes.deferred, card->disk, err))
        return false;
    card->disk = &card->changes.deferred.disk;
    return true;
}

/* Has the next write set off the tidying, and checks that the flash is fit for writing. */
static bool await_first_change(struct card *card, struct volume *volume, struct error *err)
{
    deferred_wait(&card->changes.deferred, tidy_flash, card);
    if (!card->flash)
        return true;
    card->changes.uses = card_sector_uses(card, volume, card->disk->sectors, err);
    if (!card->changes.uses)
        return false;
    return card->flash->ops->is_fit_for_writing(card->flash, uses_of(card), err) || refuse(err);
}

bool card_begin_writing_sectors(struct card *card, struct volume *volume, struct error *err)
{
    return defer_writes(card, err) && await_first_change(card, volume, err);
}

bool card_begin_writing(struct card *card, struct fat_volume *volume, struct error *err)
{
    struct error unfit = {0};
    bool is_fit = fat_is_fit_for_writing(volume, &unfit);

    /* The FAT is tidied at once, but on the deferred disk, so the card does not change yet. */
    if (!defer_writes(card, err))
        return false;
    guard_init(&card->changes.bounded, card->disk, volume->common.options.zones);
    volume->common.disk = &card->changes.bounded.disk;
    if (is_fit && !fat_tidy(volume, &card->changes.tidied, err))
        return false;

    /* Damage to the flash is named first, since it is the cause of that above it. */
    if (!await_first_change(card, &volume->common, err))
        return false;
    *err = unfit;
    return is_fit ? fat_begin_writing(volume, err) : refuse(err);
}

bool card_rehearse(struct card *card, const struct fat_volume *volume,
                   bool (*change)(void *context, struct fat_volume *volume, struct error *err),
                   void *context, struct error *err)
{
    AUTO(overlay_close) struct overlay overlay = {0};
    AUTO(fat_close) struct fat_volume copy = {0};
    struct guard guard;
    if (!overlay_open(&overlay, card->disk, card->disk->sectors, err))
        return false;
    guard_init(&guard, &overlay.disk, volume->common.options.zones);
    if (!fat_open(&copy, &guard.disk, &volume->layout, volume->common.options, err) ||
        !fat_begin_writing(&copy, err))
        return false;

    copy.rehearsal = true;
    return change(context, &copy, err) &&
           (!card->flash || card->flash->ops->has_room(card->flash, &overlay.disk, err));
}
