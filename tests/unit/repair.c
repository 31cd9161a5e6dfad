#include "unit.h"

#include "repair/repair.h"
#include "repair/verify.h"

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
    fixture_flip(fixture, fat_cluster_sector(&layout, 101), 7, 1);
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
    const struct volume *volume = fixture->opened.volume;
    const struct node *node = volume_resolve(volume, "A.BIN", &fixture->err);
    assert_true(content_read(node_content(&(struct node_reader){0}, node), 0, sizeof read, read,
                             &worst, &fixture->err));
    assert_memory_equal(read, content, sizeof read);
    assert_int_equal(worst, HEALTH_GOOD);
}

enum { VOLUME_START = 8, SECOND_START = 400 };

/* A small volume with one file, in the first of two partitions. */
static struct fat_layout make_two_partitions(struct fixture *fixture)
{
    static const struct chs chs = {.heads = 16, .sectors = 63};
    uint8_t content[3000], mbr[SECTOR_SIZE], second[SECTOR_SIZE];
    struct fat_layout layout = fixture_format(fixture, 12, 100);
    fixture_file(fixture, &layout, 0, "A       BIN", 10, content, sizeof content);

    size_t gap = (size_t)VOLUME_START * SECTOR_SIZE;
    AUTO_FREE uint8_t *image = allocate(SECOND_START + 1, SECTOR_SIZE, &fixture->err);
    assert_true(
        store_read(&fixture->file, 0, image + gap, layout.data_start * SECTOR_SIZE, &fixture->err));
    mbr_make(&(struct partition){.type = 1, .start = VOLUME_START, .sectors = layout.sectors}, chs,
             mbr);
    mbr_make(&(struct partition){.type = 0x83, .start = SECOND_START, .sectors = 1}, chs, second);
    memcpy(mbr_entry(mbr, 2), mbr_entry(second, 1), MBR_ENTRY_SIZE);
    memcpy(image, mbr, SECTOR_SIZE);
    fixture_write(fixture, 0, image, (size_t)(SECOND_START + 1) * SECTOR_SIZE);
    assert_true(fixture_open(fixture));
    return fat_layout_of(&fixture->opened.layout);
}

/* Verifies a copy that has one byte changed, and gives the error's text, or "". */
static const char *verify_with(struct fixture *original, uint64_t offset, uint8_t byte)
{
    void *state;
    assert_int_equal(fixture_create(&state), 0);
    struct fixture *fixture = state;
    make_two_partitions(fixture);
    fixture_write(fixture, offset, &byte, 1);

    struct opened copy = {0};
    assert_true(
        card_open(&copy.card, fixture->path, &fixture->options, CARD_EXAMINE, &fixture->err));
    bool is_same = verify_files(&copy, &original->opened, &original->err);
    opened_close(&copy);
    fixture_destroy(&state);
    return is_same ? "" : original->err.text;
}

static void a_copy_must_have_the_other_partitions_and_the_files(void **state)
{
    enum { ENTRY_LENGTH = 12, SECTOR_SIZE_HIGH_BYTE = 12, FILE_SIZE = 28 };
    struct fixture *original = *state;
    struct fat_layout layout = make_two_partitions(original);
    uint64_t second_entry = MBR_ENTRY_OFFSET + MBR_ENTRY_SIZE;
    uint64_t boot = layout.start * SECTOR_SIZE, root = layout.root_start * SECTOR_SIZE;

    assert_string_equal(verify_with(original, second_entry + ENTRY_LENGTH, 1), "");
    assert_non_null(strstr(verify_with(original, second_entry + ENTRY_LENGTH, 0), "partition 2"));
    assert_non_null(strstr(verify_with(original, boot + SECTOR_SIZE_HIGH_BYTE, 0), "boot sector"));
    assert_non_null(strstr(verify_with(original, root, SLOT_DELETED), "/A.BIN"));
    assert_non_null(strstr(verify_with(original, root + FILE_SIZE, 1), "/A.BIN"));
}

TEST_GROUP(repair, FIXTURE_TEST(a_copy_has_its_fat_back_and_its_bits_corrected),
           FIXTURE_TEST(a_copy_must_have_the_other_partitions_and_the_files));
