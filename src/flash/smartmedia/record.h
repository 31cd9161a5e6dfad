/* A record is a sector with its 16 spare bytes. docs/formats.md has their layout.
 *
 * The spare holds the block's logical address twice, an ECC for each half of the sector, and two
 * status bytes that mark the data invalid or the block bad. Its first four bytes are reserved, and
 * other systems ignore them. ssmfs uses them for a sector's doubt, and for the marks that let it
 * recognise its own interrupted writes. */
#pragma once

#include "flash/flash.h"
#include "flash/smartmedia/ecc.h"

enum { SPARE_SIZE = 16 };

/* Offsets in the spare. */
enum {
    SPARE_DOUBT = 0,   /* two reserved bytes: see record_carry */
    SPARE_UNUSED = 2,  /* a reserved byte: see spare_mark_invalid */
    SPARE_LEAVING = 3, /* a reserved byte: see leaving_mark */
    SPARE_DATA_STATUS = 4,
    SPARE_BLOCK_STATUS = 5,
    SPARE_ADDRESS_1 = 6,
    SPARE_ECC_2 = 8,
    SPARE_ADDRESS_2 = 11,
    SPARE_ECC_1 = 13,
};

enum { STATUS_BAD = 0x00, CIS_ADDRESS_FIELD = 0x0000 };

/* A leaving mark is programmed into a block's last spare just before its replacement is written.
 * The format has no sequence numbers, so nothing else could tell an interrupted update from any
 * other pair of rivals. It is a single bit, which readers take for noise, and it goes when the
 * block is erased. Successive blocks take turns with three bits, so that their order is known if a
 * crash leaves two marked. */
enum { LEAVING_MARKS = 3 };

static inline uint8_t leaving_mark(unsigned turn)
{
    return (uint8_t) ~(1U << turn);
}

/* A newly mapped block has no predecessor to carry a leaving mark. It gets this mark, in the same
 * place, until it is written. The first of a series keeps it until all of them are. */
enum { ARRIVING_MARK = 0xF7 };

/* The turn of the leaving mark in a block's last spare, or -1 if it has none. */
static inline int spare_leaving_turn(const uint8_t *spare)
{
    for (unsigned turn = 0; turn < LEAVING_MARKS; turn++)
        if (spare[SPARE_LEAVING] == leaving_mark(turn))
            return (int)turn;
    return -1;
}

static inline bool spare_is_arriving(const uint8_t *spare)
{
    return spare[SPARE_LEAVING] == ARRIVING_MARK;
}

static inline bool spare_has_our_mark(const uint8_t *spare)
{
    return spare_leaving_turn(spare) >= 0 || spare_is_arriving(spare);
}

/* The sizes of a record and of a host's page are both multiples of this. So if a host drops the
 * start of a record, it drops at least so many bytes. */
enum { SHORTEST_TEAR = 16 };

struct record {
    uint8_t data[SECTOR_SIZE];
    uint8_t spare[SPARE_SIZE];
};

static inline bool spare_is_erased(const uint8_t *spare)
{
    return is_filled(spare, SPARE_SIZE, 0xFF);
}

/* One zero bit in the status is noise, and two mark the block. */
static inline bool spare_block_is_bad(const uint8_t *spare)
{
    return spare[SPARE_BLOCK_STATUS] != 0xFF && count_ones(spare[SPARE_BLOCK_STATUS]) <= 6;
}

/* It takes four zero bits in the status to mark the data. */
static inline bool spare_data_is_invalid(const uint8_t *spare)
{
    return spare[SPARE_DATA_STATUS] != 0xFF && count_ones(spare[SPARE_DATA_STATUS]) <= 4;
}

/* Whether an address was ever programmed here, allowing for a few flipped bits. */
bool spare_is_written(const uint8_t *spare);

/* Linux's ums-alauda driver builds a newly mapped block in a buffer of zeros, and fills in only the
 * addresses and the codes. So the first six bytes of each spare are zeros, which by the format mark
 * the data invalid and the block bad. A device that means those marks leaves the reserved bytes
 * alone, or else zeroes the addresses too. */
bool spare_is_zeroed_by_driver(const uint8_t *spare);

/* Makes the sector read as unreadable, even if its spare was zeroed in that way. */
void spare_mark_invalid(uint8_t *spare);

/* The address field for a logical block's INDEX within its zone. */
uint16_t address_encode(uint32_t index);

/* The block index in a field with the right prefix and parity, else -1. */
int address_decode(uint16_t field);

/* The index on which both copies agree, else -1. */
int spare_address(const uint8_t *spare);

static inline size_t spare_ecc_offset(size_t half)
{
    return half ? SPARE_ECC_2 : SPARE_ECC_1;
}

/* The stored code of the first or second HALF of the sector. */
static inline uint32_t spare_ecc(const uint8_t *spare, size_t half, enum ecc_mode mode)
{
    const uint8_t *code = spare + spare_ecc_offset(half);
    return (mode == ECC_SWAPPED ? get_be16(code) : get_le16(code)) | (uint32_t)code[2] << 16;
}

/* Gives each record a fresh spare: good status, the address field, and the ECC of its data. */
void records_seal(struct record *records, size_t count, uint16_t address_field, enum ecc_mode mode);

/* Makes the sector read as suspect, while other systems still take it for good. */
void spare_mark_suspect(uint8_t *spare);

/* The one rule for moving a sector, which block updates, tidying, repair and convert all follow:
 * only a good one gets a fresh spare and no more. Any other keeps its bytes and codes as STORED, if
 * that is not NULL, and its doubt in a mark. RECORD comes with the best bytes. */
void record_carry(struct record *record, enum health health, const struct record *stored,
                  uint16_t address_field, enum ecc_mode mode);

/* Corrects the record in place, and judges it by its own spare. CODES are those of its data. */
enum health record_decode(struct record *record, const uint32_t codes[2], enum ecc_mode mode);

static inline bool records_share_codes(const struct record *a, const struct record *b)
{
    return spare_ecc(a->spare, 0, ECC_ON) == spare_ecc(b->spare, 0, ECC_ON) &&
           spare_ecc(a->spare, 1, ECC_ON) == spare_ecc(b->spare, 1, ECC_ON);
}

/* Whether both halves match their ECC with no correction. */
bool record_is_clean(const struct record *record, enum ecc_mode mode);

/* Whether it is clean and also has both copies of its address. A torn write of zeros can pass the
 * ECC alone. */
static inline bool record_is_finished(const struct record *record, enum ecc_mode mode)
{
    return spare_address(record->spare) >= 0 && record_is_clean(record, mode);
}
