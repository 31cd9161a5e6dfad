/* What the unit tests share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#undef fail /* base/error.h has its own */
#include "card/open.h"
#include "fs/fat/format.h"
#include "fs/fat/volume.h"

struct test_group {
    const char *name;
    const struct CMUnitTest *tests;
    size_t count;
};

/* A file's tests are named after the folder that they test. The linker gathers them for main. */
#define TEST_GROUP(folder, ...)                                                                    \
    static const struct CMUnitTest tests[] = {__VA_ARGS__};                                        \
    static const struct test_group group = {                                                       \
        .name = #folder, .tests = tests, .count = COUNT_OF(tests)};                                \
    static const struct test_group *const listed __attribute__((used, section("test_groups"))) =   \
        &group

#define TEST(name) static void name(void **state __attribute__((unused)))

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

/* A file of random bytes in the root, in a row of clusters from FIRST. */
void fixture_file(struct fixture *fixture, const struct fat_layout *layout, uint32_t slot,
                  const char *name, uint32_t first, uint8_t *content, uint32_t size);

/* Puts what has been written so far on a raw card, with logical block n in physical block n + 1. */
void fixture_put_on_nand(struct fixture *fixture, uint32_t megabytes, size_t header,
                         enum ecc_mode mode);

/* Changes bits of a logical sector on such a card of 4 MB. */
void fixture_flip(struct fixture *fixture, uint64_t sector, size_t byte, uint8_t mask);

bool fixture_open(struct fixture *fixture);

/* Bytes in memory as an image, of which one range was never read. */
struct memory_image {
    struct image image;
    const uint8_t *bytes;
    struct span unread;
};

struct memory_image memory_image(const void *bytes, size_t size, struct span unread);

/* Whether any finding of a full check holds TEXT. */
bool fixture_finds(struct fixture *fixture, const char *text);
