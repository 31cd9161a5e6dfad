#include "unit.h"

#include "create/units.h"

TEST(csv_cells_are_never_formulas)
{
    static const char *const cases[][2] = {{"=1+1", "'=1+1"},
                                           {"@a,b", "\"'@a,b\""},
                                           {"a\"b", "\"a\"\"b\""},
                                           {"007", "007"},
                                           {"\t=x", "\\x09=x"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_FREE struct text out = {0};
        units_add_cell(&out, cases[i][0]);
        assert_string_equal(out.items, cases[i][1]);
    }
}

TEST_GROUP(create, cmocka_unit_test(csv_cells_are_never_formulas));
