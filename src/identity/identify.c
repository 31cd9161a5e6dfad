#include "identity/identify.h"

/* The numbers of words in the IDENTIFY block. */
enum word {
    WORD_CYLINDERS = 1,
    WORD_HEADS = 3,
    WORD_TRACK_SECTORS = 6,
    WORD_SECTORS_HIGH_FIRST = 7,
    WORD_SERIAL = 10,
    WORD_FIRMWARE = 23,
    WORD_MODEL = 27,
    WORD_CURRENT_CHS = 54,
    WORD_CURRENT_SECTORS = 57,
    WORD_LBA_SECTORS = 60,
    WORD_FEATURES = 82,
    WORD_MORE_FEATURES = 83,
    WORD_ENABLED = 85,
    WORD_MORE_ENABLED = 86,
    WORD_LBA48_SECTORS = 100,
    WORD_SECURITY = 128,
    WORD_WRITE_PROTECT = 134,
    WORD_INTEGRITY = 255,
};

enum {
    INTEGRITY_SIGNATURE = 0xA5, /* in the last word's low byte, if its high byte is a checksum */
    FEATURE_SECURITY = 0x0002,  /* in WORD_FEATURES and WORD_ENABLED */
    FEATURE_LBA48 = 0x0400,     /* in WORD_MORE_FEATURES and WORD_MORE_ENABLED */
    WRITE_PROTECT_ON = 1,
    MOST_LBA28 = 0x0FFFFFFF,
};

#define AT(block, word) ((block) + 2 * (size_t)(word))

/* The words that never vary, by number. These are from the SST58SM data sheet, and describe a
 * fixed disk with LBA and PIO. */
static const uint16_t basic_words[] = {
    [0] = 0x044A,  [20] = 2, [21] = 2,      [22] = 4, [47] = 1,   [49] = 0x0200,
    [51] = 0x0200, [53] = 3, [59] = 0x0101, [64] = 3, [67] = 120, [68] = 120};

/* What the SST55LD019 data sheet adds: DMA, and the feature sets of ATA-6. */
static const uint16_t ata6_words[] = {
    [21] = 0x0200, [49] = 0x0B00, [63] = 7,      [65] = 120,    [66] = 120,
    [80] = 0x007E, [81] = 0x0019, [82] = 0x7068, [83] = 0x410D, [84] = 0x4000,
    [85] = 0x7008, [86] = 0x0004, [87] = 0x4000};

/* Where a string's character lies in its field: the two bytes of each word are swapped. */
static size_t swapped(size_t index)
{
    return index ^ 1;
}

void ata_string_put(uint8_t *field, size_t size, const char *text, enum justification justification)
{
    size_t length = strnlen(text, size);
    size_t start = justification == JUSTIFY_RIGHT ? size - length : 0;
    memset(field, ' ', size);
    for (size_t i = 0; i < length; i++)
        field[swapped(start + i)] = (uint8_t)text[i];
}

bool ata_string_get(const uint8_t *field, size_t size, char *text)
{
    bool printable = true;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = field[swapped(i)] ? field[swapped(i)] : ' ';
        if (byte < ' ' || byte > '~')
            printable = false;
        text[i] = (char)byte;
    }
    text[printable ? size : 0] = '\0';
    trim(text);
    return printable;
}

/* A captured field keeps its own padding for as long as it says the same. */
static void update_string(uint8_t *field, size_t size, const char *text,
                          enum justification justification)
{
    char present[MODEL_SIZE + 1];
    if (!ata_string_get(field, size, present) || !equal(present, text) || is_filled(field, size, 0))
        ata_string_put(field, size, text, justification);
}

static void set_bits(uint8_t *block, enum word word, uint16_t bits)
{
    put_le16(AT(block, word), get_le16(AT(block, word)) | bits);
}

static void put_capacity(const struct identity *identity, uint8_t *block)
{
    const struct chs *chs = &identity->chs;
    uint32_t sectors = (uint32_t)MIN(identity->sectors, UINT32_MAX);
    put_le16(AT(block, WORD_CYLINDERS), chs->cylinders);
    put_le16(AT(block, WORD_HEADS), chs->heads);
    put_le16(AT(block, WORD_TRACK_SECTORS), chs->sectors);
    put_le16(AT(block, WORD_SECTORS_HIGH_FIRST), sectors >> 16);
    put_le16(AT(block, WORD_SECTORS_HIGH_FIRST + 1), sectors);

    put_le16(AT(block, WORD_CURRENT_CHS), chs->cylinders);
    put_le16(AT(block, WORD_CURRENT_CHS + 1), chs->heads);
    put_le16(AT(block, WORD_CURRENT_CHS + 2), chs->sectors);
    put_le32(AT(block, WORD_CURRENT_SECTORS), chs->cylinders * chs->heads * chs->sectors);

    put_le32(AT(block, WORD_LBA_SECTORS), MIN(sectors, MOST_LBA28));
    if (sectors > MOST_LBA28) {
        set_bits(block, WORD_MORE_FEATURES, FEATURE_LBA48);
        set_bits(block, WORD_MORE_ENABLED, FEATURE_LBA48);
        put_le32(AT(block, WORD_LBA48_SECTORS), sectors);
    }
}

