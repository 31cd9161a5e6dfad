#include "unit.h"

#include "identity/capture.h"
#include "identity/identify.h"

static struct identity specimen(void)
{
    return (struct identity){.model = "Odd; \"quoted\" model",
                             .serial = "SN 42",
                             .firmware = "1.0",
                             .chs = {.cylinders = 980, .heads = 16, .sectors = 32},
                             .sectors = 501760,
                             .write_protect = true};
}

static void assert_is_specimen(const struct identity *found)
{
    struct identity meant = specimen();
    assert_string_equal(found->model, meant.model);
    assert_string_equal(found->serial, meant.serial);
    assert_string_equal(found->firmware, meant.firmware);
    assert_memory_equal(&found->chs, &meant.chs, sizeof meant.chs);
    assert_int_equal(found->sectors, meant.sectors);
    assert_true(found->write_protect);
}

TEST(a_card_file_gives_back_its_identity)
{
    AUTO_FREE struct text file = {0};
    struct identity written = specimen();
    identity_format(&written, &file);

    struct identity read = {0};
    struct error err;
    assert_true(identity_parse(text_string(&file), &read, &err));
    assert_is_specimen(&read);
}

TEST(a_hexadecimal_capture_may_end_with_a_bare_offset)
{
    struct identity written = specimen();
    uint8_t block[SECTOR_SIZE];
    identify_encode(&written, block);

    AUTO_FREE struct text dump = {0};
    for (size_t at = 0; at < sizeof block; at++) {
        if (at % 16 == 0)
            text_printf(&dump, "\n%08zx:", at);
        text_printf(&dump, " %02x", block[at]);
    }
    text_printf(&dump, "\n%08zx:", sizeof block);

    struct identity read = {0};
    struct error err;
    assert_true(capture_import((const uint8_t *)text_string(&dump), dump.count, &read, &err));
    assert_is_specimen(&read);
}

TEST(every_profile_is_found_by_its_name_and_holds_its_standard_format)
{
    struct profile listed;
    size_t count = 0;
    for (; profile_at(count, &listed); count++) {
        struct profile found;
        struct volume_layout layout;
        struct error err;
        assert_true(profile_find(listed.name, &found, &err));
        assert_int_equal(found.sectors, listed.sectors);
        assert_true(profile_standard_layout(&found, 0, &layout));
        assert_true(volume_end(&layout) <= found.sectors);
    }
    assert_true(count > FAMILY_COUNT);
}

TEST_GROUP(identity, cmocka_unit_test(a_card_file_gives_back_its_identity),
           cmocka_unit_test(a_hexadecimal_capture_may_end_with_a_bare_offset),
           cmocka_unit_test(every_profile_is_found_by_its_name_and_holds_its_standard_format));
