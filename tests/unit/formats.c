#include "unit.h"

#include "formats/continuation.h"
#include "formats/jpeg/jpeg.h"
#include "formats/window.h"

#include <ctype.h>
#include <jpeglib.h>

enum { ROOM = 64 << 10 };

struct source {
    struct memory_image memory;
    struct plain_disk plain;
    struct run run;
    struct content content;
};

static const struct content *content_of(struct source *source, const uint8_t *bytes)
{
    source->memory = memory_image(bytes, ROOM, (struct span){0});
    source->run = (struct run){.count = ROOM / SECTOR_SIZE};
    plain_disk_init(&source->plain, &source->memory.image);
    source->content = content_of_run(&source->plain.disk, &source->run);
    return &source->content;
}

static struct measurement measure(const uint8_t *bytes)
{
    struct measurement measurement;
    struct error err;
    struct source source;
    assert_true(format_measure(content_of(&source, bytes), &measurement, &err));
    return measurement;
}

/* Smooth slopes with a little noise, different for each seed. */
static size_t make_jpeg(uint8_t *bytes, uint64_t seed)
{
    enum { SIDE = 256 };
    struct jpeg_compress_struct encoder = {.err = jpeg_std_error(&(struct jpeg_error_mgr){0})};
    unsigned long size = ROOM;
    unsigned slope = (unsigned)seed;
    jpeg_create_compress(&encoder);
    jpeg_mem_dest(&encoder, &bytes, &size);
    encoder.image_width = encoder.image_height = SIDE;
    encoder.input_components = 1;
    encoder.in_color_space = JCS_GRAYSCALE;
    jpeg_set_defaults(&encoder);
    jpeg_start_compress(&encoder, TRUE);
    for (unsigned y = 0; y < SIDE; y++) {
        uint8_t row[SIDE];
        for (unsigned x = 0; x < SIDE; x++)
            row[x] =
                (uint8_t)(abs((int)((x * slope + y) % 400) - 200) + (int)(next_random(&seed) % 24));
        jpeg_write_scanlines(&encoder, &(JSAMPROW){row}, 1);
    }
    jpeg_finish_compress(&encoder);
    jpeg_destroy_compress(&encoder);
    return size;
}

TEST(every_descriptor_is_complete_and_owns_its_extensions)
{
    for (size_t i = 0; format_at(i); i++) {
        const struct format *format = format_at(i);
        struct error err = {.text = ""};
        format_check(format, &err);
        assert_string_equal(err.text, "");

        for (size_t k = 0; format->extensions && format->extensions[k]; k++) {
            uint8_t stored[SHORT_EXTENSION_SIZE] = {' ', ' ', ' '};
            for (size_t at = 0; at < sizeof stored && format->extensions[k][at]; at++)
                stored[at] = (uint8_t)toupper(format->extensions[k][at]);
            assert_ptr_equal(format_of_extension(stored), format);
        }
    }
    assert_null(format_recognise((const uint8_t[FORMAT_HEAD_SIZE]){0}));
}

TEST(a_missing_member_of_a_format_is_named)
{
    const struct format *png = format_of_extension((const uint8_t *)"PNG");
    struct format least = {.name = "Least",
                           .extension = "least",
                           .recognise = png->recognise,
                           .measure = png->measure};
    struct error err;
    assert_true(format_check(&least, &err));
    assert_false(format_has_extension(&least, (const uint8_t *)"LEA"));

    least.preview = png->preview;
    assert_false(format_check(&least, &err));
    assert_string_equal(err.text, "the file format Least has no `preview_type`");

    least.measure = NULL;
    assert_false(format_check(&least, &err));
    assert_string_equal(err.text, "the file format Least has no `measure`");
}

TEST(an_extension_of_any_length_matches_its_short_form)
{
    const struct format format = {.extensions = STRINGS("WEBP", "ts", "HEIC")};
    assert_true(format_has_extension(&format, (const uint8_t *)"WEB"));
    assert_true(format_has_extension(&format, (const uint8_t *)"TS "));
    assert_true(format_has_extension(&format, (const uint8_t *)"HEI"));
    assert_false(format_has_extension(&format, (const uint8_t *)"TSV"));
    assert_false(format_has_extension(&format, (const uint8_t *)"WE "));
    assert_false(format_has_extension(&format, (const uint8_t *)"   "));
}

