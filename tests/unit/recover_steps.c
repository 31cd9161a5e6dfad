/* Recovery's steps, on a file system that is not FAT. */
#include "toy_volume.h"

#include "recover/recovery.h"

/* A usual file takes three clusters, and leaves padding in its last sector. */
enum { SIZE = 2 * TOY_CLUSTER + 700 };

/* A whole PNG of one pixel. */
static const uint8_t picture[] = {
    0x89, 0x50, 0x4E, 0x47, 0x0D, 0x0A, 0x1A, 0x0A, 0x00, 0x00, 0x00, 0x0D, 0x49, 0x48,
    0x44, 0x52, 0x00, 0x00, 0x00, 0x01, 0x00, 0x00, 0x00, 0x01, 0x08, 0x00, 0x00, 0x00,
    0x00, 0x3A, 0x7E, 0x9B, 0x55, 0x00, 0x00, 0x00, 0x0A, 0x49, 0x44, 0x41, 0x54, 0x78,
    0x9C, 0x63, 0x68, 0x00, 0x00, 0x00, 0x82, 0x00, 0x81, 0x77, 0xCD, 0x72, 0xB6, 0x00,
    0x00, 0x00, 0x00, 0x49, 0x45, 0x4E, 0x44, 0xAE, 0x42, 0x60, 0x82};

struct outcome {
    void *fixture;
    struct recovery recovery;
};

static void outcome_close(struct outcome *outcome)
{
    recovery_close(&outcome->recovery);
    fixture_destroy(&outcome->fixture);
}

/* The card is a blank image whose disk and volume are replaced by the toy's. */
static void recover(struct toy *toy, struct outcome *outcome)
{
    assert_int_equal(fixture_create(&outcome->fixture), 0);
    struct fixture *fixture = outcome->fixture;
    struct opened *opened = &fixture->opened;
    assert_true(store_resize(&fixture->file, sizeof toy->bytes, &toy->err));
    assert_true(
        card_open(&opened->card, fixture->path, &fixture->options, CARD_EXAMINE, &toy->err));
    opened->card.disk = &toy->disk;
    assert_true(toy_open(toy, &opened->volume));
    opened->layout = opened->volume->layout;

    struct recovery_options options = {.skips_mending = true};
    if (!recovery_run(&outcome->recovery, opened, options, &toy->err))
        assert_string_equal(toy->err.text, "no failure");
}

static const struct recovered *expect(const struct outcome *outcome, const char *path,
                                      enum extent_basis basis, enum state state)
{
    const struct recovered *file = outcome->recovery.files.items;
    assert_true(outcome->recovery.files.count > 0);
    while (file < vec_last(&outcome->recovery.files) && !equal(file->path, path))
        file++;
    assert_string_equal(file->path, path);
    assert_int_equal(file->basis, basis);
    assert_int_equal(file->state, state);
    return file;
}

static void expect_bytes(const struct recovered *file, const uint8_t *data, size_t size)
{
    uint8_t read[4 * TOY_CLUSTER];
    struct error err;
    assert_int_equal(recovered_size(file), size);
    assert_true(size <= sizeof read && recovered_read(file, 0, size, read, NULL, &err));
    assert_memory_equal(read, data, size);
}

static void write_new(struct toy *toy, const uint32_t *clusters, uint8_t data[SIZE])
{
    toy_invent(toy, data, SIZE);
    toy_write(toy, clusters, data, SIZE);
}

static struct toy_node *add_live(struct toy *toy, const char *name, const uint32_t *clusters,
                                 uint8_t data[SIZE])
{
    write_new(toy, clusters, data);
    return toy_add_file(toy, toy->volume.root, name, clusters, SIZE);
}

static void a_live_file_is_intact_unless_something_speaks_against_it(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t sound[SIZE], other[SIZE];
    add_live(toy, "sound", CLUSTERS(9, 2, 5), sound);
    add_live(toy, "doubtful", CLUSTERS(10, 11, 12), other)->node.damage.doubtful = true;
    add_live(toy, "unreadable", CLUSTERS(20, 21, 22), other);
    toy->health[TOY_DATA_START + (21 - FIRST_CLUSTER) * TOY_CLUSTER_SECTORS] = HEALTH_UNREADABLE;
    add_live(toy, "misnamed", CLUSTERS(30, 31, 32), other)->entry.promised =
        format_recognise(picture);
    toy_add_folder(toy, toy->volume.root, "empty");
    recover(toy, &outcome);

    assert_int_equal(outcome.recovery.files.count, 4);
    expect_bytes(expect(&outcome, "live/sound", EXTENT_FROM_FAT, STATE_INTACT), sound, SIZE);
    assert_int_equal(expect(&outcome, "live/doubtful", EXTENT_GUESSED, STATE_UNVERIFIED)->doubts,
                     DOUBT_CHAIN);
    assert_int_equal(expect(&outcome, "live/misnamed", EXTENT_FROM_FAT, STATE_UNVERIFIED)->doubts,
                     DOUBT_NAME);
    const struct recovered *file =
        expect(&outcome, "live/unreadable", EXTENT_FROM_FAT, STATE_DAMAGED);
    assert_string_equal(recovered_reason(file), "some of its sectors are unreadable or missing");
    assert_int_equal(file->health.damaged.items[0].offset, TOY_CLUSTER);
    assert_string_equal(outcome.recovery.folders.items[0], "live/empty");
}

