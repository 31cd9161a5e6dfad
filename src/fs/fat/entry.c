#include "fs/fat/entry.h"

#include "formats/format.h"

enum slot_field {
    AT_ATTRIBUTES = 11,
    AT_FLAGS = 12,
    AT_CENTISECONDS = 13,
    AT_CREATED = 14,
    AT_ACCESSED = 18,
    AT_CLUSTER_HIGH = 20,
    AT_MODIFIED = 22,
    AT_CLUSTER_LOW = 26,
    AT_SIZE = 28,
};

/* No system sets these attributes, but for our own mark of a rename. */
enum { ATTRIBUTES_RESERVED = 0xC0 };

/* Where the UTF-16 code units of a long name lie in a slot. */
static const uint8_t code_unit_offsets[CODE_UNITS_IN_SLOT] = {1,  3,  5,  7,  9,  14, 16,
                                                              18, 20, 22, 24, 28, 30};

struct fat_entry fat_entry_decode(const uint8_t *slot, unsigned bits)
{
    struct fat_entry entry = {
        .attributes = slot[AT_ATTRIBUTES],
        .flags = slot[AT_FLAGS],
        .created_centiseconds = slot[AT_CENTISECONDS],
        .created = get_le32(slot + AT_CREATED),
        .modified = get_le32(slot + AT_MODIFIED),
        .accessed = (fat_stamp)get_le16(slot + AT_ACCESSED) << 16,
        .cluster = get_le16(slot + AT_CLUSTER_LOW),
        .size = get_le32(slot + AT_SIZE),
    };
    memcpy(entry.name, slot, SHORT_NAME_SIZE);

    uint32_t high_word = get_le16(slot + AT_CLUSTER_HIGH);
    uint32_t ours = bits == 32 ? 0x0FFF : 0;
    entry.cluster |= (high_word & ours) << 16;
    entry.foreign_word = (uint16_t)(high_word & ~ours);
    if (fat_entry_is_folder(&entry))
        SWAP(entry.size, entry.foreign_size);
    return entry;
}

void fat_entry_encode(const struct fat_entry *entry, uint8_t *slot)
{
    memcpy(slot, entry->name, SHORT_NAME_SIZE);
    slot[AT_ATTRIBUTES] = entry->attributes;
    slot[AT_FLAGS] = entry->flags;
    slot[AT_CENTISECONDS] = entry->created_centiseconds;
    put_le32(slot + AT_CREATED, entry->created);
    put_le16(slot + AT_ACCESSED, entry->accessed >> 16);
    put_le16(slot + AT_CLUSTER_HIGH, entry->cluster >> 16 | entry->foreign_word);
    put_le32(slot + AT_MODIFIED, entry->modified);
    put_le16(slot + AT_CLUSTER_LOW, entry->cluster);
    put_le32(slot + AT_SIZE, entry->size | entry->foreign_size);
}

struct file_entry fat_entry_for_readers(const struct fat_entry *entry)
{
    return (struct file_entry){.size = entry->size,
                               .cluster = entry->cluster,
                               .attributes = entry->attributes,
                               .created = dos_time_unpack(entry->created),
                               .modified = dos_time_unpack(entry->modified),
                               .accessed = dos_time_unpack(entry->accessed),
                               .promised = format_of_extension(entry->name + BASE_SIZE)};
}

unsigned slot_dots(const uint8_t *slot)
{
    unsigned dots = 0;
    while (dots < 2 && slot[dots] == '.')
        dots++;
    return dots && is_filled(slot + dots, SHORT_NAME_SIZE - dots, ' ') ? dots : 0;
}

static bool stamp_is_plausible(fat_stamp stamp)
{
    uint32_t month = stamp >> 21 & 15;
    uint32_t hour = stamp >> 11 & 31;
    uint32_t minute = stamp >> 5 & 63;
    uint32_t double_seconds = stamp & 31;
    return month <= 12 && hour < 24 && minute < 60 && double_seconds <= 30;
}

bool slot_is_plausible(const uint8_t *slot)
{
    if (slot_is_long_name(slot))
        return slot[AT_FLAGS] == 0 && get_le16(slot + AT_CLUSTER_LOW) == 0 &&
               (slot[0] == SLOT_DELETED || (slot[0] & ~LONG_SLOT_FIRST) <= MAX_LONG_SLOTS);

    uint8_t impossible = slot[AT_FLAGS] & FLAGS_NOT_OURS ? ATTRIBUTES_RESERVED & ~ATTRIBUTE_LEAVING
                                                         : ATTRIBUTES_RESERVED;
    if (slot[AT_ATTRIBUTES] & impossible || slot[0] == ' ' ||
        !stamp_is_plausible(get_le32(slot + AT_MODIFIED)))
        return false;

    size_t first = slot[0] == SLOT_STANDS_FOR_E5 ? 1 : 0;
    for (size_t i = first; i < SHORT_NAME_SIZE && !slot_dots(slot); i++)
        if (slot[i] < ' ' || strchr("\"*./:<>?", slot[i]))
            return false;
    return true;
}

