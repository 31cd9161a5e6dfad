#include "fs/exfat/entry_set.h"

#include "formats/format.h"

/* Offsets in a primary slot. */
enum { PRIMARY_SECONDARIES = 1, PRIMARY_CHECKSUM = 2, PRIMARY_FLAGS = 4 };

/* Offsets in a file's primary slot. */
enum {
    FILE_ATTRIBUTES = 4,
    FILE_CREATED = 8,
    FILE_MODIFIED = 12,
    FILE_ACCESSED = 16,
    FILE_CREATED_HUNDREDTHS = 20,
    FILE_MODIFIED_HUNDREDTHS = 21,
    FILE_CREATED_OFFSET = 22,
    FILE_MODIFIED_OFFSET = 23,
    FILE_ACCESSED_OFFSET = 24,
};

/* Offsets in the other slots. */
enum {
    SECONDARY_FLAGS = 1,
    STREAM_NAME_LENGTH = 3,
    STREAM_NAME_HASH = 4,
    STREAM_VALID_LENGTH = 8,
    ANY_FIRST_CLUSTER = 20,
    ANY_LENGTH = 24,
    LABEL_LENGTH = 1,
    TEXT_START = 2,
};

enum { FLAG_HAS_ALLOCATION = 1, FLAG_NO_CHAIN = 2 };
enum { CHARS_IN_SLOT = 15, SLOTS_BEFORE_NAME = 2 };

/* The first three types predate the common form of a primary slot, and always stand alone. */
static unsigned slots_in_set(const uint8_t *primary)
{
    uint8_t type = primary[0] | TYPE_BIT_IN_USE;
    return type <= TYPE_LABEL ? 1 : 1U + primary[PRIMARY_SECONDARIES];
}

void exfat_set_abandon(struct exfat_set *set)
{
    if (exfat_set_is_under_way(set) && !exfat_set_is_deleted(set))
        set->strays += set->count;
    set->count = set->wanted = 0;
}

bool exfat_set_feed(struct exfat_set *set, const uint8_t *slot)
{
    bool is_in_use = slot[0] & TYPE_BIT_IN_USE;
    if (!(slot[0] & TYPE_BIT_SECONDARY)) {
        exfat_set_abandon(set);
        if (slot[0] == TYPE_END)
            return false;
        set->wanted = slots_in_set(slot);
    } else if (!exfat_set_is_under_way(set) || (!is_in_use && !exfat_set_is_deleted(set))) {
        exfat_set_abandon(set);
        set->strays += is_in_use;
        return false;
    }

    memcpy(set->slots[set->count++], slot, SLOT_SIZE);
    return set->count == set->wanted;
}

struct exfat_allocation exfat_slot_allocation(const uint8_t *slot)
{
    uint8_t type = slot[0] | TYPE_BIT_IN_USE;
    unsigned flags = slot[type & TYPE_BIT_SECONDARY ? SECONDARY_FLAGS : PRIMARY_FLAGS];
    if (type == TYPE_BITMAP || type == TYPE_UPCASE)
        flags = FLAG_HAS_ALLOCATION;
    else if (type == TYPE_STREAM)
        flags |= FLAG_HAS_ALLOCATION;
    else if (!(type & TYPE_BIT_BENIGN))
        flags = 0;

    if (!(flags & FLAG_HAS_ALLOCATION))
        return (struct exfat_allocation){0};
    return (struct exfat_allocation){.bytes = get_le64(slot + ANY_LENGTH),
                                     .cluster = get_le32(slot + ANY_FIRST_CLUSTER),
                                     .is_contiguous = flags & FLAG_NO_CHAIN};
}

/* TYPE_BITS are set in the first byte of each slot before it is summed. */
static bool sums_right(const struct exfat_set *set, uint8_t type_bits)
{
    uint16_t sum = 0;
    for (unsigned index = 0; index < set->count; index++) {
        const uint8_t *slot = set->slots[index];
        sum = exfat_sum16(sum, slot[0] | type_bits);
        for (unsigned offset = 1; offset < SLOT_SIZE; offset++)
            if (index || (offset != PRIMARY_CHECKSUM && offset != PRIMARY_CHECKSUM + 1))
                sum = exfat_sum16(sum, slot[offset]);
    }
    return sum == get_le16(set->slots[0] + PRIMARY_CHECKSUM);
}