TEST(a_file_is_measured_to_its_own_end)
{
    static uint8_t bytes[ROOM];
    size_t size = make_jpeg(bytes, 1);
    struct measurement measurement = measure(bytes);
    assert_string_equal(measurement.format->name, "JPEG");
    assert_int_equal(measurement.verdict, VERDICT_PROVEN);
    assert_int_equal(measurement.length, size);
    memset(bytes + size / 2, 0xFF, 40);
    assert_int_equal(measure(bytes).verdict, VERDICT_INVALID);

    memcpy(bytes, "RIFF\x0C\1\0\0WAVEdata\0\1\0\0", 20);
    measurement = measure(bytes);
    assert_string_equal(measurement.format->name, "WAV");
    assert_int_equal(measurement.verdict, VERDICT_PLAUSIBLE);
    assert_int_equal(measurement.length, 276);
}

/* By libjpeg, which decodes every scan. */
static bool libjpeg_accepts(const uint8_t *bytes)
{
    struct error err;
    struct source source;
    struct window window = {.source = content_of(&source, bytes), .err = &err};
    return jpeg_header_is_accepted(&window, 0) && !jpeg_library_finds_damage(&window, 0);
}

TEST(what_our_decoder_proves_libjpeg_accepts)
{
    enum { ROUNDS = 1500, HEADER_SIZE = 400 };
    static uint8_t bytes[ROOM];
    size_t size = make_jpeg(bytes, 1), proven = 0;
    uint64_t seed = 17;
    for (size_t round = 0; round < ROUNDS; round++) {
        unsigned bit =
            32 + next_random(&seed) % (8 * (round % 2 ? HEADER_SIZE : (unsigned)size - 4));
        flip_bit(bytes, bit);
        if (measure(bytes).verdict == VERDICT_PROVEN) {
            assert_true(libjpeg_accepts(bytes));
            proven++;
        }
        flip_bit(bytes, bit);
    }
    assert_in_range(proven, ROUNDS / 10, ROUNDS - ROUNDS / 10);
}

TEST(the_right_fragment_scores_best)
{
    enum { CUT = 4096 };
    static uint8_t right[ROOM], wrong[ROOM];
    assert_true(make_jpeg(right, 1) > 2 * CUT && make_jpeg(wrong, 3) > 2 * CUT);
    const struct continuation *continuation = format_recognise(right)->continuation;
    struct error err;
    AUTO_FREE struct decoder *decoder = allocate(1, continuation->decoder_size, &err);
    AUTO_FREE struct decoder *trial = allocate(1, continuation->decoder_size, &err);
    continuation->start(decoder, NULL, (struct file_hints){0});
    assert_true(continuation->feed(decoder, right, CUT, &err));
    assert_int_equal(decoder->stage, STAGE_BODY);
    assert_true(continuation->admits(decoder, continuation->mark(right + CUT, CUT)));
    assert_false(continuation->admits(decoder, continuation->mark(wrong, CUT)));
    continuation->begin_trial(trial, decoder, TRIAL_FULL);
    continuation->feed_trial(trial, right + CUT, CUT);
    assert_true(continuation->score(trial) < SCORE_SURE);
    continuation->begin_trial(trial, decoder, TRIAL_FULL);
    continuation->feed_trial(trial, wrong + CUT, CUT);
    assert_true(continuation->score(trial) > SCORE_INDIFFERENT);
    continuation->close(decoder);
}

TEST(a_continuation_needs_only_its_required_members)
{
    const struct continuation *jpeg = format_of_extension((const uint8_t *)"JPG")->continuation;
    struct continuation least = {.decoder_size = jpeg->decoder_size,
                                 .feed = jpeg->feed,
                                 .begin_trial = jpeg->begin_trial,
                                 .feed_trial = jpeg->feed_trial,
                                 .score = jpeg->score};
    struct format format = {.name = "Least", .continuation = &least};
    struct continuation complete;
    struct decoder decoder = {0};
    struct error err;

    assert_true(continuation_with_defaults(&format, &complete, &err));
    assert_int_equal(complete.largest_file, UINT32_MAX);
    complete.start(&decoder, NULL, (struct file_hints){0});
    assert_true(complete.admits(&decoder, MARK_BLANK));
    complete.close(&decoder);

    least.score = NULL;
    assert_false(continuation_with_defaults(&format, &complete, &err));
    assert_string_equal(err.text, "the continuation of the file format Least has no `score`");
}

TEST_GROUP(formats, cmocka_unit_test(every_descriptor_is_complete_and_owns_its_extensions),
           cmocka_unit_test(a_missing_member_of_a_format_is_named),
           cmocka_unit_test(an_extension_of_any_length_matches_its_short_form),
           cmocka_unit_test(a_file_is_measured_to_its_own_end),
           cmocka_unit_test(what_our_decoder_proves_libjpeg_accepts),
           cmocka_unit_test(a_continuation_needs_only_its_required_members),
           cmocka_unit_test(the_right_fragment_scores_best));
