#include "unit.h"

#include "flash/smartmedia/record.h"

#include "flash/smartmedia/ecc_kernel.h"
#include "identity/cis.h"

/* Straight from the definition, one bit at a time. */
static uint32_t reference(const uint8_t *chunk)
{
    uint32_t code = 0;
    for (unsigned index = 0; index < CHUNK_SIZE; index++)
        for (unsigned bit = 0; bit < 8; bit++) {
            for (unsigned k = 0; k < 8 && chunk[index] >> bit & 1; k++)
                code ^= 1U << (2 * k + (index >> k & 1));
            for (unsigned k = 0; k < 3 && chunk[index] >> bit & 1; k++)
                code ^= 1U << (18 + 2 * k + (bit >> k & 1));
        }
    return code ^ 0xFFFFFF;
}

/* As the documents print it: the first stored byte first. */
static uint32_t printed(const uint8_t *chunk)
{
    return __builtin_bswap32(ecc_of_chunk(chunk)) >> 8;
}

TEST(published_vectors)
{
    static const struct {
        size_t offset;
        const char *bytes;
        uint32_t code;
    } vectors[] = {
        {.offset = 0, .bytes = "", .code = 0xFFFFFF},
        {.offset = 0, .bytes = "\xF8\xFF\xFF", .code = 0xAAAA97},
        {.offset = 0, .bytes = "ABCDEFGHIJKLMNOPQRSTUVWXYZ\r\n", .code = 0x56AA67},
        {.offset = 0, .bytes = "123456789", .code = 0xA5AAA7},
        {.offset = 0, .bytes = "\1", .code = 0xAAAAAB},
        {.offset = 1, .bytes = "\1", .code = 0xA9AAAB},
        {.offset = 16, .bytes = "\1", .code = 0xAAA9AB},
        {.offset = 0x5A, .bytes = "\x08", .code = 0x669997},
        {.offset = 255, .bytes = "\x80", .code = 0x555557},
    };
    uint8_t chunk[CHUNK_SIZE];
    for (size_t i = 0; i < COUNT_OF(vectors); i++) {
        memset(chunk, 0, sizeof chunk);
        memcpy(chunk + vectors[i].offset, vectors[i].bytes, strlen(vectors[i].bytes));
        assert_int_equal(printed(chunk), vectors[i].code);
    }
    memset(chunk, 0xFF, sizeof chunk);
    assert_int_equal(printed(chunk), 0xFFFFFF);
    for (size_t i = 0; i < sizeof chunk; i++)
        chunk[i] = (uint8_t)i;
    assert_int_equal(printed(chunk), 0xFFFFFF);
}

TEST(cis_vectors)
{
    struct identity identities[] = {{.cis_size = 0},
                                    {.maker = "OLYMPUS", .product = "PAN ", .version = "1.0"},
                                    {.maker = "OLYMPUS", .product = "PAN ", .version = "2.0"}};
    const uint32_t codes[] = {0x0CCCC3, 0xAAAA57, 0xAAAA5B};
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        uint8_t sector[SECTOR_SIZE];
        struct error err;
        assert_true(cis_sector_encode(&identities[i], sector, &err));
        assert_int_equal(printed(sector), codes[i]);
    }
}

TEST(every_kernel_agrees_with_the_definition)
{
    enum { SECTORS = 37, STRIDE = 529 }; /* odd, to try every alignment */
    uint8_t bytes[SECTORS * STRIDE];
    uint32_t codes[SECTORS][2];
    uint64_t seed = 1;
    for (unsigned round = 0; round < 2 * CHUNK_SIZE * 8 / SECTORS + 20; round++) {
        fill_randomly(bytes, sizeof bytes, &seed);
        /* The code is linear, so the single bits prove the rest. */
        for (unsigned i = 0; i < SECTORS && round * SECTORS + i < SECTOR_SIZE * 8; i++)
            flip_bit(memset(bytes + (size_t)i * STRIDE, 0, SECTOR_SIZE), round * SECTORS + i);
        for (size_t k = 0; ecc_kernel_at(k); k++) {
            if (!ecc_kernel_at(k)->is_supported())
                continue;
            ecc_kernel_at(k)->run(bytes, STRIDE, SECTORS, codes);
            for (size_t i = 0; i < 2 * (size_t)SECTORS; i++)
                assert_int_equal(codes[i / 2][i % 2],
                                 reference(bytes + i / 2 * STRIDE + i % 2 * CHUNK_SIZE));
        }
    }
}

TEST(every_single_bit_error_is_corrected)
{
    uint8_t chunk[CHUNK_SIZE], good[CHUNK_SIZE];
    uint64_t seed = 2;
    fill_randomly(good, sizeof good, &seed);
    uint32_t code = ecc_of_chunk(good);
    for (unsigned bit = 0; bit < 8 * CHUNK_SIZE + 24; bit++) {
        bool in_data = bit < 8 * CHUNK_SIZE;
        memcpy(chunk, good, sizeof chunk);
        if (in_data)
            flip_bit(chunk, bit);
        uint32_t stored = in_data ? code : code ^ 1U << (bit - 8 * CHUNK_SIZE);
        assert_int_equal(ecc_correct(chunk, stored ^ ecc_of_chunk(chunk)),
                         in_data ? ECC_CORRECTED : ECC_CODE_WRONG);
        assert_memory_equal(chunk, good, sizeof good);
    }
}

TEST(double_errors_are_detected)
{
    uint8_t word[CHUNK_SIZE + 4] = {0};
    uint64_t seed = 3;
    for (int round = 0; round < 50000; round++) {
        fill_randomly(word, 16, &seed);
        put_le32(word + CHUNK_SIZE, ecc_of_chunk(word));
        unsigned bits = 8 * (CHUNK_SIZE + 3), first = next_random(&seed) % bits;
        flip_bit(word, first);
        flip_bit(word, (first + 1 + next_random(&seed) % (bits - 1)) % bits);
        assert_int_equal(ecc_judge(get_le32(word + CHUNK_SIZE) ^ ecc_of_chunk(word)), ECC_FAILED);
    }
}

TEST(addresses_and_status_bytes)
{
    static const uint16_t known[][2] = {{0, 0x1001},   {1, 0x1002},   {3, 0x1007},
                                        {127, 0x10FE}, {128, 0x1100}, {999, 0x17CF}};
    for (size_t i = 0; i < COUNT_OF(known); i++)
        assert_int_equal(address_encode(known[i][0]), known[i][1]);
    for (uint32_t index = 0; index < 1024; index++) {
        assert_int_equal(address_decode(address_encode(index)), index);
        assert_int_equal(address_decode((uint16_t)(address_encode(index) ^ 1U << index % 16)), -1);
    }
    for (unsigned value = 0; value <= UINT8_MAX; value++) {
        uint8_t spare[SPARE_SIZE] = {
            [SPARE_DATA_STATUS] = (uint8_t)value, [SPARE_BLOCK_STATUS] = (uint8_t)value};
        assert_int_equal(spare_block_is_bad(spare), 8 - count_ones(value) >= 2);
        assert_int_equal(spare_data_is_invalid(spare), 8 - count_ones(value) >= 4);
    }
}

TEST_GROUP(smartmedia_ecc, cmocka_unit_test(published_vectors), cmocka_unit_test(cis_vectors),
           cmocka_unit_test(every_kernel_agrees_with_the_definition),
           cmocka_unit_test(every_single_bit_error_is_corrected),
           cmocka_unit_test(double_errors_are_detected),
           cmocka_unit_test(addresses_and_status_bytes));
