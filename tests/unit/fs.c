/* The table of file systems. FAT itself is tested in fat.c. */
#include "unit.h"

#include "fs/file_systems.h"

TEST(every_file_system_has_its_required_members)
{
    assert_non_null(file_system_at(0));

    const struct file_system *system;
    for (size_t i = 0; (system = file_system_at(i)); i++) {
        assert_non_null(system->claims_boot_sector);
        assert_non_null(system->read_layout);
        assert_non_null(system->open);
        if (system->infer_layout) {
            assert_non_null(system->backup_text);
            assert_non_null(system->inference_text);
        }
    }
}

/* Any file system after one that claims every sector would never be asked. */
TEST(only_the_last_file_system_claims_a_sector_without_a_signature)
{
    const uint8_t blank[SECTOR_SIZE] = {0};
    const struct file_system *system;
    for (size_t i = 0; (system = file_system_at(i)); i++)
        assert_int_equal(system->claims_boot_sector(blank), file_system_at(i + 1) == NULL);
}

TEST_GROUP(fs, cmocka_unit_test(every_file_system_has_its_required_members),
           cmocka_unit_test(only_the_last_file_system_claims_a_sector_without_a_signature));
