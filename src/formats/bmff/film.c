/* Reading a film's chart from its index. */
#include "formats/bmff/film.h"

#include "formats/bmff/track.h"

/* The boxes within the description of a track of pictures begin so far into it. */
enum { PICTURE_DESCRIPTION_SIZE = 86 };

/* The low two bits of this byte of the settings give the size of a length, less one. */
enum { AVC_LENGTH_SIZE_AT = 4, HEVC_LENGTH_SIZE_AT = 21, LENGTH_SIZE_MASK = 3 };

enum { MOST_FILM_SAMPLES = 1 << 22 };

/* Listing and sorting a sample counts as reading so many bytes. */
enum { EFFORT_OF_SAMPLE = 64 };

static void free_chart(struct chart *chart)
{
    struct film_chart *film = (struct film_chart *)chart;
    if (!film)
        return;
    for (size_t i = 0; i < MOST_FILM_TRACKS; i++)
        free(film->tracks[i].settings.items);
    free(film->samples.items);
    free(film);
}

/* Without settings, the lengths are taken to have four bytes, as they nearly always do. */
static void read_settings(struct window *window, struct box description,
                          struct charted_track *track)
{
    struct box box = box_find(window, description.start + PICTURE_DESCRIPTION_SIZE, description.end,
                              STRINGS("avcC", "hvcC"));
    size_t size = MIN(box.end - box.body, WINDOW_SIZE);
    size_t length_size_at = track->codec == CODEC_AVC ? AVC_LENGTH_SIZE_AT : HEVC_LENGTH_SIZE_AT;
    const uint8_t *bytes = size > length_size_at ? window_peek(window, box.body, size) : NULL;
    track->length_size = bytes ? (bytes[length_size_at] & LENGTH_SIZE_MASK) + 1U : 4;
    if (!bytes)
        return;

    if (!vec_reserve(&track->settings, size, window->err)) {
        window_fail(window);
        return;
    }
    memcpy(track->settings.items, bytes, size);
    track->settings.count = size;
}

static void read_coding(struct window *window, struct box description, struct charted_track *track)
{
    const uint8_t *tag = description.tag;
    if (tag_in(tag, STRINGS("avc1", "avc3", "hvc1", "hev1", "dvh1", "dvhe"))) {
        track->coding = CODING_NAL_UNITS;
        track->codec = tag[0] == 'a' ? CODEC_AVC : CODEC_HEVC;
        read_settings(window, description, track);
    } else if (tag_in(tag, STRINGS("jpeg", "mjpa"))) {
        track->coding = CODING_JPEG;
    } else if (tag_is(tag, "mp4a")) {
        track->coding = CODING_AAC;
    } else if (tag_in(tag, STRINGS("raw ", "twos", "sowt", "in24", "lpcm", "ipcm"))) {
        track->coding = CODING_PCM;
    }
}

static bool add_samples(struct window *window, const struct track *track, uint8_t number,
                        struct film_chart *film)
{
    struct sample_walk walk;
    struct sample found;
    sample_walk_begin(&walk, window, track);
    while (sample_walk_next(&walk, &found)) {
        struct charted_sample sample = {
            .offset = found.offset, .size = (uint32_t)found.size, .track = number};
        if (film->samples.count == MOST_FILM_SAMPLES)
            return false;
        if (sample.size && !vec_push(&film->samples, window->err, sample))
            return window_fail(window);
    }
    return true;
}

static enum charting add_tracks(struct window *window, struct box index, struct film_chart *film)
{
    bool has_frames = false;
    struct box trak = box_child(window, index, "trak");
    for (uint8_t number = 0; trak.end && number < MOST_FILM_TRACKS; number++) {
        struct track track;
        size_t before = film->samples.count;
        if (!track_read(window, trak, &track) || !add_samples(window, &track, number, film))
            return CHART_USELESS;

        read_coding(window, track.description, &film->tracks[number]);
        enum coding coding = film->tracks[number].coding;
        if (film->samples.count > before && (coding == CODING_NAL_UNITS || coding == CODING_JPEG))
            has_frames = true;
        if (coding == CODING_JPEG)
            film->chart.has_seams = true;
        trak = box_find(window, trak.end, index.end, STRINGS("trak"));
    }
    return has_frames ? CHART_READ : CHART_USELESS;
}

static int by_offset(const void *left, const void *right)
{
    const struct charted_sample *a = left, *b = right;
    return COMPARE(a->offset, b->offset);
}

/* Whether the samples lie apart from each other, and either all before the index or all after it.
 * A table with a cell of another film's in it hardly passes, since samples are packed tightly. */
static bool samples_lie_apart(const struct film_chart *film, struct box index)
{
    uint64_t end = 0;
    vec_each (sample, &film->samples) {
        if (sample->offset < end)
            return false;
        end = charted_sample_end(sample);
    }
    return end <= index.start || film->samples.items[0].offset >= index.end;
}

static enum charting read_chart(struct window *window, struct chart **chart)
{
    struct box index = box_find(window, 0, UINT64_MAX, STRINGS("moov"));
    if (!index.end)
        return CHART_BROKEN;
    struct film_chart *film = allocate(1, sizeof *film, window->err);
    if (!film) {
        window_fail(window);
        return CHART_USELESS;
    }

    enum charting result = add_tracks(window, index, film);
    vec_sort(&film->samples, by_offset);
    window->effort += film->samples.count * EFFORT_OF_SAMPLE;
    if (result == CHART_READ && !samples_lie_apart(film, index))
        result = CHART_BROKEN;
    if (result != CHART_READ) {
        free_chart(&film->chart);
        return result;
    }

    film->chart.length = MAX(index.end, charted_sample_end(vec_last(&film->samples)));
    film->chart.memory = film->samples.capacity * sizeof *film->samples.items;
    *chart = &film->chart;
    return CHART_READ;
}

static uint8_t wanted_look(const struct chart *chart, uint64_t start, uint64_t end)
{
    const struct film_chart *film = (const struct film_chart *)chart;
    size_t number = film_sample_at(film, start);
    if (number == film->samples.count)
        return 0;
    const struct charted_sample *sample = &film->samples.items[number];
    if (sample->offset >= start || charted_sample_end(sample) < end)
        return 0;

    switch (film->tracks[sample->track].coding) {
    case CODING_NAL_UNITS:
        return LOOK_CODED;
    case CODING_JPEG:
        return LOOK_STUFFED;
    case CODING_PCM:
        return LOOK_PLAIN;
    default:
        return 0;
    }
}

const struct waypoints film_waypoints = {
    .outline = {.probe = film_probe_outline},
    .body = {.probe = film_probe_body, .skip = film_skip},
    .read_chart = read_chart,
    .free_chart = free_chart,
    .wanted_look = wanted_look,
    .appraise = film_appraise,
    .locate_flaw = film_locate_flaw,
};
