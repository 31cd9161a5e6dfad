#include "unit.h"

#include "repair/repair.h"

#include <unistd.h>

static void a_copy_has_its_fat_back_and_its_bits_corrected(void **state)
{
    struct fixture *fixture = *state;
    AUTO(findings_free) struct findings changes = {0};
    struct fat_layout layout = fixture_format(fixture, 16, 7900);
    uint8_t content[5000], read[sizeof content];
    enum health worst = HEALTH_GOOD;
    fixture_file(fixture, &layout, 0, "A       BIN", 100, content, sizeof content);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    fixture_flip(fixture, layout.fat_start, 200, 3);
    fixture_flip(fixture, cluster_sector(&layout, 101), 7, 1);
    assert_true(fixture_open(fixture));
    char out[sizeof fixture->path];
    snprintf(out, sizeof out, "repaired-%d.raw", (int)getpid());
    assert_true(repair_card(&fixture->opened, (struct export_target){.path = out}, &changes,
                            &fixture->err));
    memcpy(fixture->path, out, sizeof out);
    bool opens = fixture_open(fixture);
    unlink(out);
    assert_true(opens);
    assert_int_equal(changes.damage, 0);
    const struct fat_volume *volume = &fixture->opened.volume;
    const struct fat_node *node = fat_resolve(volume, "A.BIN", &fixture->err);
    assert_true(content_read(fat_content(&(struct fat_file){0}, volume, node), 0, sizeof read, read,
                             &worst, &fixture->err));
    assert_memory_equal(read, content, sizeof read);
    assert_int_equal(worst, HEALTH_GOOD);
}

TEST_GROUP(repair, FIXTURE_TEST(a_copy_has_its_fat_back_and_its_bits_corrected));
