#include "flash/smartmedia/record.h"

/* The format can only call a sector valid or invalid. These say more, in reserved bytes that other
 * readers ignore, and lie far from each other and from what erasing or zeroing leaves. */
enum { DOUBT_SUSPECT = 0x5A5A, DOUBT_UNWRITTEN = 0x5AA5 };

/* An address field is the bits 00010, then ten of the index, and then one for even parity. */
enum { ADDRESS_PREFIX = 0x1000, ADDRESS_PREFIX_MASK = 0xF800, ADDRESS_INDEX_MASK = 0x3FF };

bool spare_is_written(const uint8_t *spare)
{
    /* Every address has at least four zero bits in each copy, so up to three in all are noise. The
     * loop clears that many. */
    uint32_t both =
        (uint32_t)get_be16(spare + SPARE_ADDRESS_1) << 16 | get_be16(spare + SPARE_ADDRESS_2);
    uint32_t zeros = ~both;
    for (int i = 0; i < 3; i++)
        zeros &= zeros - 1;
    return zeros != 0;
}

uint16_t address_encode(uint32_t index)
{
    uint32_t field = ADDRESS_PREFIX | index << 1;
    return (uint16_t)(field | (count_ones(field) & 1));
}

int address_decode(uint16_t field)
{
    if ((field & ADDRESS_PREFIX_MASK) != ADDRESS_PREFIX || __builtin_parity(field))
        return -1;
    return field >> 1 & ADDRESS_INDEX_MASK;
}

int spare_address(const uint8_t *spare)
{
    uint16_t field = get_be16(spare + SPARE_ADDRESS_1);
    return field == get_be16(spare + SPARE_ADDRESS_2) ? address_decode(field) : -1;
}

bool spare_is_zeroed_by_driver(const uint8_t *spare)
{
    enum { MOST_FLIPPED_BITS = 2 };
    unsigned ones = count_ones(get_be32(spare)) + count_ones(get_be16(spare + SPARE_DATA_STATUS));
    return ones <= MOST_FLIPPED_BITS && spare_address(spare) >= 0;
}

void spare_mark_invalid(uint8_t *spare)
{
    spare[SPARE_DATA_STATUS] = STATUS_BAD;
    if (spare_is_zeroed_by_driver(spare))
        spare[SPARE_UNUSED] = 0xFF;
}

static void put_ecc(uint8_t *at, uint32_t code, enum ecc_mode mode)
{
    if (mode == ECC_SWAPPED)
        put_be16(at, code);
    else
        put_le16(at, code);
    at[2] = (uint8_t)(code >> 16);
}

void records_seal(struct record *records, size_t count, uint16_t address_field, enum ecc_mode mode)
{
    for (struct record *record = records; record < records + count; record++) {
        uint32_t codes[1][2] = {{ECC_OF_BLANK, ECC_OF_BLANK}};
        if (mode != ECC_OFF)
            ecc_of_sectors(record->data, sizeof *record, 1, codes);
        memset(record->spare, 0xFF, SPARE_SIZE);
        put_be16(record->spare + SPARE_ADDRESS_1, address_field);
        put_be16(record->spare + SPARE_ADDRESS_2, address_field);
        put_ecc(record->spare + SPARE_ECC_1, codes[0][0], mode);
        put_ecc(record->spare + SPARE_ECC_2, codes[0][1], mode);
    }
}

bool record_is_clean(const struct record *record, enum ecc_mode mode)
{
    return mode == ECC_OFF ||
           (ecc_of_chunk(record->data) == spare_ecc(record->spare, 0, mode) &&
            ecc_of_chunk(record->data + CHUNK_SIZE) == spare_ecc(record->spare, 1, mode));
}

/* Whether the spare has that mark of doubt, allowing for two flipped bits. */
static bool has_doubt(const uint8_t *spare, uint16_t doubt)
{
    uint16_t mark = get_be16(spare + SPARE_DOUBT);
    return mark != UINT16_MAX && count_ones(mark ^ doubt) <= 2;
}

