#include "toy_volume.h"

static struct volume *open_volume_of(struct toy *toy)
{
    struct volume *volume;
    assert_true(toy_open(toy, &volume));
    return volume;
}

/* The nodes are made in another order than a walk visits them. */
static struct volume *open_tree(struct toy *toy)
{
    struct node *root = toy->volume.root;
    struct node *trips = &toy_add_folder(toy, root, "Trips")->node;
    toy_add_file(toy, root, "notes", CLUSTERS(2), 10);
    struct node *rome = &toy_add_folder(toy, trips, "Rome")->node;
    toy_add_file(toy, trips, "map", CLUSTERS(3), 200);
    toy_add_file(toy, rome, "forum", CLUSTERS(4, 9), 3000);
    toy_add_file(toy, root, "unlisted", CLUSTERS(5), 7)->node.unlisted = true;
    return open_volume_of(toy);
}

static void a_walk_goes_depth_first_and_stays_below_its_top(void **state)
{
    struct toy *toy = *state;
    struct volume *volume = open_tree(toy);
    AUTO_FREE struct text paths = {0};
    const struct node *tops[] = {volume->root, folder_match(volume->root, "trips")};
    for (size_t i = 0; i < COUNT_OF(tops); i++)
        for (const struct node *node = tops[i]; (node = node_walk(tops[i], node));) {
            node_add_path(node, &paths);
            text_add_string(&paths, " ");
        }
    assert_string_equal(text_string(&paths), "Trips Trips/Rome Trips/Rome/forum Trips/map notes "
                                             "Trips/Rome Trips/Rome/forum Trips/map ");

    struct volume_totals totals = volume_count(volume);
    assert_int_equal(totals.files, 3);
    assert_int_equal(totals.folders, 2);
    assert_int_equal(totals.bytes, 3210);
}

static void paths_and_sectors_lead_to_their_nodes(void **state)
{
    struct toy *toy = *state;
    struct volume *volume = open_tree(toy);
    struct node *forum = volume_resolve(volume, "/../trips//./Rome/../ROME/forum", &toy->err);
    assert_non_null(forum);
    assert_string_equal(forum->name, "forum");
    assert_ptr_equal(volume_resolve(volume, "", &toy->err), volume->root);

    uint64_t sector = grid_sector(volume->layout.grid, 9);
    assert_ptr_equal(volume_owner_of_sector(volume, sector), forum);
    assert_null(volume_owner_of_sector(volume, sector - 1));
    assert_null(volume_owner_of_sector(volume, TOY_SECTORS));
}

static void a_failed_look_up_gives_its_cause(void **state)
{
    struct toy *toy = *state;
    struct volume *volume = open_tree(toy);
    assert_null(volume_resolve(volume, "Trips/Oslo", &toy->err));
    assert_string_equal(toy->err.text, "Trips/Oslo: no such file or folder");
    assert_null(volume_resolve(volume, "notes/more", &toy->err));
    assert_int_equal(toy->err.code, ENOTDIR);

    folder_match(volume->root, "Trips")->folder_fault = FOLDER_PARTIAL;
    assert_null(volume_resolve(volume, "Trips/Oslo", &toy->err));
    assert_int_equal(toy->err.code, EIO);
    assert_non_null(volume_resolve(volume, "Trips/map", &toy->err));
}

static void unwritten_bytes_read_as_good_zeros_across_runs(void **state)
{
    enum { SIZE = 4 * TOY_CLUSTER - 100 };
    const size_t lengths[] = {
        0, 1, SECTOR_SIZE, TOY_CLUSTER, TOY_CLUSTER + 700, 3 * TOY_CLUSTER + 1, SIZE};
    const uint32_t *clusters = CLUSTERS(30, 10, 11, 20);
    struct toy *toy = *state;
    uint8_t data[SIZE], read[SIZE];
    toy_invent(toy, data, SIZE);
    toy_write(toy, clusters, data, SIZE);
    struct toy_node *file = toy_add_file(toy, toy->volume.root, "file", clusters, SIZE);
    toy->health[grid_sector(open_volume_of(toy)->layout.grid, 20)] = HEALTH_UNREADABLE;

    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        size_t written = lengths[i];
        struct node_reader reader;
        enum health worst = HEALTH_GOOD;
        file->entry.unwritten = SIZE - written;
        assert_true(
            content_read(node_content(&reader, &file->node), 0, SIZE, read, &worst, &toy->err));
        assert_memory_equal(read, data, written);
        for (size_t at = written; at < SIZE; at++)
            assert_int_equal(read[at], 0);
        assert_int_equal(worst, written > 3 * TOY_CLUSTER ? HEALTH_UNREADABLE : HEALTH_GOOD);
    }
}

TEST(a_time_keeps_its_hundredths_and_its_own_offset)
{
    enum { BILLENNIUM = 1000000000 }; /* 2001-09-09 01:46:40 UTC */
    struct file_time time = {.is_known = true,
                             .year = 2001,
                             .month = 9,
                             .day = 9,
                             .hour = 1,
                             .minute = 46,
                             .second = 40};
    assert_int_equal(file_time_seconds(time, ZONE_UTC), BILLENNIUM);

    struct file_time later = time;
    later.hundredths = 37;
    assert_true(file_time_rank(later) > file_time_rank(time));
    assert_int_equal(file_time_spec(later, ZONE_UTC).tv_nsec, 370000000);

    time.has_utc_offset = true;
    time.utc_offset_minutes = 345;
    assert_int_equal(file_time_seconds(time, ZONE_PROCESS), BILLENNIUM - 345 * 60);
    time.utc_offset_minutes = -210;
    assert_int_equal(file_time_spec(time, ZONE_UTC).tv_sec, BILLENNIUM + 210 * 60);

    later.is_known = false;
    assert_int_equal(file_time_rank(later), 0);
    assert_int_equal(file_time_spec(later, ZONE_UTC).tv_sec, 315532800); /* the start of 1980 */
    assert_int_equal(file_time_spec(later, ZONE_UTC).tv_nsec, 0);
}

static void expect_missing(struct toy *toy, const char *member)
{
    AUTO(volume_close) struct volume *volume = NULL;
    assert_false(toy_open(toy, &volume));
    assert_int_equal(toy->err.code, ENOSYS);
    assert_non_null(strstr(toy->err.text, member));
}

static void opening_names_a_missing_required_member(void **state)
{
    struct toy *toy = *state;
    toy->volume.label = NULL;
    expect_missing(toy, "'label'");
    toy->ops.next_child = NULL;
    expect_missing(toy, "'next_child'");
    toy->ops.close = NULL;
    expect_missing(toy, "'close'");
    toy->volume.ops = NULL;
    expect_missing(toy, "'ops'");
}

TEST_GROUP(volume, TOY_TEST(a_walk_goes_depth_first_and_stays_below_its_top),
           TOY_TEST(paths_and_sectors_lead_to_their_nodes),
           TOY_TEST(a_failed_look_up_gives_its_cause),
           TOY_TEST(unwritten_bytes_read_as_good_zeros_across_runs),
           cmocka_unit_test(a_time_keeps_its_hundredths_and_its_own_offset),
           TOY_TEST(opening_names_a_missing_required_member));
