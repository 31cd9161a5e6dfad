#include "flash/smartmedia/record.h"

bool spare_is_written(const uint8_t *spare)
{
    /* Every address has at least four zero bits in each copy. */
    uint32_t both =
        (uint32_t)get_be16(spare + SPARE_ADDRESS_1) << 16 | get_be16(spare + SPARE_ADDRESS_2);
    uint32_t zeros = ~both;
    for (int i = 0; i < 3; i++)
        zeros &= zeros - 1;
    return zeros != 0;
}

uint16_t address_encode(uint32_t index)
{
    uint32_t field = 0x1000 | index << 1;
    return (uint16_t)(field | (count_ones(field) & 1));
}

int address_decode(uint16_t field)
{
    return field >> 11 == 2 && !__builtin_parity(field) ? field >> 1 & 0x3FF : -1;
}

int spare_address(const uint8_t *spare)
{
    uint16_t field = get_be16(spare + SPARE_ADDRESS_1);
    return field == get_be16(spare + SPARE_ADDRESS_2) ? address_decode(field) : -1;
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
