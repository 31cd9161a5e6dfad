#include "unit.h"

#include "check/check.h"

static void damage_is_traced_to_a_files_bytes_or_an_area(void **state)
{
    struct fixture *fixture = *state;
    AUTO(check_result_free) struct check_result checked = {0};
    struct fat_layout layout = fixture_format(fixture, 12, 200);
    uint8_t content[1300];
    fixture_file(fixture, &layout, 0, "A       BIN", 50, content, sizeof content);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    fixture_flip(fixture, fat_cluster_sector(&layout, 52), 0, 3);
    fixture_flip(fixture, layout.fat_start, 400, 1);
    assert_true(fixture_open(fixture));
    assert_true(check_card(&fixture->opened, &checked, NULL, &fixture->err));
    assert_int_equal(checked.places.count, 2);
    const struct damage_place *in_fat = checked.places.items, *in_file = in_fat + 1;
    assert_string_equal(in_fat->area, "FAT");
    assert_int_equal(in_fat->where.health, HEALTH_CORRECTED);
    assert_string_equal(in_file->node->name, "A.BIN");
    assert_int_equal(in_file->offset, 1024);
    assert_int_equal(in_file->length, 276);
    assert_int_equal(checked_health(&checked, layout.data_start, 200), HEALTH_UNREADABLE);
}

TEST_GROUP(check, FIXTURE_TEST(damage_is_traced_to_a_files_bytes_or_an_area));
