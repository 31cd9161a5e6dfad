#include "unit.h"

#include "disk/overlay.h"

TEST(bytes_never_read_make_their_sectors_unreadable)
{
    uint8_t bytes[4 * SECTOR_SIZE] = {0}, data[5 * SECTOR_SIZE];
    struct memory_image memory =
        memory_image(bytes, sizeof bytes, (struct span){.offset = 1023, .length = 2});
    struct plain_disk plain;
    enum health health[5];
    const enum health expected[] = {HEALTH_GOOD, HEALTH_UNREADABLE, HEALTH_UNREADABLE, HEALTH_GOOD,
                                    HEALTH_MISSING};
    struct error err;
    plain_disk_init(&plain, &memory.image);
    assert_true(disk_read(&plain.disk, 0, 5, data, health, &err));
    assert_memory_equal(health, expected, sizeof expected);
}

TEST(content_follows_its_runs_at_any_offset)
{
    enum { UNIT = 4 * SECTOR_SIZE };
    static uint8_t bytes[SECTOR_SIZE + 12 * UNIT], expected[9 * UNIT], read[sizeof expected];
    struct memory_image memory = memory_image(bytes, sizeof bytes, (struct span){0});
    struct plain_disk plain;
    AUTO(content_free) struct content content = {.disk = &plain.disk, .origin = 1, .step_shift = 2};
    struct error err;
    uint64_t seed = 2;
    fill_randomly(bytes, sizeof bytes, &seed);
    plain_disk_init(&plain, &memory.image);
    assert_true(runs_append(&content.runs, 7, 5, &err) && runs_append(&content.runs, 0, 3, &err));
    memcpy(expected, bytes + SECTOR_SIZE + 7 * UNIT, 5 * UNIT);
    memcpy(expected + 5 * UNIT, bytes + SECTOR_SIZE, 3 * UNIT);
    for (int round = 0; round < 2000; round++) {
        size_t offset = next_random(&seed) % sizeof read & (round % 2 ? ~511U : ~0U);
        size_t size = 1 + next_random(&seed) % (sizeof read - offset);
        enum health worst = HEALTH_GOOD;
        assert_true(content_read(&content, offset, size, read, &worst, &err));
        assert_memory_equal(read, expected + offset, size);
        assert_int_equal(worst, offset + size > 8 * UNIT ? HEALTH_MISSING : HEALTH_GOOD);
    }
}

TEST(zones_guard_an_overlay_that_leaves_the_disk_below_alone)
{
    uint8_t bytes[4 * SECTOR_SIZE] = {0}, sector[SECTOR_SIZE] = {7};
    struct memory_image memory = memory_image(bytes, sizeof bytes, (struct span){0});
    AUTO(overlay_close) struct overlay overlay = {0};
    struct protection_zones zones = {0};
    struct plain_disk plain;
    struct guard guard;
    enum health health;
    struct error err;
    plain_disk_init(&plain, &memory.image);
    assert_true(overlay_open(&overlay, &plain.disk, 4, &err) &&
                zones_add(&zones, "hidden:2", &err));
    guard_init(&guard, &overlay.disk, &zones);
    assert_false(disk_write(&plain.disk, 1, 1, sector, &err));
    assert_false(disk_write(&guard.disk, 2, 1, sector, &err));
    assert_false(disk_read(&guard.disk, 2, 1, sector, &health, &err));
    assert_true(disk_write(&guard.disk, 1, 1, sector, &err));
    assert_true(disk_read(&guard.disk, 1, 1, memset(sector, 0, sizeof sector), &health, &err));
    assert_int_equal(sector[0], 7);
    assert_int_equal(bytes[SECTOR_SIZE], 0);
}

TEST_GROUP(disk, cmocka_unit_test(bytes_never_read_make_their_sectors_unreadable),
           cmocka_unit_test(content_follows_its_runs_at_any_offset),
           cmocka_unit_test(zones_guard_an_overlay_that_leaves_the_disk_below_alone));
