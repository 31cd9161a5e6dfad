#include "unit.h"

#include "host/outdir.h"

TEST(host_names_are_single_components)
{
    static const char *const cases[][2] = {
        {"A.TXT", "A.TXT"}, {"..", ".~7."}, {"a/b.c", "a_b~7.c"}, {"x\ny", "x_y~7"}, {"", "~7"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_FREE struct text path = {0};
        add_host_name(&path, cases[i][0], 7);
        assert_string_equal(path.items, cases[i][1]);
    }
}

TEST_GROUP(host, cmocka_unit_test(host_names_are_single_components));
