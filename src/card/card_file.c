/* The .card file of an open card. A link and the file that it leads to may each have one. */
#include "card/card.h"
#include "identity/cis.h"

#include <fcntl.h>

static bool has_zone(const struct protection_zones *zones, const struct protection_zone *wanted)
{
    for (size_t i = 0; i < zones->count; i++) {
        const struct protection_zone *zone = &zones->items[i];
        if (zone->protection == wanted->protection && zone->first == wanted->first &&
            zone->last == wanted->last)
            return true;
    }
    return false;
}

static bool add_zones(struct protection_zones *zones, const struct protection_zones *more,
                      struct error *err)
{
    for (size_t i = 0; i < more->count; i++) {
        if (has_zone(zones, &more->items[i]))
            continue;
        if (zones->count == MAX_PROTECTION_ZONES)
            return fail(err, EINVAL,
                        "the image's .card files list more than %d protection zones together; "
                        "remove one of the files",
                        MAX_PROTECTION_ZONES);
        zones->items[zones->count++] = more->items[i];
    }
    return true;
}

/* The first file gives the identity, but whatever any of them protects stays protected. */
bool card_load_identity(struct card *card, struct error *err)
{
    set_each_file (file, &card->set, ROLE_IDENTITY) {
        struct identity found;
        if (file->is_used || !image_set_may_own(&card->set, file) ||
            image_set_uses(&card->set, ROLE_IDENTITY, file->path))
            continue;
        if (!identity_load(file, &found, err))
            return false;

        if (!card->has_identity_file)
            card->identity = found;
        if (!add_zones(&card->identity.zones, &found.zones, err))
            return false;
        if (found.write_protect)
            card->identity.write_protect = true;
        card->has_identity_file = true;
        file->is_used = true;
    }
    card->saved_identity = card->identity;
    return true;
}

/* A .card file that is a link is changed where it really is, so that no other name loses it. */
static bool save(const char *path, const struct identity *identity, struct error *err)
{
    AUTO_FREE char *real_path = realpath(path, NULL);
    AUTO_FREE struct text text = {0};
    identity_format(identity, &text);
    return text_check(&text, err) &&
           output_save(AT_FDCWD, real_path ? real_path : path, (struct output_rules){.force = true},
                       text.items, text.count, err);
}

bool card_save_switch(const struct card *card, bool on, struct error *err)
{
    set_each_file (file, &card->set, ROLE_IDENTITY) {
        struct identity identity;
        if (!file->is_used)
            continue;
        if (!identity_load(file, &identity, err))
            return false;
        if (identity.write_protect == on)
            continue;

        /* An archive is never written, so the switch in it can only add to the protection. */
        identity.write_protect = on;
        if (!file->holder && !save(file->path, &identity, err))
            return false;
    }
    return true;
}

/* A new file goes beside the image itself, where every link to that finds it. */
static bool save_identity(const struct card *card, const struct identity *identity,
                          struct error *err)
{
    set_each_file (file, &card->set, ROLE_IDENTITY)
        if (file->is_used)
            return save(file->path, identity, err);

    AUTO_FREE char *path = format_string(err, "%s" IDENTITY_ENDING, *vec_last(&card->set.names));
    return path && save(path, identity, err);
}

static bool write_cis(struct card *card, const struct identity *identity, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    if (!cis_sector_encode(identity, sector, err))
        return false;
    if (!card->disk->writable)
        return fail(err, EROFS, "the image is open for reading only");
    return card->flash->ops->write_cis(card->flash, sector, err);
}

bool card_set_identity(struct card *card, const struct identity *identity, struct error *err)
{
    bool has_cis_sector = card_map(card);
    if (has_cis_sector && !write_cis(card, identity, err))
        return false;
    card->identity = *identity;

    /* A dump needs the file only for what a CIS cannot say. */
    if (!has_cis_sector || identity->identify_size || identity->card_id[0] || identity->write_block)
        card->has_identity_file = true;
    card->saved_identity = *identity;
    if (has_cis_sector)
        card->saved_identity.cis_size = 0;
    return !card->has_identity_file || save_identity(card, &card->saved_identity, err);
}