static void a_trace_with_a_start_and_a_size_steps_over_live_files(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t live[SIZE], whole[SIZE], split[SIZE];
    write_new(toy, CLUSTERS(10, 11, 12), whole);
    toy_add_trace(toy, "whole", 10, SIZE)->is_deleted = false;
    add_live(toy, "live", CLUSTERS(21, 22, 23), live);
    write_new(toy, CLUSTERS(20, 24, 25), split);
    toy_add_trace(toy, "split", 20, SIZE);
    toy_add_trace(toy, "overwritten", 22, 100);
    toy_write(toy, CLUSTERS(40), picture, sizeof picture);
    toy_add_trace(toy, "proven", 40, sizeof picture);
    recover(toy, &outcome);

    expect_bytes(expect(&outcome, "orphan/whole", EXTENT_CONTIGUOUS, STATE_UNVERIFIED), whole,
                 SIZE);
    expect_bytes(expect(&outcome, "deleted/split", EXTENT_GUESSED, STATE_UNVERIFIED), split, SIZE);
    assert_int_equal(expect(&outcome, "deleted/proven", EXTENT_CONTIGUOUS, STATE_INTACT)->evidence,
                     EVIDENCE_CHECKSUM);
    assert_int_equal(outcome.recovery.lost.count, 1);
    assert_string_equal(outcome.recovery.lost.items[0].path, "deleted/overwritten");
}

static void the_later_of_two_known_chains_gets_their_clusters(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t later[SIZE];
    write_new(toy, CLUSTERS(30, 10, 20), later);
    toy_add_chained_trace(toy, "earlier", CLUSTERS(10, 11, 12), SIZE, 2001);
    toy_add_chained_trace(toy, "later", CLUSTERS(30, 10, 20), SIZE, 2003);
    toy_add_chained_trace(toy, "between", CLUSTERS(20, 21, 22), SIZE, 2002);
    recover(toy, &outcome);

    expect_bytes(expect(&outcome, "deleted/later", EXTENT_FROM_LOST_CHAIN, STATE_UNVERIFIED), later,
                 SIZE);
    assert_int_equal(outcome.recovery.files.count, 1);
    assert_int_equal(outcome.recovery.lost.count, 2);
}

static void a_known_chain_that_is_not_all_free_falls_back_to_its_start(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t live[SIZE], old[SIZE];
    write_new(toy, CLUSTERS(10, 11, 12), old);
    toy_add_chained_trace(toy, "old", CLUSTERS(10, 11, 12), SIZE, 2001);
    add_live(toy, "live", CLUSTERS(11, 50, 51), live);
    recover(toy, &outcome);

    expect_bytes(expect(&outcome, "live/live", EXTENT_FROM_FAT, STATE_INTACT), live, SIZE);
    memset(old + TOY_CLUSTER, 0, TOY_CLUSTER);
    expect_bytes(expect(&outcome, "deleted/old", EXTENT_GUESSED, STATE_DAMAGED), old, SIZE);
}

/* Cut to 32 bits, one size and the other's count of clusters would fit what is on the disk. */
static void a_size_above_4_gb_is_not_taken_for_a_small_one(void **state)
{
    const uint64_t sizes[] = {4 * GIB + SIZE, 4 * GIB * TOY_CLUSTER + SIZE};
    struct toy *toy = *state;
    uint8_t data[SIZE];
    write_new(toy, CLUSTERS(10, 11, 12), data);
    struct trace *trace = toy_add_trace(toy, "huge", 10, 0);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        AUTO(outcome_close) struct outcome outcome = {0};
        trace->entry.size = sizes[i];
        recover(toy, &outcome);
        assert_int_equal(outcome.recovery.files.count, 0);
        assert_int_equal(outcome.recovery.lost.count, 1);
        assert_int_equal(outcome.recovery.lost.items[0].entry.size, sizes[i]);
    }
}