/* Copies the words that a table gives, and leaves the others. */
static void put_words(uint8_t *block, const uint16_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (words[i])
            put_le16(AT(block, i), words[i]);
}

/* Makes the fixed part of the block, for a card of which none was captured. */
static void start_block(const struct identity *identity, uint8_t *block)
{
    bool is_basic = identity_is_of_family(identity, "sst58") && !identity->security;
    memset(block, 0, SECTOR_SIZE);
    put_words(block, basic_words, COUNT_OF(basic_words));
    if (!is_basic)
        put_words(block, ata6_words, COUNT_OF(ata6_words));

    if (identity->security)
        set_bits(block, WORD_FEATURES, FEATURE_SECURITY);
    if (identity->security & SECURITY_ENABLED)
        set_bits(block, WORD_ENABLED, FEATURE_SECURITY);
    *AT(block, WORD_INTEGRITY) = INTEGRITY_SIGNATURE;
}

static uint8_t byte_sum(const uint8_t *bytes, size_t size)
{
    uint8_t sum = 0;
    for (size_t i = 0; i < size; i++)
        sum += bytes[i];
    return sum;
}

static void get_capacity(const uint8_t *block, struct identity *identity)
{
    struct chs chs = {.cylinders = get_le16(AT(block, WORD_CYLINDERS)),
                      .heads = get_le16(AT(block, WORD_HEADS)),
                      .sectors = get_le16(AT(block, WORD_TRACK_SECTORS))};
    bool usable = chs.cylinders && chs.heads && chs.heads <= IDENTITY_MOST_HEADS && chs.sectors &&
                  chs.sectors <= IDENTITY_MOST_TRACK_SECTORS;
    identity->chs = usable ? chs : (struct chs){0};

    /* A large card has its size in the 48-bit field, and one without LBA has only its geometry. */
    identity->sectors = get_le32(AT(block, WORD_LBA_SECTORS));
    if (identity->sectors == MOST_LBA28)
        identity->sectors = get_le32(AT(block, WORD_LBA48_SECTORS)) |
                            (uint64_t)get_le16(AT(block, WORD_LBA48_SECTORS + 2)) << 32;
    if (!identity->sectors && usable)
        identity->sectors = (uint64_t)chs.cylinders * chs.heads * chs.sectors;
}

void identify_encode(const struct identity *identity, uint8_t *block)
{
    if (identity->identify_size)
        memcpy(block, identity->identify, SECTOR_SIZE);
    else
        start_block(identity, block);

    struct identity captured;
    get_capacity(block, &captured);
    if (captured.sectors != identity->sectors ||
        memcmp(&captured.chs, &identity->chs, sizeof captured.chs) != 0)
        put_capacity(identity, block);

    update_string(AT(block, WORD_SERIAL), SERIAL_SIZE, identity->serial,
                  identity_is_of_family(identity, "sst55") ? JUSTIFY_LEFT : JUSTIFY_RIGHT);
    update_string(AT(block, WORD_FIRMWARE), FIRMWARE_SIZE, identity->firmware, JUSTIFY_LEFT);
    update_string(AT(block, WORD_MODEL), MODEL_SIZE, identity->model, JUSTIFY_LEFT);

    /* A captured card may use the write-protect word for something else, which is then kept. */
    put_le16(AT(block, WORD_SECURITY), identity->security);
    if (identity->write_protect)
        put_le16(AT(block, WORD_WRITE_PROTECT), WRITE_PROTECT_ON);
    else if (get_le16(AT(block, WORD_WRITE_PROTECT)) == WRITE_PROTECT_ON)
        put_le16(AT(block, WORD_WRITE_PROTECT), 0);

    /* The checksum makes all the bytes add up to zero. */
    if (*AT(block, WORD_INTEGRITY) == INTEGRITY_SIGNATURE)
        block[SECTOR_SIZE - 1] = (uint8_t)-byte_sum(block, SECTOR_SIZE - 1);
}