static void add_name_part(const struct charset *charset, const uint8_t *part, size_t size,
                          bool lower, struct text *out)
{
    size_t start = out->count;
    charset_decode(charset, part, size, out);
    for (size_t i = start; i < out->count; i++)
        if (out->items[i] == '/')
            out->items[i] = '_';
        else if (lower && out->items[i] >= 'A' && out->items[i] <= 'Z')
            out->items[i] += 'a' - 'A';
}

/* Without the blanks that pad it. */
static size_t part_size(const uint8_t *part, size_t size)
{
    size = strnlen((const char *)part, size);
    while (size && part[size - 1] == ' ')
        size--;
    return size;
}

void short_name_text(const struct charset *charset, const uint8_t *name, uint8_t flags,
                     struct text *out)
{
    uint8_t base[BASE_SIZE];
    size_t extension = part_size(name + BASE_SIZE, SHORT_NAME_SIZE - BASE_SIZE);
    memcpy(base, name, BASE_SIZE);
    if (base[0] == SLOT_STANDS_FOR_E5)
        base[0] = SLOT_DELETED;
    add_name_part(charset, base, part_size(base, BASE_SIZE), flags & FLAG_LOWER_BASE, out);
    if (extension) {
        text_add(out, ".", 1);
        add_name_part(charset, name + BASE_SIZE, extension, flags & FLAG_LOWER_EXTENSION, out);
    }
}

uint8_t short_name_checksum(const uint8_t *name)
{
    uint8_t sum = 0;
    for (size_t i = 0; i < SHORT_NAME_SIZE; i++)
        sum = (uint8_t)((sum << 7 | sum >> 1) + name[i]);
    return sum;
}

void long_name_encode(const struct long_name *name, uint8_t checksum, uint8_t *slots)
{
    uint32_t count = long_name_slots(name);
    memset(slots, 0, (size_t)count * SLOT_SIZE);
    for (uint32_t piece = count; piece; piece--, slots += SLOT_SIZE) {
        slots[0] = (uint8_t)(piece | (piece == count ? LONG_SLOT_FIRST : 0));
        slots[AT_ATTRIBUTES] = ATTRIBUTES_LONG_NAME;
        slots[LONG_SLOT_CHECKSUM] = checksum;
        for (size_t i = 0, at = (size_t)(piece - 1) * CODE_UNITS_IN_SLOT; i < CODE_UNITS_IN_SLOT;
             i++, at++) {
            /* A zero ends the name, and the rest of its slot is FFFF. */
            uint32_t filler = at == name->length ? 0 : 0xFFFF;
            put_le16(slots + code_unit_offsets[i],
                     at < name->length ? name->code_units[at] : filler);
        }
    }
}

static uint32_t code_unit_at(const uint8_t *slots, uint32_t count, size_t index)
{
    size_t piece = index / CODE_UNITS_IN_SLOT;
    return piece < count ? get_le16(slots + (count - 1 - piece) * SLOT_SIZE +
                                    code_unit_offsets[index % CODE_UNITS_IN_SLOT])
                         : 0;
}

static bool is_surrogate(uint32_t code_unit, uint32_t kind)
{
    return (code_unit & ~(uint32_t)SURROGATE_MASK) == kind;
}

bool long_name_text(const uint8_t *slots, uint32_t count, struct text *out)
{
    size_t start = out->count;
    for (size_t i = 0; code_unit_at(slots, count, i); i++) {
        uint32_t character = code_unit_at(slots, count, i);
        uint32_t next = code_unit_at(slots, count, i + 1);
        if (is_surrogate(character, HIGH_SURROGATE) && is_surrogate(next, LOW_SURROGATE)) {
            character = FIRST_PAIRED_CHARACTER +
                        ((character & SURROGATE_MASK) << SURROGATE_BITS | (next & SURROGATE_MASK));
            i++;
        } else if (is_surrogate(character, HIGH_SURROGATE) ||
                   is_surrogate(character, LOW_SURROGATE)) {
            character = REPLACEMENT_CHAR;
        }
        text_add_char(out, character == '/' ? '_' : character);
    }

    const char *name = text_string(out) + start;
    bool usable = *name && !equal(name, ".") && !equal(name, "..");
    if (!usable)
        text_cut(out, start);
    return usable;
}