/* Deleting usually leaves the checksum as it was, but a system is free to work it out afresh. */
static bool has_right_checksum(const struct exfat_set *set)
{
    return sums_right(set, TYPE_BIT_IN_USE) || (exfat_set_is_deleted(set) && sums_right(set, 0));
}

/* HUNDREDTHS go up to 199, since the packed time counts in steps of two seconds. OFFSET is a signed
 * number of quarter hours in seven bits, and its top bit says whether it is known. */
static struct file_time decode_time(const uint8_t *packed, uint8_t hundredths, uint8_t offset)
{
    enum { OFFSET_IS_KNOWN = 0x80, OFFSET_SIGN = 0x40, QUARTER_HOUR = 15 };
    struct file_time time = dos_time_unpack(get_le32(packed));
    if (hundredths < 200) {
        time.second = (uint8_t)(time.second + hundredths / 100);
        time.hundredths = hundredths % 100;
    }

    int quarters = (offset & (OFFSET_SIGN - 1)) - (offset & OFFSET_SIGN);
    time.has_utc_offset = offset & OFFSET_IS_KNOWN;
    time.utc_offset_minutes = (int16_t)(time.has_utc_offset ? quarters * QUARTER_HOUR : 0);
    return time;
}

/* Formats are listed by the extension of an 8.3 name. macOS keeps a file's attributes in a second
 * one, named ._NAME, which promises nothing. */
static const struct format *promised_format(const struct exfat_file *file)
{
    unsigned start = file->name_length;
    while (start && file->name[start - 1] != '.')
        start--;
    if (!start || (file->name_length > 1 && file->name[0] == '.' && file->name[1] == '_'))
        return NULL;

    uint8_t extension[SHORT_EXTENSION_SIZE];
    for (unsigned i = 0; i < SHORT_EXTENSION_SIZE; i++) {
        uint16_t letter = start + i < file->name_length ? file->name[start + i] : ' ';
        if (letter > '~')
            return NULL;
        extension[i] = (uint8_t)(letter >= 'a' && letter <= 'z' ? letter - 'a' + 'A' : letter);
    }
    return format_of_extension(extension);
}

static bool decode_name(const struct exfat_set *set, struct exfat_file *file)
{
    file->name_length = set->slots[1][STREAM_NAME_LENGTH];
    file->name_hash = get_le16(set->slots[1] + STREAM_NAME_HASH);
    unsigned end = SLOTS_BEFORE_NAME + (unsigned)divide_up(file->name_length, CHARS_IN_SLOT);
    if (!file->name_length || end > set->count)
        return false;

    for (size_t i = 0; i < file->name_length; i++) {
        const uint8_t *slot = set->slots[SLOTS_BEFORE_NAME + i / CHARS_IN_SLOT];
        if ((slot[0] | TYPE_BIT_IN_USE) != TYPE_NAME)
            return false;
        file->name[i] = get_le16(slot + TEXT_START + 2 * (i % CHARS_IN_SLOT));
    }

    /* A rename to a shorter name may leave spare name slots. */
    file->has_unknown_slot = false;
    for (unsigned index = end; index < set->count; index++) {
        uint8_t type = set->slots[index][0] | TYPE_BIT_IN_USE;
        file->has_unknown_slot |= type != TYPE_NAME && !(type & TYPE_BIT_BENIGN);
    }
    return true;
}

