/* FAT volumes with the faults and quirks that other systems leave. */
#include "unit.h"

#include "recover/recovery.h"

static const struct node *resolve(struct fixture *fixture, const char *path)
{
    const struct node *node = volume_resolve(fixture->opened.volume, path, &fixture->err);
    assert_non_null(node);
    return node;
}

static void impossible_folders_fail_alone(void **state)
{
    struct fixture *fixture = *state;
    struct fat_layout layout = fixture_format(fixture, 12, 100);
    fixture_entry(fixture, layout.root_start, 0,
                  (struct fat_entry){.name = "ZERO       ", .attributes = ATTRIBUTE_FOLDER});
    fixture_entry(
        fixture, layout.root_start, 1,
        (struct fat_entry){.name = "GOOD       ", .attributes = ATTRIBUTE_FOLDER, .cluster = 2});
    fixture_entry(
        fixture, layout.data_start, 0,
        (struct fat_entry){.name = "AGAIN      ", .attributes = ATTRIBUTE_FOLDER, .cluster = 2});
    fixture_link(fixture, &layout, 2, CLUSTER_END);
    assert_true(fixture_open(fixture));
    assert_true(folder_is_whole(resolve(fixture, "GOOD"), &fixture->err));
    assert_false(folder_is_whole(resolve(fixture, "ZERO"), &fixture->err));
    assert_false(folder_is_whole(resolve(fixture, "GOOD/AGAIN"), &fixture->err));
    assert_int_equal(fixture->err.code, EIO);
}

static void a_loop_is_cut_before_its_first_repeat(void **state)
{
    struct fixture *fixture = *state;
    for (uint32_t length = 1; length < 20; length++)
        for (uint32_t back = 0; back < length; back++) {
            struct fat_layout layout = fixture_format(fixture, 12, 100);
            for (uint32_t i = 0; i < length; i++)
                fixture_link(fixture, &layout, 2 + i, i + 1 < length ? 3 + i : 2 + back);
            fixture_entry(fixture, layout.root_start, 0,
                          (struct fat_entry){.name = "A       BIN",
                                             .cluster = 2,
                                             .size = (length + 1) * SECTOR_SIZE});
            assert_true(fixture_open(fixture));
            assert_int_equal(resolve(fixture, "A.BIN")->damage.fault, CHAIN_LOOP);
            assert_int_equal(chain_length(&resolve(fixture, "A.BIN")->chain), length);
        }
}

static void excess_clusters_and_a_short_image_are_clamped(void **state)
{
    struct fixture *fixture = *state;
    fixture_format(fixture, 12, 300);
    fixture_write(fixture, 19, "\x00\x04", 2);
    assert_true(fixture_open(fixture));
    assert_int_equal(fixture->opened.layout.grid.clusters, 339);
    assert_true(fixture_finds(fixture, "the rest are ignored"));
    assert_true(fixture_finds(fixture, "shorter than its volume"));
}

static void borderline_cluster_counts_are_read(void **state)
{
    static const uint32_t cases[][2] = {{12, 4084},  {12, 4085},  {12, 4087},  {16, 4085},
                                        {16, 4087},  {16, 65524}, {16, 65526}, {32, 65524},
                                        {32, 65526}, {32, 50}};
    struct fixture *fixture = *state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct fat_layout layout = fixture_format(fixture, cases[i][0], cases[i][1]);
        fixture_link(fixture, &layout, 3, 40);
        fixture_link(fixture, &layout, 40, CLUSTER_END);
        fixture_entry(fixture, layout.root_start, 0,
                      (struct fat_entry){.name = "A       BIN", .cluster = 3, .size = 1000});
        assert_true(fixture_open(fixture));
        assert_int_equal(fixture->opened.layout.fat_bits, cases[i][0]);
        assert_int_equal(chain_last(&resolve(fixture, "A.BIN")->chain), 40);
    }
}

TEST(borderline_cluster_counts_are_never_created)
{
    for (uint64_t megabytes = 4; megabytes < 5000; megabytes++)
        for (uint32_t alignment = 1; alignment <= 1024; alignment *= 32) {
            struct fat_layout layout;
            struct error err;
            assert_true(fat_layout_for_controller(
                megabytes * 2048, alignment,
                (struct chs){.cylinders = 1, .heads = 16, .sectors = 63}, &layout, &err));
            assert_int_equal(layout.bits, megabytes <= 2048 ? 16 : 32);
            assert_in_range(layout.clusters, layout.bits == 16 ? 4088 : 65527,
                            layout.bits == 16 ? 65523 : UINT32_MAX);
            assert_int_equal(layout.clusters, layout.clusters_claimed);
            assert_int_equal(layout.data_start % alignment, 0);
        }
}

static void write_long_name(struct fixture *fixture, uint64_t sector, uint32_t slot,
                            const char *text, uint8_t checksum)
{
    struct long_name name = {.length = strlen(text)};
    uint8_t slots[SLOT_SIZE];
    for (size_t i = 0; i < name.length; i++)
        name.code_units[i] = (uint8_t)text[i];
    long_name_encode(&name, checksum, slots);
    fixture_write(fixture, sector * SECTOR_SIZE + (uint64_t)slot * SLOT_SIZE, slots, sizeof slots);
}

