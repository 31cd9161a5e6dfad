#include "unit.h"

static int verdict(enum name_policy policy, const char *name, bool is_folder,
                   struct new_name *prepared)
{
    AUTO(charset_close) struct charset charset = {0};
    struct error err = {0};
    assert_true(charset_open(&charset, 437, &err));
    return name_prepare(&charset, policy, name, is_folder, prepared, &err) ? 0 : err.code;
}

TEST(each_policy_takes_and_refuses_the_right_names)
{
    enum { LONG = ENAMETOOLONG };
    static const struct {
        const char *name;
        int ssm_file, ssm_folder, dos, vfat; /* the error under each policy, if there is one */
    } cases[] = {
        {.name = "A.TXT", .ssm_folder = EINVAL},
        {.name = "ABCDEFG8", .ssm_file = EINVAL},
        {.name = "a.txt", .ssm_file = EINVAL, .ssm_folder = EINVAL},
        {.name = "A.TX", .ssm_file = EINVAL, .ssm_folder = EINVAL},
        {.name = "A_B.TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL},
        {.name = "ABCDEFGHI.TXT", .ssm_file = LONG, .ssm_folder = LONG, .dos = LONG},
        {.name = "A.HTML", .ssm_file = LONG, .ssm_folder = LONG, .dos = LONG},
        {.name = ".TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL},
        {.name = "A B.TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL},
        {.name = "\xC3\xA9.TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL},
        {.name = "\xE6\x97\xA5.TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL},
        {.name = "A?.TXT", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL, .vfat = EINVAL},
        {.name = "A.", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL},
        {.name = "A .", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL, .vfat = EINVAL},
        {.name = "..", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL, .vfat = ENOENT},
        {.name = "\xFF", .ssm_file = EINVAL, .ssm_folder = EINVAL, .dos = EINVAL, .vfat = EINVAL},
    };
    struct new_name prepared;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(verdict(NAMES_SSM, cases[i].name, false, &prepared), cases[i].ssm_file);
        assert_int_equal(verdict(NAMES_SSM, cases[i].name, true, &prepared), cases[i].ssm_folder);
        assert_int_equal(verdict(NAMES_DOS, cases[i].name, false, &prepared), cases[i].dos);
        assert_int_equal(verdict(NAMES_VFAT, cases[i].name, false, &prepared), cases[i].vfat);
    }
}

TEST(long_names_end_at_255_units)
{
    char name[257] = {0};
    struct new_name prepared;
    assert_int_equal(verdict(NAMES_VFAT, memset(name, 'x', 255), false, &prepared), 0);
    assert_int_equal(name_slots(&prepared), MAX_NAME_SLOTS);
    assert_int_equal(verdict(NAMES_VFAT, memset(name, 'x', 256), false, &prepared), ENAMETOOLONG);
}

TEST(aliases_follow_the_usual_pattern)
{
    static const char *const cases[][2] = {{"A long name.html", "ALONGN~1HTM"},
                                           {".profile", "PROFIL~1   "},
                                           {"a+b.tar.gz", "A_BTAR~1GZ "}};
    struct new_name prepared;
    uint8_t alias[SHORT_NAME_SIZE];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(verdict(NAMES_VFAT, cases[i][0], false, &prepared), 0);
        name_alias(&prepared, 1, alias);
        assert_memory_equal(alias, cases[i][1], SHORT_NAME_SIZE);
    }
}

TEST_GROUP(fat_names, cmocka_unit_test(each_policy_takes_and_refuses_the_right_names),
           cmocka_unit_test(long_names_end_at_255_units),
           cmocka_unit_test(aliases_follow_the_usual_pattern));
