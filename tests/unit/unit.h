/* What the unit tests share. */
#ifndef SSMFS_TESTS_UNIT_UNIT_H
#define SSMFS_TESTS_UNIT_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#undef fail /* base/error.h has its own */
#include "card/open.h"

struct test_group {
    const char *name;
    const struct CMUnitTest *tests;
    size_t count;
};

#define TEST_GROUP(name, ...)                                                                      \
    static const struct CMUnitTest tests[] = {__VA_ARGS__};                                        \
    const struct test_group name##_tests = {#name, tests, COUNT_OF(tests)}
#define TEST(name) static void name(void **state __attribute__((unused)))

extern const struct test_group api_tests, base_tests, ecc_tests, card_tests, fat_tests, names_tests,
    vote_tests;

/* Seeded by the caller, so that every failure replays. */
static inline uint32_t next_random(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (uint32_t)(*seed >> 33);
}

static inline void fill_randomly(uint8_t *bytes, size_t size, uint64_t *seed)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)next_random(seed);
}

static inline void flip_bit(uint8_t *bytes, unsigned bit)
{
    bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

/* fixture.c: an image in a nameless file, opened as the program would open it. */
struct fixture {
    struct store file;
    char path[32];
    struct opened opened;
    struct read_options options;
    struct error err;
};

/* For cmocka's setup and teardown. */
int fixture_create(void **state);
int fixture_destroy(void **state);
#define FIXTURE_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_create, fixture_destroy)

void fixture_write(struct fixture *fixture, uint64_t offset, const void *bytes, size_t size);

/* A blank plain volume of one-sector clusters at sector 0. */
struct fat_layout fixture_format(struct fixture *fixture, unsigned bits, uint32_t clusters);
void fixture_link(struct fixture *fixture, const struct fat_layout *layout, uint32_t cluster,
                  uint32_t value);
void fixture_entry(struct fixture *fixture, uint64_t sector, uint32_t slot, struct fat_entry entry);

/* Puts what has been written so far on a raw card, with logical block n in physical block n + 1. */
void fixture_put_on_nand(struct fixture *fixture, uint32_t megabytes, size_t header,
                         enum ecc_mode mode);

bool fixture_open(struct fixture *fixture);

/* Whether any finding of a full check holds TEXT. */
bool fixture_finds(struct fixture *fixture, const char *text);

#endif