static void names_are_shown_as_linux_shows_them(void **state)
{
    struct fixture *fixture = *state;
    uint64_t root = fixture_format(fixture, 12, 100).root_start;
    fixture_entry(fixture, root, 0, (struct fat_entry){.name = "\5B      TXT"});
    fixture_entry(fixture, root, 1,
                  (struct fat_entry){.name = "LOWER   TXT", .flags = FLAG_LOWER_BASE});
    write_long_name(fixture, root, 2, "wrong sum", 0);
    fixture_entry(fixture, root, 3, (struct fat_entry){.name = "WRONGS~1   "});
    write_long_name(fixture, root, 4, "../<b>\n",
                    short_name_checksum((const uint8_t *)"EVIL       "));
    fixture_entry(fixture, root, 5, (struct fat_entry){.name = "EVIL       "});
    write_long_name(fixture, root, 6, "..", short_name_checksum((const uint8_t *)"DOTS       "));
    fixture_entry(fixture, root, 7, (struct fat_entry){.name = "DOTS       "});
    fixture_entry(fixture, root, 8, (struct fat_entry){.name = "DOTS       "});
    assert_true(fixture_open(fixture));
    const char *const names[] = {"σB.TXT", "lower.TXT", "WRONGS~1", ".._<b>\n", "DOTS", "DOTS~8"};
    size_t slot = 0;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_string_equal(folder_next_child(fixture->opened.volume->root, &slot)->name, names[i]);
}

/* The fixture's volumes already have zero heads and no extended signature. */
static void a_sloppy_boot_sector_is_read(void **state)
{
    struct fixture *fixture = *state;
    struct fat_layout layout = fixture_format(fixture, 16, 5000);
    fixture_write(fixture, 510, "\0", 2);
    fixture_link(fixture, &layout, 0, 0x1234);
    fixture_link(fixture, &layout, 2, CLUSTER_END);
    fixture_entry(fixture, layout.root_start, 0,
                  (struct fat_entry){.name = "HIGH    BIN", .cluster = 0x70002, .size = 1});
    assert_true(fixture_open(fixture));
    assert_int_equal(chain_last(&resolve(fixture, "HIGH.BIN")->chain), 2);
    assert_true(fixture_finds(fixture, "55 AA"));
}

static void a_wrong_partition_type_is_read(void **state)
{
    struct fixture *fixture = *state;
    uint8_t boot[SECTOR_SIZE], mbr[SECTOR_SIZE];
    struct fat_layout layout = fixture_format(fixture, 12, 100);
    fat_boot_sector_encode(&layout, boot);
    mbr_make(&(struct partition){.type = 0x83, .start = 50, .sectors = layout.sectors},
             (struct chs){.cylinders = 1, .heads = 1, .sectors = 1}, mbr);
    fixture_write(fixture, 0, mbr, sizeof mbr);
    fixture_write(fixture, 50 * sizeof boot, boot, sizeof boot);
    assert_true(fixture_open(fixture));
    assert_true(fixture_finds(fixture, "type is 83"));
}

static void a_deleted_entry_beyond_the_volume_spoils_nothing(void **state)
{
    struct fixture *fixture = *state;
    AUTO(recovery_close) struct recovery recovery = {0};
    struct fat_layout layout = fixture_format(fixture, 12, 100);
    fixture_entry(fixture, layout.root_start, 0,
                  (struct fat_entry){.name = "\xE5UT     BIN", .cluster = 4000, .size = 9000});
    fixture_entry(fixture, layout.root_start, 1,
                  (struct fat_entry){.name = "\xE5N      BIN", .cluster = 5, .size = 5});
    fixture_write(fixture, fat_cluster_sector(&layout, 5) * SECTOR_SIZE, "hello", 5);
    assert_true(fixture_open(fixture));
    assert_true(recovery_run(&recovery, &fixture->opened, (struct recovery_options){.effort = 1},
                             &fixture->err));
    assert_int_equal(recovery.lost.count, 1);
    assert_int_equal(recovery.files.count, 1);
    assert_string_equal(recovery.files.items[0].digest.hex,
                        "2cf24dba5fb0a30e26e83b2ac5b9e29e1b161e5c1fa7425e73043362938b9824");
}

TEST(times_do_not_depend_on_tz)
{
    setenv("TZ", "JST-9", 1);
    tzset();
    assert_int_equal(file_time_seconds(dos_time_unpack(0x30217000), ZONE_UTC), 1072965600);
    assert_int_equal(file_time_seconds(dos_time_unpack(0x30217000), ZONE_PROCESS),
                     1072965600 - 9 * 3600);
    unsetenv("TZ");
    tzset();
}

TEST_GROUP(fat, FIXTURE_TEST(impossible_folders_fail_alone),
           FIXTURE_TEST(a_loop_is_cut_before_its_first_repeat),
           FIXTURE_TEST(excess_clusters_and_a_short_image_are_clamped),
           FIXTURE_TEST(borderline_cluster_counts_are_read),
           cmocka_unit_test(borderline_cluster_counts_are_never_created),
           FIXTURE_TEST(names_are_shown_as_linux_shows_them),
           FIXTURE_TEST(a_sloppy_boot_sector_is_read), FIXTURE_TEST(a_wrong_partition_type_is_read),
           FIXTURE_TEST(a_deleted_entry_beyond_the_volume_spoils_nothing),
           cmocka_unit_test(times_do_not_depend_on_tz));
