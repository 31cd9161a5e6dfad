/* WAVs of gigabytes, of which only the header is stored: what a content's runs lack is zeros. */
#include "unit.h"

#include "base/bounds.h"
#include "formats/window.h"

enum { HEADER_SIZE = 80, DS64_RIFF_SIZE = 20, DS64_SAMPLES_SIZE = 28, SAMPLES_SIZE = 76 };

static void put_header(uint8_t *sector, uint64_t samples)
{
    /* The samples are floats, which are not looked into. */
    static const char header[] = "RIFF____WAVEJUNK\x1C\0\0\0____________________________"
                                 "fmt \x10\0\0\0\3\0\1\0\x80\xBB\0\0\0\xEE\2\0\4\0\x20\0data";
    uint64_t riff_size = HEADER_SIZE - 8 + samples;
    bool is_long = riff_size > UINT32_MAX;
    memcpy(sector, header, sizeof header);
    put_le32(sector + TAG_SIZE, is_long ? UINT32_MAX : (uint32_t)riff_size);
    put_le32(sector + SAMPLES_SIZE, is_long ? UINT32_MAX : (uint32_t)samples);
    if (is_long) {
        memcpy(sector, "RF64\xFF\xFF\xFF\xFFWAVEds64", sizeof "RF64____WAVEds64" - 1);
        put_le64(sector + DS64_RIFF_SIZE, riff_size);
        put_le64(sector + DS64_SAMPLES_SIZE, samples);
    }
}

/* Measures a WAV that declares so many bytes of SAMPLES, of which so many are HELD. */
static struct measurement measure_wav(uint64_t samples, uint64_t held)
{
    uint8_t sector[SECTOR_SIZE];
    memset(sector, 1, sizeof sector);
    put_header(sector, samples);

    struct memory_image memory = memory_image(sector, sizeof sector, (struct span){0});
    struct plain_disk plain;
    plain_disk_init(&plain, &memory.image);
    struct run run = {.count = 1};
    struct content content = content_of_run(&plain.disk, &run);
    content.size = HEADER_SIZE + held;

    struct measurement found;
    struct error err;
    assert_true(format_measure(&content, &found, &err));
    return found;
}

TEST(a_closed_wav_of_gigabytes_is_whole)
{
    const uint64_t sizes[] = {2 * GIB, 2 * GIB + MIB, 3 * GIB, 4 * GIB - KIB, 5 * GIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct measurement found = measure_wav(sizes[i], sizes[i]);
        assert_int_equal(found.verdict, VERDICT_PLAUSIBLE);
        assert_int_equal(found.length, HEADER_SIZE + sizes[i]);
    }
    assert_int_equal(measure_wav(3 * GIB, 4 * GIB).length, HEADER_SIZE + 3 * GIB);
}

TEST(a_placeholder_or_a_size_beyond_the_end_is_unfinished)
{
    assert_int_equal(measure_wav(2 * GIB, 3 * GIB).verdict, VERDICT_UNFINISHED);
    assert_int_equal(measure_wav(3 * GIB, GIB).verdict, VERDICT_UNFINISHED);
    assert_int_equal(measure_wav(5 * GIB, GIB).verdict, VERDICT_UNFINISHED);
}

TEST_GROUP(formats, cmocka_unit_test(a_closed_wav_of_gigabytes_is_whole),
           cmocka_unit_test(a_placeholder_or_a_size_beyond_the_end_is_unfinished));
