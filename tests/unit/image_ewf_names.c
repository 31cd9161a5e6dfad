#include "unit.h"

#include "base/bytes.h"
#include "image/ewf_format.h"
#include "image/ewf_names.h"

#include <unistd.h>

struct named_file {
    const char *name;
    uint16_t segment; /* the number in its header, or 0 for an empty file */
};

static const struct named_file files[] = {
    {.name = "a.E02", .segment = 2},   {.name = "a.E04", .segment = 0},
    {.name = "a.E99", .segment = 99},  {.name = "a.EAA", .segment = 0},
    {.name = "a.EBA", .segment = 126}, {.name = "a.IMG", .segment = 0},
    {.name = "a.e01", .segment = 1},   {.name = "a.log", .segment = 0},
    {.name = "ab.E03", .segment = 3},  {.name = "a.s01", .segment = 1},
    {.name = "a.sab", .segment = 101}, {.name = "a.E00", .segment = 0},
};

struct folder {
    char path[32];
    char *previous;
};

static int enter_folder(void **state)
{
    struct folder *folder = test_malloc(sizeof *folder);
    *folder = (struct folder){.path = "/tmp/ssmfs-names-XXXXXX", .previous = getcwd(NULL, 0)};
    *state = folder;
    assert_non_null(mkdtemp(folder->path));
    assert_int_equal(chdir(folder->path), 0);

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        uint8_t header[EWF_FILE_HEADER_SIZE] = EWF_SIGNATURE;
        put_le16(header + EWF_SEGMENT_NUMBER_AT, files[i].segment);
        FILE *file = fopen(files[i].name, "w");
        assert_non_null(file);
        if (files[i].segment)
            assert_int_equal(fwrite(header, sizeof header, 1, file), 1);
        assert_int_equal(fclose(file), 0);
    }
    return 0;
}

static int leave_folder(void **state)
{
    struct folder *folder = *state;
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_int_equal(unlink(files[i].name), 0);
    assert_int_equal(chdir(folder->previous), 0);
    assert_int_equal(rmdir(folder->path), 0);
    free(folder->previous);
    test_free(folder);
    return 0;
}

static void assert_lists(const char *path, const char *expected)
{
    AUTO(string_list_free) string_list paths = {0};
    AUTO_FREE struct text joined = {0};
    struct error err;
    assert_true(ewf_list_segments(path, &paths, &err));
    vec_each (listed, &paths)
        text_printf(&joined, "%s%s", joined.count ? " " : "", *listed);
    assert_string_equal(text_string(&joined), expected);
}

TEST(segments_are_listed_across_gaps_from_any_of_them)
{
    assert_lists("a.E04", "a.E02 a.E04 a.E99 a.EAA a.EBA");
    assert_lists("a.EBA", "a.E02 a.E04 a.E99 a.EAA a.EBA");
    assert_lists("./a.sab", "./a.s01 ./a.sab");
    assert_lists("a.e01", "a.e01");
    assert_lists("a.IMG", "a.IMG");
    assert_lists("a", "a");
}

#define FOLDER_TEST(name) cmocka_unit_test_setup_teardown(name, enter_folder, leave_folder)

TEST_GROUP(image_ewf_names, FOLDER_TEST(segments_are_listed_across_gaps_from_any_of_them));
