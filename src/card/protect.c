/* Write protection: the one place that decides it. */
#include "card/card.h"

/* Sets *LACKS if nobody may write to the file, and otherwise leaves it as it is. */
static bool lacks_write_bits(const char *path, bool *lacks, struct error *err)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return fail_errno(err, "cannot open");
    if (!(status.st_mode & WRITE_BITS))
        *lacks = true;
    return true;
}

static bool is_rom(const struct card *card)
{
    return card->flash && card->flash->is_rom;
}

/* We look at the mode ourselves, because the kernel lets root write anyway. */
bool card_find_protection(struct card *card, struct error *err)
{
    /* An output that is being read back has no name yet, and so no mode to look at. */
    bool is_nameless = card->set.files.items[0]->holder;
    if (is_nameless)
        return true;

    bool lacks = false;
    if (!lacks_write_bits(card->path, &lacks, err))
        return false;
    if (card->spare_path && !lacks_write_bits(card->spare_path, &lacks, err))
        return fail_within(err, "%s", card->spare_path);

    if (is_rom(card))
        card->protected_because = "it is a mask ROM";
    else if (is_read_only_device(card->path))
        card->protected_because = "the device is read-only; see the card's own switch or seal";
    else if (card->identity.write_protect)
        card->protected_because =
            "its write-protect switch is on; `ssmfs protect IMAGE off` lifts that";
    else if (lacks)
        card->protected_because =
            "its image has no write permission; `ssmfs protect IMAGE off` lifts that";
    return true;
}

bool card_set_protection(const char *path, const struct read_options *options, bool on,
                         struct error *err)
{
    AUTO(card_close) struct card card = {0};
    if (!card_open(&card, path, options, CARD_EXAMINE, err))
        return false;
    if (is_rom(&card) && !on)
        return fail(err, EROFS, "a mask ROM is write-protected for good");
    if (image_host_file(card.image)->is_device)
        return fail(err, EINVAL,
                    "this is a block device; use the card's own switch, or blockdev(8)");

    if (!card_save_switch(&card, on, err))
        return false;
    return store_set_writable(image_host_file(card.image), !on, err) &&
           (!card.spare_path || store_set_writable(image_host_file(card.spares), !on, err));
}
