#include "unit.h"

/* NOLINTNEXTLINE(bugprone-reserved-identifier): the linker's names */
extern const struct test_group *const __start_test_groups[], *const __stop_test_groups[];

int main(void)
{
    int failures = 0;
    for (const struct test_group *const *group = __start_test_groups; group < __stop_test_groups;
         group++)
        failures +=
            _cmocka_run_group_tests((*group)->name, (*group)->tests, (*group)->count, NULL, NULL);
    return failures != 0;
}
