/* WAVs of gigabytes, of which only the header is stored: what a content's runs lack is zeros. */
#include "unit.h"

#include "base/bounds.h"
#include "formats/mending.h"
#include "formats/window.h"

enum { HEADER_SIZE = 80, DS64_RIFF_SIZE = 20, DS64_SAMPLES_SIZE = 28, SAMPLES_SIZE = 76 };
enum { DS64_FRAMES = 36 };

static void put_header(uint8_t *sector, uint64_t samples)
{
    /* The samples are compressed, and so are not looked into. */
    static const char header[] = "RIFF____WAVEJUNK\x1C\0\0\0____________________________"
                                 "fmt \x10\0\0\0\2\0\1\0\x80\xBB\0\0\0\xEE\2\0\4\0\x20\0data";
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

/* Its parts point at each other, so it must not move. */
struct long_wav {
    uint8_t sector[SECTOR_SIZE];
    struct memory_image memory;
    struct plain_disk plain;
    struct run run;
    struct content content;
};

/* Makes a WAV that declares so many bytes of SAMPLES, of which so many are HELD. */
static void make_wav(struct long_wav *wav, uint64_t samples, uint64_t held)
{
    memset(wav->sector, 1, sizeof wav->sector);
    put_header(wav->sector, samples);
    wav->memory = memory_image(wav->sector, sizeof wav->sector, (struct span){0});
    plain_disk_init(&wav->plain, &wav->memory.image);
    wav->run = (struct run){.count = 1};
    wav->content = content_of_run(&wav->plain.disk, &wav->run);
    wav->content.size = HEADER_SIZE + held;
}

static struct measurement measure_wav(uint64_t samples, uint64_t held)
{
    struct long_wav wav;
    struct measurement found;
    struct error err;
    make_wav(&wav, samples, held);
    assert_true(format_measure(&wav.content, &found, &err));
    return found;
}

/* Mends a WAV that declares 6 GiB of samples. */
static void mend_wav(struct mending *mending, uint64_t held)
{
    struct long_wav wav;
    struct error err;
    make_wav(&wav, 6 * GIB, held);
    mending->source = &wav.content;
    mending->health = &(struct health_summary){0};
    assert_true(format_recognise(wav.sector)->mend(mending, &err));
    mending->source = NULL;
    mending->health = NULL;
}

static uint64_t size_of_copy(const struct mending *mending)
{
    return mending->head.count + mending->to - mending->from + mending->tail.count;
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
    assert_int_equal(measure_wav(2 * GIB - 4096, 3 * GIB).verdict, VERDICT_UNFINISHED);
    assert_int_equal(measure_wav(4 * GIB - 65536, 5 * GIB).verdict, VERDICT_UNFINISHED);
}

TEST(a_copy_is_a_plain_wav_while_its_lengths_fit)
{
    AUTO(mending_free) struct mending mending = {0};
    mend_wav(&mending, 3 * GIB);
    const uint8_t *head = mending.head.items;
    assert_memory_equal(head, "RIFF", TAG_SIZE);
    assert_memory_equal(head + 12, "JUNK", TAG_SIZE);
    assert_int_equal(get_le32(head + TAG_SIZE), size_of_copy(&mending) - 8);
    assert_int_equal(get_le32(head + SAMPLES_SIZE), 3 * GIB);
}

TEST(a_longer_copy_is_an_rf64)
{
    /* In the first, only the comment takes the file beyond 4 GiB. */
    const uint64_t sizes[] = {4 * GIB - 100, 5 * GIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        AUTO(mending_free) struct mending mending = {0};
        mend_wav(&mending, sizes[i]);
        const uint8_t *head = mending.head.items;
        assert_memory_equal(head, "RF64\xFF\xFF\xFF\xFFWAVEds64\x1C\0\0\0", 20);
        assert_int_equal(get_le64(head + DS64_RIFF_SIZE), size_of_copy(&mending) - 8);
        assert_int_equal(get_le64(head + DS64_SAMPLES_SIZE), sizes[i]);
        assert_int_equal(get_le64(head + DS64_FRAMES), sizes[i] / 4);
        assert_memory_equal(head + mending.head.count - 8, "data\xFF\xFF\xFF\xFF", 8);
    }
}

TEST_GROUP(formats, cmocka_unit_test(a_closed_wav_of_gigabytes_is_whole),
           cmocka_unit_test(a_placeholder_or_a_size_beyond_the_end_is_unfinished),
           cmocka_unit_test(a_copy_is_a_plain_wav_while_its_lengths_fit),
           cmocka_unit_test(a_longer_copy_is_an_rf64));