bool identify_decode(const uint8_t *block, struct identity *identity, struct error *err)
{
    get_capacity(block, identity);
    if (!ata_string_get(AT(block, WORD_SERIAL), SERIAL_SIZE, identity->serial) ||
        !ata_string_get(AT(block, WORD_FIRMWARE), FIRMWARE_SIZE, identity->firmware) ||
        !ata_string_get(AT(block, WORD_MODEL), MODEL_SIZE, identity->model) || !identity->sectors)
        return fail(err, EINVAL,
                    "this is no CIS or log page, and as an IDENTIFY block it lacks a capacity or a "
                    "readable model and serial");
    if (*AT(block, WORD_INTEGRITY) == INTEGRITY_SIGNATURE && byte_sum(block, SECTOR_SIZE))
        return fail(err, EINVAL, "the IDENTIFY block's checksum is wrong; capture it again");

    identity->security = get_le16(AT(block, WORD_SECURITY));
    identity->write_protect = get_le16(AT(block, WORD_WRITE_PROTECT)) == WRITE_PROTECT_ON;
    identity->identify_size = SECTOR_SIZE;
    memcpy(identity->identify, block, SECTOR_SIZE);
    return true;
}

/* Offsets in a log page. Its first byte is its code. Its body is one parameter, which has a code, a
 * length and a value; only the support page has a list of page codes instead. */
enum { PAGE_LENGTH = 18, PAGE_BODY = 20, PARAMETER_LENGTH = 23, PARAMETER_VALUE = 24 };

/* The code of each parameter, and the size of its value. */
enum { PARAMETER_CARD_ID = 1, CID_SIZE = 16 };
enum { PARAMETER_WRITE_BLOCK = 3, WRITE_BLOCK_SIZE = 2 };

static void put_parameter(uint8_t *page, uint16_t code, uint8_t size)
{
    put_be16(page + PAGE_LENGTH, (uint32_t)(PARAMETER_VALUE - PAGE_BODY + size));
    put_be16(page + PAGE_BODY, code);
    page[PARAMETER_LENGTH] = size;
}

bool log_page_encode(const struct identity *identity, enum log_page code, uint8_t *page,
                     struct error *err)
{
    static const uint8_t supported[] = {LOG_PAGE_SUPPORT, LOG_PAGE_CARD_ID, LOG_PAGE_CSD};
    memset(page, 0, SECTOR_SIZE);
    page[0] = (uint8_t)code;

    if (code == LOG_PAGE_CARD_ID) {
        put_parameter(page, PARAMETER_CARD_ID, CID_SIZE);
        memcpy(page + PARAMETER_VALUE, identity->card_id, CARD_ID_SIZE);
        return identity->card_id[0] ||
               fail(err, EINVAL,
                    "the card has no SSM card ID; import one, or set card-id in its .card file");
    }

    if (code == LOG_PAGE_CSD) {
        put_parameter(page, PARAMETER_WRITE_BLOCK, WRITE_BLOCK_SIZE);
        put_be16(page + PARAMETER_VALUE, identity->write_block);
        return identity->write_block || fail(err, EINVAL,
                                             "the card has no SSM write block; import one, or set "
                                             "write-block in its .card file");
    }

    put_be16(page + PAGE_LENGTH, sizeof supported);
    memcpy(page + PAGE_BODY, supported, sizeof supported);
    return true;
}

bool is_log_page(const uint8_t *page)
{
    bool known = page[0] == LOG_PAGE_CARD_ID || page[0] == LOG_PAGE_CSD ||
                 (page[0] == LOG_PAGE_SUPPORT && get_be16(page + PAGE_LENGTH));
    return known && is_filled(page + 1, PAGE_LENGTH - 1, 0);
}

bool log_page_decode(const uint8_t *page, struct identity *identity, struct error *err)
{
    const uint8_t *value = page + PARAMETER_VALUE;
    if (page[0] == LOG_PAGE_CARD_ID) {
        if (value[0] < 'A' || value[0] > 'Z')
            return fail(err, EINVAL,
                        "the card ID page has vendor %02X, which is not a letter A to Z", value[0]);
        memcpy(identity->card_id, value, CARD_ID_SIZE);
    } else if (page[0] == LOG_PAGE_CSD) {
        if (!is_power_of_two(get_be16(value)) || get_be16(value) > DEFAULT_WRITE_BLOCK)
            return fail(err, EINVAL,
                        "the CSD page has a write block of %u sectors, which is not a power of two "
                        "up to 1024",
                        get_be16(value));
        identity->write_block = get_be16(value);
    }
    return true;
}
