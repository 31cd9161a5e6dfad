/* Appraising a stretch of a film by the samples that reach into it. */
#include "formats/bmff/film.h"
#include "formats/jpeg/walker.h"
#include "formats/slices.h"

/* What one sample shows. */
struct sample_check {
    enum finding_of_appraisal finding;
    uint64_t progress;
    uint64_t flaw; /* If it is flawed: a wrong byte lies before this offset. */
    uint64_t work;
};

static struct sample_check flawed_before(uint64_t offset)
{
    return (struct sample_check){.finding = APPRAISED_FLAWED, .progress = offset, .flaw = offset};
}

static struct sample_check check_jpeg(struct window *window, const struct charted_sample *sample)
{
    uint8_t tables[STANDARD_TABLES_SIZE];
    struct jpeg_walker picture;
    if (sample->size < SMALLEST_JPEG_FRAME || !jpeg_standard_tables(tables))
        return (struct sample_check){.finding = APPRAISED_UNKNOWN};
    jpeg_start_unmeasured(&picture);
    jpeg_parse_huffman(&picture.own_frame, tables, tables + sizeof tables);

    size_t size;
    const uint8_t *bytes;
    uint64_t at = sample->offset;
    while (picture.status == JPEG_MORE &&
           (bytes = window_until(window, at, charted_sample_end(sample), &size))) {
        jpeg_feed(&picture, bytes, size);
        at += size;
    }

    struct sample_check check = flawed_before(sample->offset + picture.position + 1);
    check.work = picture.position;
    if (picture.status == JPEG_END)
        check.finding = picture.decoded ? APPRAISED_SOUND : APPRAISED_UNKNOWN;
    return check;
}

/* A frame of AAC is a row of elements, each of which begins with three bits that give its kind.
 * The last is 111, and zeros fill the rest. Noise passes both ends about once in 15 times. */
static struct sample_check check_aac(struct window *window, const struct charted_sample *sample)
{
    enum { KIND_SHIFT = 5, KIND_PAIR = 1, KIND_DATA = 4, KIND_FILL = 6, KIND_END = 7 };
    enum { HIGH_TAG_BITS = 0x1C };
    const uint8_t *bytes =
        sample->size <= WINDOW_SIZE ? window_peek(window, sample->offset, sample->size) : NULL;
    if (!bytes)
        return (struct sample_check){.finding = APPRAISED_UNKNOWN};

    unsigned kind = bytes[0] >> KIND_SHIFT;
    bool is_first_channel = kind <= KIND_PAIR && !(bytes[0] & HIGH_TAG_BITS);
    if (!is_first_channel && kind != KIND_DATA && kind != KIND_FILL)
        return flawed_before(sample->offset + 1);

    size_t last = sample->size - 1;
    while (last > 0 && !bytes[last])
        last--;
    unsigned ending = last ? get_be16(bytes + last - 1) : 0;
    if (!ending || (ending >> __builtin_ctz(ending) & KIND_END) != KIND_END)
        return flawed_before(charted_sample_end(sample));
    return (struct sample_check){.finding = APPRAISED_SOUND};
}

/* The body of a NAL unit lies from `start` up to `end`, which is 0 if there is no such unit. */
struct nal_unit {
    uint64_t start, end;
    bool is_slice;
};

/* The NAL unit of SAMPLE whose length lies at OFFSET. */
static struct nal_unit nal_unit_at(const struct inquiry *inquiry,
                                   const struct charted_sample *sample, uint64_t offset)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    const struct charted_track *track = &film->tracks[sample->track];
    const uint8_t *head = window_peek(inquiry->window, offset, track->length_size + 1);
    if (!head)
        return (struct nal_unit){0};

    struct nal_unit unit = {.start = offset + track->length_size,
                            .is_slice = nal_is_slice(track->codec, head[track->length_size])};
    unit.end = unit.start + film_nal_length(head, track->length_size);
    if (unit.end == unit.start || unit.end > charted_sample_end(sample))
        return (struct nal_unit){0};
    return unit;
}

/* Reads SAMPLE up to END, which lies within UNIT and becomes its end. */
static bool read_frame(const struct inquiry *inquiry, const struct charted_sample *sample,
                       struct nal_unit unit, uint64_t end, byte_list *bytes)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    if (end - sample->offset > LARGEST_SAMPLE ||
        !slice_read(inquiry->window, sample->offset, end, bytes))
        return false;
    slice_set_length(bytes, unit.start - sample->offset, film->tracks[sample->track].length_size);
    return true;
}

static bool read_primer(const struct inquiry *inquiry, uint8_t track, byte_list *primer)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    const struct charted_sample *first = film->samples.items;
    while (first->track != track)
        first++;

    struct nal_unit unit = {.end = first->offset};
    do
        unit = nal_unit_at(inquiry, first, unit.end);
    while (unit.end && !unit.is_slice);
    uint64_t end = MIN(unit.end, unit.start + PRIMER_SLICE_BYTES);
    return unit.end && read_frame(inquiry, first, unit, end, primer);
}