static void a_live_file_above_4_gb_lacks_all_that_its_chain_does(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t data[SIZE];
    struct toy_node *huge = add_live(toy, "huge", CLUSTERS(99, 100, 101), data);
    huge->entry.size = 4 * GIB + SIZE;
    huge->node.damage.fault = CHAIN_SHORT;
    recover(toy, &outcome);

    const struct recovered *file = expect(&outcome, "live/huge", EXTENT_GUESSED, STATE_DAMAGED);
    assert_int_equal(recovered_size(file), 3 * TOY_CLUSTER);
    assert_int_equal(vec_last(&file->health.damaged)->length, huge->entry.size - 3 * TOY_CLUSTER);
}

static void a_lost_chain_completes_a_file_or_becomes_an_orphan(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t broken[SIZE], lost[3 * TOY_CLUSTER];
    write_new(toy, CLUSTERS(10, 11, 40), broken);
    toy_add_file(toy, toy->volume.root, "broken", CLUSTERS(10), SIZE)->node.damage.fault =
        CHAIN_BROKEN;
    toy_link(toy, CLUSTERS(11, 40));
    toy_invent(toy, lost, sizeof lost);
    toy_write(toy, CLUSTERS(60, 50, 70), lost, sizeof lost);
    toy_link(toy, CLUSTERS(60, 50, 70));
    recover(toy, &outcome);

    assert_int_equal(outcome.recovery.files.count, 2);
    expect_bytes(expect(&outcome, "live/broken", EXTENT_RELINKED, STATE_INTACT), broken, SIZE);
    expect_bytes(expect(&outcome, "orphan/chain-60.bin", EXTENT_FROM_LOST_CHAIN, STATE_UNVERIFIED),
                 lost, sizeof lost);
}

static void an_unfinished_recording_goes_on_beyond_its_entry(void **state)
{
    /* A WAV of 8-bit samples, whose two lengths were never filled in. */
    static const char header[] =
        "RIFF\0\0\0\0WAVEfmt \x10\0\0\0\1\0\1\0\x40\x1F\0\0\x40\x1F\0\0\1\0\x08\0data\0\0\0\0";
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t sound[4 * TOY_CLUSTER];
    toy_invent(toy, sound, sizeof sound);
    memcpy(sound, header, sizeof header - 1);
    toy_write(toy, CLUSTERS(10, 20, 21, 22), sound, sizeof sound);
    toy_link(toy, CLUSTERS(10, 20));
    toy_add_file(toy, toy->volume.root, "memo", CLUSTERS(0), 0)->entry.cluster = 10;
    recover(toy, &outcome);

    const struct recovered *file =
        expect(&outcome, "live/memo", EXTENT_FROM_LOST_CHAIN, STATE_UNVERIFIED);
    expect_bytes(file, sound, sizeof sound);
    assert_int_equal(file->doubts, DOUBT_UNFINISHED);
    assert_int_equal(file->tail_start, 2 * TOY_CLUSTER);
}

static void carving_takes_free_clusters_and_leaves_live_files_alone(void **state)
{
    struct toy *toy = *state;
    AUTO(outcome_close) struct outcome outcome = {0};
    uint8_t archive[SIZE];
    add_live(toy, "archive", CLUSTERS(10, 11, 12), archive);
    memcpy(archive + TOY_CLUSTER, picture, sizeof picture);
    toy_write(toy, CLUSTERS(10, 11, 12), archive, SIZE);
    toy_write(toy, CLUSTERS(13), picture, sizeof picture);
    recover(toy, &outcome);

    assert_int_equal(outcome.recovery.files.count, 2);
    expect_bytes(expect(&outcome, "live/archive", EXTENT_FROM_FAT, STATE_INTACT), archive, SIZE);
    expect_bytes(expect(&outcome, "carved/sector-00000050.png", EXTENT_CONTIGUOUS, STATE_INTACT),
                 picture, sizeof picture);
}

TEST_GROUP(recover_steps, TOY_TEST(a_live_file_is_intact_unless_something_speaks_against_it),
           TOY_TEST(a_trace_with_a_start_and_a_size_steps_over_live_files),
           TOY_TEST(the_later_of_two_known_chains_gets_their_clusters),
           TOY_TEST(a_known_chain_that_is_not_all_free_falls_back_to_its_start),
           TOY_TEST(a_size_above_4_gb_is_not_taken_for_a_small_one),
           TOY_TEST(a_live_file_above_4_gb_lacks_all_that_its_chain_does),
           TOY_TEST(a_lost_chain_completes_a_file_or_becomes_an_orphan),
           TOY_TEST(an_unfinished_recording_goes_on_beyond_its_entry),
           TOY_TEST(carving_takes_free_clusters_and_leaves_live_files_alone));