static enum health correct_record(struct record *record, const uint32_t codes[2],
                                  enum ecc_mode mode)
{
    bool failed = false;
    unsigned corrected = 0;
    for (size_t half = 0; half < 2; half++) {
        uint32_t syndrome = codes[half] ^ spare_ecc(record->spare, half, mode);
        if (!syndrome)
            continue;
        failed |= ecc_correct(record->data + half * CHUNK_SIZE, syndrome) == ECC_FAILED;
        corrected++;
    }

    if (failed)
        return HEALTH_UNREADABLE;
    if (corrected == 0)
        return HEALTH_GOOD;
    return corrected == 1 ? HEALTH_CORRECTED : HEALTH_CORRECTED_TWICE;
}

static bool is_unprogrammed(const uint8_t *spare)
{
    return spare_ecc(spare, 0, ECC_ON) == ECC_OF_BLANK &&
           spare_ecc(spare, 1, ECC_ON) == ECC_OF_BLANK && !spare_is_written(spare);
}

enum health record_decode(struct record *record, const uint32_t codes[2], enum ecc_mode mode)
{
    const uint8_t *spare = record->spare;
    bool invalid = spare_data_is_invalid(spare);
    if (is_unprogrammed(spare) || has_doubt(spare, DOUBT_UNWRITTEN)) {
        bool never_read = invalid && !has_doubt(spare, DOUBT_UNWRITTEN);
        return is_filled(record->data, SECTOR_SIZE, 0xFF) && !never_read ? HEALTH_UNWRITTEN
                                                                         : HEALTH_UNREADABLE;
    }

    enum health health = mode == ECC_OFF ? HEALTH_GOOD : correct_record(record, codes, mode);
    if (invalid) {
        /* Only the ECC can show that the status was zeroed by mistake. */
        bool is_borne_out = mode != ECC_OFF && health_is_sure(health);
        return is_borne_out && spare_is_zeroed_by_driver(spare) ? HEALTH_SUSPECT
                                                                : HEALTH_UNREADABLE;
    }
    return has_doubt(spare, DOUBT_SUSPECT) ? MAX(health, HEALTH_SUSPECT) : health;
}

/* Whether STORED, once corrected, has these bytes. If not, they came from another copy. */
static bool reads_as(struct record stored, const uint8_t *data, enum ecc_mode mode)
{
    uint32_t codes[1][2];
    ecc_of_sectors(stored.data, sizeof stored, 1, codes);
    record_decode(&stored, codes[0], mode);
    return memcmp(stored.data, data, SECTOR_SIZE) == 0;
}

void spare_mark_suspect(uint8_t *spare)
{
    /* A zeroed spare makes its sector suspect already. With the mark it would be unreadable. */
    if (!spare_is_zeroed_by_driver(spare))
        put_be16(spare + SPARE_DOUBT, DOUBT_SUSPECT);
}

void record_carry(struct record *record, enum health health, const struct record *stored,
                  uint16_t address_field, enum ecc_mode mode)
{
    records_seal(record, 1, address_field, mode);
    if (health == HEALTH_GOOD || health == HEALTH_UNMAPPED)
        return;

    /* The stored bytes and codes are kept, so that the ECC goes on showing what it showed. */
    if (stored && reads_as(*stored, record->data, mode)) {
        memcpy(record->data, stored->data, SECTOR_SIZE);
        for (size_t half = 0; half < 2; half++)
            put_ecc(record->spare + spare_ecc_offset(half), spare_ecc(stored->spare, half, mode),
                    mode);
    }

    if (health_is_lost_in_file(health))
        record->spare[SPARE_DATA_STATUS] = STATUS_BAD;
    if (health == HEALTH_UNWRITTEN)
        put_be16(record->spare + SPARE_DOUBT, DOUBT_UNWRITTEN);
    if (health_is_doubtful(health))
        spare_mark_suspect(record->spare);
}
