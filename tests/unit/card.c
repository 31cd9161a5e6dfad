/* Cards and dumps as people really have them. */
#include "unit.h"

#include "flash/smartmedia/dump.h"
#include "identity/cis.h"

enum { RECORD = sizeof(struct record) };

/* A volume as a PC makes it, with no MBR, holding one file of random bytes in its last clusters. */
static void make_card(struct fixture *fixture, uint32_t clusters, uint8_t *content,
                      uint32_t sectors)
{
    struct fat_layout layout = fixture_format(fixture, 16, clusters);
    fixture_file(fixture, &layout, 0, "DATA    BIN", fat_cluster_end(&layout) - sectors, content,
                 sectors * SECTOR_SIZE);
}

static void expect_file(struct fixture *fixture, const uint8_t *content, size_t size)
{
    AUTO_FREE uint8_t *read = allocate(size, 1, &fixture->err);
    enum health worst = HEALTH_GOOD;
    assert_true(fixture_open(fixture));
    const struct node *node = volume_resolve(fixture->opened.volume, "DATA.BIN", &fixture->err);
    assert_non_null(node);
    assert_true(content_read(node_content(&(struct node_reader){0}, node), 0, size, read, &worst,
                             &fixture->err));
    assert_int_equal(worst, HEALTH_GOOD);
    assert_memory_equal(read, content, size);
}

static void round_trip(struct fixture *fixture, size_t header, enum ecc_mode mode)
{
    uint8_t content[100 * SECTOR_SIZE];
    make_card(fixture, 5000, content, 100);
    fixture_put_on_nand(fixture, 4, header, mode);
    expect_file(fixture, content, sizeof content);
}

static void a_pc_format_opens_and_its_departures_are_listed(void **state)
{
    round_trip(*state, 0, ECC_ON);
    assert_true(fixture_finds(*state, "there is no MBR"));
    assert_true(fixture_finds(*state, "sectors per cluster: 1, where sm-4m has 16"));
}

static void an_erased_cis_stops_nothing(void **state)
{
    uint8_t erased[RECORD];
    round_trip(*state, 0, ECC_ON);
    fixture_write(*state, 0, memset(erased, 0xFF, sizeof erased), sizeof erased);
    assert_true(fixture_open(*state));
    assert_true(fixture_finds(*state, "missing: devices will refuse"));
}

static void a_makers_strings_are_read_from_the_second_copy(void **state)
{
    struct fixture *fixture = *state;
    struct record cis;
    round_trip(fixture, 0, ECC_ON);
    assert_true(cis_sector_encode(&(struct identity){.maker = "OLYMPUS", .product = "PAN "},
                                  cis.data, &fixture->err));
    records_seal(&cis, 1, CIS_ADDRESS_FIELD, ECC_ON);
    cis.data[0x5A] ^= 3;
    fixture_write(fixture, 0, &cis, sizeof cis);
    assert_true(fixture_open(fixture));
    assert_string_equal(fixture->opened.card.identity.maker, "OLYMPUS");
    assert_string_equal(fixture->opened.card.identity.product, "PAN ");
}

static void a_map_without_a_volume_names_the_layer(void **state)
{
    struct fixture *fixture = *state;
    uint8_t samples[64 * SECTOR_SIZE];
    uint64_t seed = 6;
    fill_randomly(samples, sizeof samples, &seed);
    fixture_write(fixture, 0, samples, fixture->file.size = sizeof samples);
    fixture_put_on_nand(fixture, 4, 0, ECC_ON);
    assert_false(fixture_open(fixture));
    assert_non_null(strstr(fixture->err.text, "partition table: "));
    assert_non_null(strstr(fixture->err.text, "convert --to logical"));
}

static void a_headed_dump_has_a_file_across_the_zones(void **state)
{
    static uint8_t content[800 * SECTOR_SIZE];
    make_card(*state, 32200, content, 800);
    fixture_put_on_nand(*state, 32, SMC_HEADER_SIZE, ECC_ON);
    fixture_write(*state, 0, "\xEC\x75", 2);
    expect_file(*state, content, sizeof content);
}

static void swapped_ecc_is_detected(void **state)
{
    round_trip(*state, 0, ECC_SWAPPED);
    assert_true(fixture_finds(*state, "swapped"));
}

static void absent_ecc_is_detected(void **state)
{
    round_trip(*state, 0, ECC_OFF);
    assert_true(fixture_finds(*state, "absent"));
}

static void a_shifted_dump_is_detected(void **state)
{
    round_trip(*state, 77, ECC_ON);
    assert_true(fixture_finds(*state, "starts at byte 77"));
}

static void a_dump_without_spares_says_how_to_dump_again(void **state)
{
    struct fixture *fixture = *state;
    uint8_t cis[SECTOR_SIZE];
    assert_true(cis_sector_encode(&(struct identity){.cis_size = 0}, cis, &fixture->err));
    assert_true(store_resize(&fixture->file, (16 << 20) - 3 * 16384, &fixture->err));
    fixture_write(fixture, 0, cis, sizeof cis);
    assert_false(fixture_open(fixture));
    assert_non_null(strstr(fixture->err.text, "nanddump --noecc --oob --bb=dumpbad"));
}

TEST_GROUP(card, FIXTURE_TEST(a_pc_format_opens_and_its_departures_are_listed),
           FIXTURE_TEST(an_erased_cis_stops_nothing),
           FIXTURE_TEST(a_makers_strings_are_read_from_the_second_copy),
           FIXTURE_TEST(a_map_without_a_volume_names_the_layer),
           FIXTURE_TEST(a_headed_dump_has_a_file_across_the_zones),
           FIXTURE_TEST(swapped_ecc_is_detected), FIXTURE_TEST(absent_ecc_is_detected),
           FIXTURE_TEST(a_shifted_dump_is_detected),
           FIXTURE_TEST(a_dump_without_spares_says_how_to_dump_again));
