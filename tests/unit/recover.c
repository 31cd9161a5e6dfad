#include "unit.h"

#include "recover/recovery.h"

static void expect(const struct recovered *file, const char *path, enum state state,
                   const uint8_t *content)
{
    uint8_t read[2000];
    struct error err;
    assert_string_equal(file->path, path);
    assert_int_equal(file->state, state);
    assert_true(content_read(&file->content, 0, recovered_size(file), read, NULL, &err));
    assert_memory_equal(read, content, file->entry.size);
}

static void each_origin_gets_the_state_that_its_evidence_earns(void **state)
{
    struct fixture *fixture = *state;
    AUTO(recovery_close) struct recovery recovery = {0};
    struct fat_layout layout = fixture_format(fixture, 12, 200);
    uint8_t live[1300], deleted[1300], orphan[1024];
    fixture_file(fixture, &layout, 0, "LIVE    BIN", 10, live, sizeof live);
    fixture_file(fixture, &layout, 1, "\xE5ONE    BIN", 20, deleted, sizeof deleted);
    fixture_file(fixture, &layout, 2, "ORPHAN  BIN", 30, orphan, sizeof orphan);
    fixture_entry(fixture, layout.root_start, 2,
                  (struct fat_entry){.name = "\xE5OST    BIN", .cluster = 11, .size = 9});
    assert_true(fixture_open(fixture));
    assert_true(
        recovery_run(&recovery, &fixture->opened, (struct recovery_options){0}, &fixture->err));
    assert_int_equal(recovery.files.count, 3);
    expect(&recovery.files.items[0], "live/LIVE.BIN", STATE_INTACT, live);
    expect(&recovery.files.items[1], "deleted/_ONE.BIN", STATE_UNVERIFIED, deleted);
    expect(&recovery.files.items[2], "orphan/chain-30.bin", STATE_UNVERIFIED, orphan);
    assert_int_equal(recovered_size(&recovery.files.items[2]), sizeof orphan);
    assert_int_equal(recovery.lost.count, 1);
}

TEST_GROUP(recover, FIXTURE_TEST(each_origin_gets_the_state_that_its_evidence_earns));
