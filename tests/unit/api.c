#include "unit.h"

#include "flash/smartmedia/record.h"

#include "ssmfs.h"

static int count_entry(const struct ssmfs_entry *entry, void *count)
{
    assert_string_equal(entry->name, "A.TXT");
    ++*(int *)count;
    return 0;
}

static void sectors_written_show_as_files_after_a_sync(void **state)
{
    struct fixture *fixture = *state;
    struct fat_layout layout = fixture_format(fixture, 12, 2000);
    uint8_t slots[SECTOR_SIZE] = {0}, data[SECTOR_SIZE] = "hello";
    struct ssmfs_error error;
    int count = 0;
    fixture_link(fixture, &layout, FIRST_CLUSTER, CLUSTER_END);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    fat_entry_encode(
        &(struct fat_entry){.name = "A       TXT", .cluster = FIRST_CLUSTER, .size = 5}, slots);

    ssmfs_card *card = ssmfs_open(fixture->path, SSMFS_READ_WRITE, "names=dos", &error);
    assert_non_null(card);
    assert_string_equal(ssmfs_describe(card)->container, "raw");
    assert_int_equal(ssmfs_write_sectors(card, layout.root_start, 1, slots, &error), 0);
    assert_int_equal(ssmfs_write_sectors(card, layout.data_start, 1, data, &error), 0);
    assert_int_equal(ssmfs_write_sectors(card, 8000, 1, data, &error), -1);
    assert_int_equal(ssmfs_list(card, "/", count_entry, &count, &error), -1);
    assert_int_equal(error.code, ESTALE);
    assert_int_equal(ssmfs_sync(card, &error), 0);
    assert_int_equal(ssmfs_list(card, "/", count_entry, &count, &error), 0);
    assert_int_equal(count, 1);
    assert_int_equal(ssmfs_read(card, "a.txt", 1, slots, 99, NULL, &error), 4);
    assert_memory_equal(slots, "ello", 4);
    assert_int_equal(ssmfs_close(card, &error), 0);
}

static void damage_is_health_or_else_an_error(void **state)
{
    struct fixture *fixture = *state;
    uint8_t data[2 * SECTOR_SIZE];
    enum ssmfs_health health[2];
    struct ssmfs_error error;
    fixture_format(fixture, 12, 2000);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    fixture_write(fixture, (16 + 100) * sizeof(struct record), "\3", 1);

    assert_null(ssmfs_open(fixture->path, SSMFS_READ_ONLY, "colour=red", &error));
    ssmfs_card *card = ssmfs_open(fixture->path, SSMFS_READ_ONLY, NULL, NULL);
    assert_int_equal(ssmfs_read_sectors(card, 99, 2, data, health, &error), 0);
    assert_int_equal(health[0], SSMFS_GOOD);
    assert_int_equal(health[1], SSMFS_UNREADABLE);
    assert_int_equal(ssmfs_read_sectors(card, 99, 2, data, NULL, &error), -1);
    assert_int_equal(error.code, EIO);
    assert_int_equal(ssmfs_write_sectors(card, 0, 1, data, &error), -1);
    assert_int_equal(error.code, EROFS);
    assert_int_equal(ssmfs_close(card, NULL), 0);
}

TEST_GROUP(api, FIXTURE_TEST(sectors_written_show_as_files_after_a_sync),
           FIXTURE_TEST(damage_is_health_or_else_an_error));
