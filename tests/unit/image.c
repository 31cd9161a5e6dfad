#include "unit.h"

#include <zlib.h>

static void write_gzip(struct fixture *fixture, const uint8_t *bytes, unsigned size)
{
    gzFile file = gzopen(fixture->path, "wb");
    assert_int_equal(gzwrite(file, bytes, size), size);
    assert_int_equal(gzclose(file), Z_OK);
}

static struct image_set find_set(struct fixture *fixture)
{
    struct image_set set;
    assert_true(image_set_find(&set, (struct set_request){.path = fixture->path}, &fixture->err));
    return set;
}

static void a_container_gives_its_content_and_keeps_the_host_file(void **state)
{
    struct fixture *fixture = *state;
    AUTO(image_close) struct image *image = NULL;
    AUTO_FREE span_list unread = {0};
    uint8_t bytes[3000], read[1000];
    uint64_t seed = 1;
    fill_randomly(bytes, sizeof bytes, &seed);
    write_gzip(fixture, bytes, sizeof bytes);
    AUTO(image_set_free) struct image_set set = find_set(fixture);
    struct image_request request = {.set = &set, .max_unpacked = 3000};
    assert_true(image_open(&image, &request, &fixture->err));
    assert_int_equal(image->size, sizeof bytes);
    assert_true(image_read(image, 2000, read, sizeof read, &unread, &fixture->err));
    assert_memory_equal(read, bytes + 2000, sizeof read);
    assert_int_equal(unread.count, 0);
    assert_null(image->store);
    assert_int_not_equal(image_host_file(image)->size, sizeof bytes);
}

static void a_container_is_bounded_and_not_written(void **state)
{
    struct fixture *fixture = *state;
    struct image *image;
    write_gzip(fixture, (const uint8_t[3000]){1}, 3000);
    AUTO(image_set_free) struct image_set set = find_set(fixture);
    struct image_request request = {.set = &set, .max_unpacked = 2999};
    assert_false(image_open(&image, &request, &fixture->err));
    assert_int_equal(fixture->err.code, EFBIG);
    image_close(&image);
    request.access = STORE_WRITE;
    assert_false(image_open(&image, &request, &fixture->err));
    assert_int_equal(fixture->err.code, EROFS);
    image_close(&image);
}

TEST_GROUP(image, FIXTURE_TEST(a_container_gives_its_content_and_keeps_the_host_file),
           FIXTURE_TEST(a_container_is_bounded_and_not_written));
