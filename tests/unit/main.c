#include "unit.h"

int main(void)
{
    const struct test_group *const groups[] = {&base_tests,  &ecc_tests,  &card_tests, &fat_tests,
                                               &names_tests, &vote_tests, &api_tests};
    int failures = 0;
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        failures += _cmocka_run_group_tests(groups[i]->name, groups[i]->tests, groups[i]->count,
                                            NULL, NULL);
    return failures != 0;
}
