/* The flash interface: what it asks of a mapping, and a SmartMedia dump as seen through it. */
#include "unit.h"

enum { RECORD = 528, BLOCK = 16 * RECORD, DUMP = 512 * BLOCK };

struct chip {
    uint8_t *bytes;
    struct memory_image memory;
    struct flash *flash;
};

static void chip_close(struct chip *chip)
{
    flash_close(&chip->flash);
    free(chip->bytes);
}

/* Logical blocks 0 to 3 are in physical blocks 1 to 4. */
static void chip_make(struct chip *chip, struct fixture *fixture)
{
    uint8_t data[64 * SECTOR_SIZE];
    uint64_t seed = 3;
    fill_randomly(data, sizeof data, &seed);
    fixture_write(fixture, 0, data, fixture->file.size = sizeof data);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    chip->bytes = allocate(DUMP, 1, &fixture->err);
    assert_true(store_read(&fixture->file, 0, chip->bytes, DUMP, &fixture->err));
}

static void chip_open(struct chip *chip, struct span unread)
{
    struct error err;
    chip->memory = memory_image(chip->bytes, DUMP, unread);
    struct flash_request request = {
        .image = &chip->memory.image, .format = "auto", .volume_end = disk_claimed_end};
    assert_true(flash_open(&chip->flash, &request, &err));
    assert_string_equal(flash_format(chip->flash), "raw");
}

static enum health health_of(const struct chip *chip, uint64_t sector)
{
    uint8_t data[SECTOR_SIZE];
    enum health health;
    struct error err;
    assert_true(disk_read(&chip->flash->disk, sector, 1, data, &health, &err));
    return health;
}

static void blocks_have_roles_and_older_copies_can_be_chosen(void **state)
{
    AUTO(chip_close) struct chip chip = {0};
    chip_make(&chip, *state);
    memcpy(chip.bytes + 9 * BLOCK, chip.bytes + 2 * BLOCK, BLOCK);
    chip.bytes[20 * BLOCK + 517] = 0;
    chip_open(&chip, (struct span){0});
    const struct block *blocks = chip.flash->blocks;
    assert_int_equal(blocks[0].role, BLOCK_CIS);
    assert_int_equal(blocks[20].role, BLOCK_BAD);
    assert_int_equal(flash_count_role(chip.flash, BLOCK_USED), 4);
    assert_int_equal(chip.flash->map[1], 2);
    assert_int_equal(blocks[chip.flash->copies[1]].next_copy, 9);
    flash_choose(chip.flash, 9);
    assert_int_equal(chip.flash->map[1], 9);
    assert_true(block_is_stale(&blocks[2]));
    assert_int_equal(health_of(&chip, 16), HEALTH_GOOD);
    assert_int_equal(health_of(&chip, 64), HEALTH_UNMAPPED);
}

static void bytes_never_read_make_their_sector_unreadable(void **state)
{
    AUTO(chip_close) struct chip chip = {0};
    chip_make(&chip, *state);
    chip_open(&chip, (struct span){.offset = 2 * BLOCK + 515, .length = 1});
    assert_int_equal(health_of(&chip, 16), HEALTH_UNREADABLE);
    assert_int_equal(health_of(&chip, 17), HEALTH_GOOD);
}

static void a_block_never_read_is_lost_and_not_blank(void **state)
{
    AUTO(chip_close) struct chip chip = {0};
    chip_make(&chip, *state);
    chip_open(&chip, (struct span){.offset = 2 * BLOCK, .length = BLOCK});
    assert_int_equal(chip.flash->blocks[2].role, BLOCK_LOST);
    assert_int_equal(health_of(&chip, 16), HEALTH_MISSING);
}

/* Every byte of a physical block is its number. */
static bool read_numbered_block(const struct flash *flash, uint32_t block, uint32_t page,
                                size_t count, uint8_t *data, enum health *health, struct error *err)
{
    (void)flash;
    (void)page;
    (void)err;
    memset(data, (int)block, count * SECTOR_SIZE);
    memset(health, HEALTH_GOOD, count);
    return true;
}

static void diagnose_nothing(const struct flash *flash, struct findings *findings)
{
    (void)flash;
    (void)findings;
}

static const struct flash_ops least_ops = {.read_block = read_numbered_block,
                                           .diagnose = diagnose_nothing};

static struct flash *with_required_fields(void)
{
    struct flash *flash;
    struct error err;
    assert_non_null(flash_create(&flash, sizeof *flash, &least_ops, &err));
    flash->format = "least";
    flash->block_sectors = 2;
    flash->block_count = 6;
    flash->disk.sectors = 8;
    return flash;
}

TEST(a_mapping_needs_only_the_required_fields)
{
    AUTO(flash_close) struct flash *flash = with_required_fields();
    struct error err;
    assert_true(flash_make_map(flash, &err));
    assert_int_equal(flash->zone_blocks, 6);
    assert_int_equal(flash->page_bytes, SECTOR_SIZE);
    assert_string_equal(flash_title(flash), "least");

    uint8_t data[2][SECTOR_SIZE];
    enum health health[2];
    flash_place_block(flash, 5, 1);
    assert_true(block_is_complete(flash, &flash->blocks[5]));
    assert_true(disk_read(&flash->disk, 3, 2, data[0], health, &err));
    assert_true(is_filled(data[0], SECTOR_SIZE, 5));
    assert_int_equal(health[0], HEALTH_GOOD);
    assert_int_equal(health[1], HEALTH_UNMAPPED);
}

static void assert_refused_for(struct flash flash, const char *field)
{
    struct error err;
    assert_false(flash_make_map(&flash, &err));
    assert_int_equal(err.code, ENOSYS);
    assert_non_null(strstr(err.text, field));
}

TEST(a_required_field_that_is_not_set_is_named)
{
    AUTO(flash_close) struct flash *whole = with_required_fields();
    struct flash flash = *whole;
    flash.format = NULL;
    assert_refused_for(flash, "`format`");

    flash = *whole;
    flash.block_sectors = 0;
    assert_refused_for(flash, "`block_sectors`");
    flash.block_sectors = MAX_BLOCK_SECTORS + 1;
    assert_refused_for(flash, "`block_sectors`");

    flash = *whole;
    flash.block_count = 0;
    assert_refused_for(flash, "`block_count`");

    flash = *whole;
    flash.disk.sectors = 0;
    assert_refused_for(flash, "`disk.sectors`");

    flash = *whole;
    flash.ops = &(struct flash_ops){.diagnose = diagnose_nothing};
    assert_refused_for(flash, "`read_block`");
    flash.ops = &(struct flash_ops){.read_block = read_numbered_block};
    assert_refused_for(flash, "`diagnose`");
}

TEST_GROUP(flash, cmocka_unit_test(a_mapping_needs_only_the_required_fields),
           cmocka_unit_test(a_required_field_that_is_not_set_is_named),
           FIXTURE_TEST(blocks_have_roles_and_older_copies_can_be_chosen),
           FIXTURE_TEST(bytes_never_read_make_their_sector_unreadable),
           FIXTURE_TEST(a_block_never_read_is_lost_and_not_blank));
