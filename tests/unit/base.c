#include "unit.h"

#include "base/parse.h"
#include "base/progress.h"

TEST(calendar_agrees_with_the_c_library)
{
    uint64_t seed = 4;
    for (int round = 0; round < 20000; round++) {
        time_t time = host_time((int64_t)next_random(&seed) * 3);
        struct tm expected, ours = clock_split(ZONE_UTC, time);
        gmtime_r(&time, &expected);
        assert_int_equal(timegm(&(struct tm){.tm_sec = ours.tm_sec,
                                             .tm_min = ours.tm_min,
                                             .tm_hour = ours.tm_hour,
                                             .tm_mday = ours.tm_mday,
                                             .tm_mon = ours.tm_mon,
                                             .tm_year = ours.tm_year}),
                         time);
        assert_int_equal(ours.tm_mday, expected.tm_mday);
        assert_int_equal(clock_join(ZONE_UTC, expected), time);
    }
}

TEST(stamps_are_clamped_to_what_fat_holds)
{
    assert_string_equal(
        time_iso(file_time_seconds(dos_time_unpack(dos_time_pack(ZONE_UTC, -5)), ZONE_UTC)).text,
        "1980-01-01T00:00:00Z");
    assert_string_equal(
        time_iso(file_time_seconds(dos_time_unpack(dos_time_pack(ZONE_UTC, INT64_MAX)), ZONE_UTC))
            .text,
        "2107-12-31T23:59:58Z");
    assert_string_equal(time_iso(file_time_seconds(dos_time_unpack(0), ZONE_UTC)).text,
                        "1980-01-01T00:00:00Z");
}

TEST(control_codes_and_bad_utf8_are_made_visible)
{
    AUTO_FREE struct text text = {0};
    text_add_visible(&text, "a\033[2J\xC2\x9B\xE2\x80\xAE\xC0\xAF\xED\xA0\x80\xC3\xA9");
    assert_string_equal(text.items,
                        "a\\x1b[2J\\xc2\\x9b\\xe2\\x80\\xae\\xc0\\xaf\\xed\\xa0\\x80\xC3\xA9");
}

TEST(numbers_are_whole_or_refused)
{
    static const char *const wrong[] = {"",           "-1", "1x", "1 2", "99999999999999999999",
                                        "9000000000t"};
    struct error err;
    uint64_t value;
    assert_true(parse_size("4G", &value, &err));
    assert_int_equal(value, UINT64_C(4) << 30);
    assert_true(parse_number("010", 99, &value, &err));
    assert_int_equal(value, 10);
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_false(parse_size(wrong[i], &value, &err));
}

TEST(the_time_left_counts_later_steps)
{
    struct progress progress = {
        .title = "First", .total = 400, .done = 100, .job_start = 1000, .step_start = 3000};
    assert_int_equal(progress_time_left(&progress, 3500), -1);
    assert_int_equal(progress_time_left(&progress, 5000), 6000);
    progress.plan = (struct progress_step[]){
        {.title = "Other", .later = 90},
        {.title = "First", .later = 75},
        {.title = NULL, .later = 0},
    };
    assert_int_equal(progress_time_left(&progress, 5000), 6000 + 3 * 10000);
    progress.done = 0;
    assert_int_equal(progress_time_left(&progress, 5000), -1);
}

TEST_GROUP(base, cmocka_unit_test(the_time_left_counts_later_steps),
           cmocka_unit_test(calendar_agrees_with_the_c_library),
           cmocka_unit_test(stamps_are_clamped_to_what_fat_holds),
           cmocka_unit_test(control_codes_and_bad_utf8_are_made_visible),
           cmocka_unit_test(numbers_are_whole_or_refused));
