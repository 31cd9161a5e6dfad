#include "fs/fat/listing.h"

/* Deletion overwrites the sequence numbers, which leaves only the checksum to go by. */
static bool continues_name(const struct listing *listing, const uint8_t *slot)
{
    if (!listing->piece_count || listing->piece_count == MAX_LONG_SLOTS)
        return false;
    const uint8_t *previous = listing->pieces[listing->piece_count - 1];
    if (slot[LONG_SLOT_CHECKSUM] != previous[LONG_SLOT_CHECKSUM])
        return false;
    if (slot[0] == SLOT_DELETED)
        return previous[0] == SLOT_DELETED;
    return slot[0] + 1 == (previous[0] & ~LONG_SLOT_FIRST);
}

static void add_piece(struct listing *listing, const uint8_t *slot)
{
    if (!continues_name(listing, slot)) {
        listing_restart(listing);
        if (!(slot[0] & LONG_SLOT_FIRST))
            return;
    }
    memcpy(listing->pieces[listing->piece_count++], slot, SLOT_SIZE);
}

/* Deletion overwrites a short name's first byte. Exactly one byte in its place gives the checksum
 * in the long name, and the two names belong together if that byte suits the long name's first
 * letter. */
static bool restore_first_byte(struct listing *listing)
{
    uint8_t *name = listing->entry.name;
    uint32_t initial = get_le16(listing->pieces[listing->piece_count - 1] + 1);
    bool predictable = initial < 0x80 && initial > ' ' && initial != '.';

    for (unsigned byte = '!'; byte <= UINT8_MAX; byte++) {
        name[0] = (uint8_t)byte;
        if (short_name_checksum(name) == listing->pieces[0][LONG_SLOT_CHECKSUM] &&
            (!predictable || byte == charset_upper(listing->charset, initial) || byte == '_'))
            return true;
    }
    name[0] = '_';
    return false;
}

static bool long_name_belongs(struct listing *listing)
{
    if (!listing->piece_count)
        return false;
    const uint8_t *last = listing->pieces[listing->piece_count - 1];
    bool complete = (last[0] & ~LONG_SLOT_FIRST) == 1;
    if (listing->deleted)
        return (complete || last[0] == SLOT_DELETED) && restore_first_byte(listing);
    return complete && last[LONG_SLOT_CHECKSUM] == short_name_checksum(listing->entry.name);
}

static void name_entry(struct listing *listing)
{
    bool has_long_name = long_name_belongs(listing);
    listing->slots = 1 + (has_long_name ? listing->piece_count : 0);
    text_cut(&listing->name, 0);
    if (has_long_name && long_name_text(listing->pieces[0], listing->piece_count, &listing->name))
        return;

    short_name_text(listing->charset, listing->entry.name, listing->entry.flags, &listing->name);
    const char *name = text_string(&listing->name);
    if (!*name || equal(name, ".") || equal(name, ".."))
        text_add(&listing->name, "_", 1);
}

bool listing_feed(struct listing *listing, const uint8_t *slot)
{
    if (slot[0] != SLOT_END && slot_is_long_name(slot)) {
        add_piece(listing, slot);
        return false;
    }

    bool is_entry = slot[0] != SLOT_END && !slot_dots(slot) && !is_filled(slot, SLOT_SIZE, 0xFF);
    if (is_entry) {
        listing->entry = fat_entry_decode(slot, listing->bits);
        listing->deleted = slot[0] == SLOT_DELETED;
        if (listing->deleted)
            listing->entry.name[0] = '_';
        name_entry(listing);
    }
    listing_restart(listing);
    return is_entry;
}