static struct sample_check check_slice(const struct inquiry *inquiry,
                                       const struct charted_sample *sample, struct nal_unit unit,
                                       uint32_t step)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    const struct charted_track *track = &film->tracks[sample->track];
    AUTO(slice_trial_free)
    struct slice_trial slice = {.start = unit.start - sample->offset,
                                .length_size = track->length_size,
                                .codec = inquiry->codec,
                                .window = inquiry->window};
    struct codec_settings *settings = &slice.trial.settings;
    if (!track->settings.count || track->settings.count > sizeof settings->record ||
        !codec_takes_trials(inquiry->codec) ||
        !read_primer(inquiry, sample->track, &slice.trial.primer) ||
        !read_frame(inquiry, sample, unit, unit.end, &slice.trial.frame))
        return (struct sample_check){.finding = APPRAISED_UNKNOWN};

    slice_name_codec(&slice, track->codec == CODEC_HEVC);
    memcpy(settings->record, track->settings.items, track->settings.count);
    settings->record_size = (uint32_t)track->settings.count;

    struct sample_check check = {.finding = slice_appraise(&slice), .flaw = unit.end};
    if (check.finding == APPRAISED_FLAWED) {
        uint64_t written = (uint64_t)sample->size * slice.tried.blocks_written;
        check.progress = sample->offset + 1 + written / MAX(slice.tried.blocks, 1);
        size_t from = inquiry->start - MIN(inquiry->start, sample->offset);
        if (step)
            check.flaw = sample->offset + slice_find_stop(&slice, from, step);
    }
    check.work = slice.work;
    return check;
}

/* The lengths must hold, and each slice that reaches into the stretch must decode. */
static struct sample_check check_nal_units(const struct inquiry *inquiry,
                                           const struct charted_sample *sample, uint32_t step)
{
    struct sample_check whole = {.finding = APPRAISED_SOUND};
    uint64_t end = MIN(inquiry->end, charted_sample_end(sample));
    for (uint64_t at = sample->offset; at < end;) {
        struct nal_unit unit = nal_unit_at(inquiry, sample, at);
        if (!unit.end && at < inquiry->start)
            return (struct sample_check){.finding = APPRAISED_UNKNOWN};

        struct sample_check check = {.finding = APPRAISED_SOUND};
        if (!unit.end)
            check = flawed_before(at + 1);
        else if (unit.end > inquiry->start && unit.is_slice)
            check = check_slice(inquiry, sample, unit, step);
        else if (unit.end > inquiry->start && unit.end - at >= SECTOR_SIZE)
            check.finding = APPRAISED_UNKNOWN;

        check.work += whole.work;
        if (check.finding == APPRAISED_FLAWED)
            return check;
        whole.work = check.work;
        whole.finding = MIN(whole.finding, check.finding);
        at = unit.end;
    }
    return whole;
}

static struct sample_check check_sample(const struct inquiry *inquiry,
                                        const struct charted_sample *sample, uint32_t step)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    switch (film->tracks[sample->track].coding) {
    case CODING_JPEG:
        return check_jpeg(inquiry->window, sample);
    case CODING_AAC:
        return check_aac(inquiry->window, sample);
    case CODING_NAL_UNITS:
        return check_nal_units(inquiry, sample, step);
    default:
        return (struct sample_check){.finding = APPRAISED_UNKNOWN};
    }
}

/* Checks the samples in order, up to the first flaw. The stretch is sound only if no sector's worth
 * of it goes unchecked. With a STEP of 0, a flaw is not located any better than comes for free. */
static struct sample_check check_stretch(const struct inquiry *inquiry, uint32_t step)
{
    const struct film_chart *film = (const struct film_chart *)inquiry->chart;
    struct sample_check whole = {.finding = APPRAISED_SOUND, .flaw = inquiry->end};
    uint64_t checked = inquiry->start;
    for (size_t i = film_sample_at(film, inquiry->start);
         i < film->samples.count && film->samples.items[i].offset < inquiry->end; i++) {
        const struct charted_sample *sample = &film->samples.items[i];
        struct sample_check check = check_sample(inquiry, sample, step);
        check.work += whole.work;
        if (check.finding == APPRAISED_FLAWED)
            return check;

        whole.work = check.work;
        if (check.finding != APPRAISED_SOUND)
            continue;
        if (sample->offset >= checked + SECTOR_SIZE)
            whole.finding = APPRAISED_UNKNOWN;
        checked = charted_sample_end(sample);
    }

    if (inquiry->end >= checked + SECTOR_SIZE)
        whole.finding = APPRAISED_UNKNOWN;
    return whole;
}

struct appraisal film_appraise(const struct inquiry *inquiry)
{
    struct sample_check check = check_stretch(inquiry, 0);
    return (struct appraisal){
        .finding = check.finding, .progress = check.progress, .work = check.work};
}

uint64_t film_locate_flaw(const struct inquiry *inquiry, uint32_t step, uint64_t *work)
{
    struct sample_check check = check_stretch(inquiry, step);
    *work += check.work;
    return check.flaw;
}