bool exfat_set_decode(const struct exfat_set *set, struct exfat_file *file)
{
    const uint8_t *primary = set->slots[0], *stream = set->slots[1];
    if (exfat_set_type(set) != TYPE_FILE || set->count <= SLOTS_BEFORE_NAME ||
        (stream[0] | TYPE_BIT_IN_USE) != TYPE_STREAM || !decode_name(set, file))
        return false;

    file->allocation = exfat_slot_allocation(stream);
    file->has_right_checksum = has_right_checksum(set);
    file->entry = (struct file_entry){
        .cluster = file->allocation.cluster,
        .attributes = primary[FILE_ATTRIBUTES],
        .created = decode_time(primary + FILE_CREATED, primary[FILE_CREATED_HUNDREDTHS],
                               primary[FILE_CREATED_OFFSET]),
        .modified = decode_time(primary + FILE_MODIFIED, primary[FILE_MODIFIED_HUNDREDTHS],
                                primary[FILE_MODIFIED_OFFSET]),
        .accessed = decode_time(primary + FILE_ACCESSED, 0, primary[FILE_ACCESSED_OFFSET])};

    /* No volume holds more, and so the sum of all files' sizes stays within a signed number. */
    uint64_t size = MIN(file->allocation.bytes, UINT64_C(1) << 43);
    uint64_t valid = get_le64(stream + STREAM_VALID_LENGTH);
    file->has_impossible_length = valid > file->allocation.bytes;
    if (!file_entry_is_folder(&file->entry)) {
        file->entry.size = size;
        file->entry.unwritten = size - MIN(size, valid);
        file->entry.promised = promised_format(file);
    }
    return true;
}

static void add_utf16(const uint16_t *codes, size_t count, struct text *text)
{
    enum { HIGH_HALF = 0xD800, LOW_HALF = 0xDC00, HALF_MASK = 0xFC00, FIRST_PAIRED = 0x10000 };
    for (size_t i = 0; i < count; i++) {
        uint32_t code = codes[i], half = code & HALF_MASK;
        if (half == HIGH_HALF && i + 1 < count && (codes[i + 1] & HALF_MASK) == LOW_HALF)
            code = FIRST_PAIRED + ((code - HIGH_HALF) << 10) + (codes[++i] - (uint32_t)LOW_HALF);
        else if (half == HIGH_HALF || half == LOW_HALF || !code)
            code = REPLACEMENT_CHAR;
        text_add_char(text, code);
    }
}

void exfat_add_name(const struct exfat_file *file, struct text *name)
{
    size_t start = name->count;
    add_utf16(file->name, file->name_length, name);
    if (name->failed)
        return;

    for (char *slash = name->items + start; (slash = strchr(slash, '/'));)
        *slash = '_';
    if (equal(name->items + start, ".") || equal(name->items + start, ".."))
        text_add_string(name, "_");
}

/* The specification allows 11 characters, but some formatters fill the slot. */
void exfat_add_label(const uint8_t *slot, struct text *label)
{
    uint16_t codes[CHARS_IN_SLOT];
    size_t count = MIN(slot[LABEL_LENGTH], CHARS_IN_SLOT);
    for (size_t i = 0; i < count; i++)
        codes[i] = get_le16(slot + TEXT_START + 2 * i);
    add_utf16(codes, count, label);
}

/* A set with a very long name is larger than a sector, so only its form can be judged. */
static bool is_all_one_set(const uint8_t *sector)
{
    uint8_t in_use = sector[0] & TYPE_BIT_IN_USE;
    for (size_t index = 0; index < EXFAT_SECTOR_SLOTS; index++) {
        uint8_t type = sector[index * SLOT_SIZE];
        uint8_t expected = index == 1 ? TYPE_STREAM : TYPE_NAME;
        if (type != ((index ? expected : TYPE_FILE) & ~TYPE_BIT_IN_USE) + in_use)
            return false;
    }
    return true;
}

bool exfat_sector_has_entries(const uint8_t *sector)
{
    /* This is asked of every sector of a card, and hardly any gets past the first test. */
    bool has_pair = false;
    for (const uint8_t *slot = sector; slot + SLOT_SIZE < sector + SECTOR_SIZE; slot += SLOT_SIZE)
        has_pair |= (slot[0] | TYPE_BIT_IN_USE) == TYPE_FILE &&
                    (slot[SLOT_SIZE] | TYPE_BIT_IN_USE) == TYPE_STREAM;
    if (!has_pair)
        return false;

    struct exfat_set set = {0};
    struct exfat_file file;
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE; slot += SLOT_SIZE)
        if (exfat_set_feed(&set, slot) && exfat_set_decode(&set, &file) && file.has_right_checksum)
            return true;
    return is_all_one_set(sector);
}
