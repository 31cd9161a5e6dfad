/* A film that still has its index keeps its samples' own times, and loses only what is damaged. */
#include "base/interrupt.h"
#include "formats/reindex/walk.h"

struct sieve {
    const struct patient *patient;
    struct coding coding;
    struct aac_reader aac;
    struct plain_format plain;

    bool can_decode;     /* No frame that later ones refer to is lost since the last key frame. */
    int64_t first_shown; /* A frame that is shown before this needs one that is lost. */
    uint64_t first_sure; /* The offset of the first frame that holds, in a film without a head. */
};

static bool is_present(const struct patient *patient, const struct film_sample *sample)
{
    struct span range = {.offset = sample->offset, .length = sample->size};
    uint64_t size = patient->window->source->size;
    return sample->offset <= size && sample->size <= size - sample->offset &&
           !spans_touch(&patient->damage, range);
}

/* The sample may have more than the frame that we can follow, but not bytes that are nothing. */
static bool is_whole(const struct sieve *sieve, const struct coding *coding, struct frame *frame,
                     const struct film_sample *sample)
{
    struct window *window = sieve->patient->window;
    uint64_t end = sample->offset + sample->size;
    if (!is_present(sieve->patient, sample) || frame->end > end ||
        !frame_holds(window, coding, frame))
        return false;

    /* Only now is the end of a JPEG known. */
    return coding->codec == PICTURES_JPEG ? frame->end <= end
                                          : frame_is_filled_out(window, coding, frame->end, end);
}

static bool keeps_frame(struct sieve *sieve, const struct film_sample *sample)
{
    struct window *window = sieve->patient->window;
    struct coding coding = sieve->coding;
    struct frame frame;
    bool has_headers = sample->offset < window->source->size &&
                       frame_read(window, &coding, sample->offset, &frame);
    if (!has_headers || !is_whole(sieve, &coding, &frame, sample)) {
        /* Only H.264 says surely that no frame refers to this one. */
        sieve->can_decode &=
            has_headers && coding.codec == PICTURES_AVC && !frame.slice.is_reference;
        return false;
    }

    int64_t shown = sample->decoding_time + sample->delay;
    sieve->coding = coding;
    sieve->first_sure = MIN(sieve->first_sure, sample->offset);
    if (!sieve->can_decode && (sample->is_key || frame.slice.restarts)) {
        sieve->can_decode = true;
        sieve->first_shown = frame.slice.restarts ? INT64_MIN : shown;
    }
    return sieve->can_decode && shown >= sieve->first_shown;
}

static bool keeps_sound(struct sieve *sieve, const struct film_sample *sample)
{
    struct window *window = sieve->patient->window;
    uint64_t end = sample->offset + sample->size;
    if (!is_present(sieve->patient, sample))
        return false;
    if (sieve->aac.codec)
        return sample->size < sizeof(uint32_t) ||
               aac_frame_at(&sieve->aac, window, sample->offset, end, true).size;
    return sieve->plain.width && sample->offset >= sieve->first_sure &&
           plain_smooth_end(window, sieve->plain, sample->offset, end) == end;
}

static bool prepare(struct sieve *sieve, const struct film *film, struct error *err)
{
    const struct codec_settings *sound = &film->tracks[MEDIUM_SOUND].settings;
    bool has_frames = coding_from_settings(&sieve->coding, &film->tracks[MEDIUM_PICTURES].settings);
    if (!has_frames)
        sieve->coding.codec = PICTURES_NONE;
    sieve->first_sure = sieve->patient->has_head || !has_frames ? 0 : UINT64_MAX;
    sieve->plain = plain_format_of(sound);
    return aac_reader_open(&sieve->aac, sieve->patient->codec, sound, err);
}

/* Plain sound has no times of its own in a file, so a gap within it must be filled. */
static void drop_outer_silence(sample_list *samples)
{
    size_t first = SIZE_MAX;
    size_t last = 0;
    for (size_t i = 0; i < samples->count; i++)
        if (samples->items[i].medium == MEDIUM_SOUND &&
            samples->items[i].offset != SILENCE_OFFSET) {
            first = MIN(first, i);
            last = i;
        }

    size_t kept = 0;
    for (size_t i = 0; i < samples->count; i++)
        if (samples->items[i].offset != SILENCE_OFFSET || (i > first && i < last))
            samples->items[kept++] = samples->items[i];
    samples->count = kept;
}

/* A false index can name the same large frame a million times. */
static bool has_effort_left(const struct patient *patient, uint64_t effort_before,
                            struct error *err)
{
    enum { MOST_PASSES = 32 };
    uint64_t allowed = MOST_PASSES * patient->window->source->size + LARGEST_SAMPLE;
    return patient->window->effort - effort_before <= allowed ||
           fail(err, EBADMSG, "its index names the same bytes over and over");
}

bool reindex_sift(const struct patient *patient, struct film *film, size_t *lost, struct error *err)
{
    struct sieve sieve = {.patient = patient};
    if (!prepare(&sieve, film, err))
        return false;

    /* FFmpeg refuses times that do not rise. */
    int64_t latest[MEDIA] = {INT64_MIN, INT64_MIN};
    uint64_t effort_before = patient->window->effort;
    size_t kept = 0;
    *lost = 0;
    vec_each (sample, &film->samples) {
        bool is_frame = sample->medium == MEDIUM_PICTURES;
        bool is_kept = is_frame ? sieve.coding.codec != PICTURES_NONE && keeps_frame(&sieve, sample)
                                : keeps_sound(&sieve, sample);
        if (!not_interrupted(err) || patient->window->failed ||
            !has_effort_left(patient, effort_before, err))
            return false;

        *lost += is_kept ? 0 : 1;
        if (!is_kept && !is_frame && sieve.plain.width)
            sample->offset = SILENCE_OFFSET;
        else if (!is_kept)
            continue;
        sample->decoding_time = MAX(sample->decoding_time, latest[sample->medium] + 1);
        latest[sample->medium] = sample->decoding_time;
        film->samples.items[kept++] = *sample;
    }
    film->samples.count = kept;
    drop_outer_silence(&film->samples);
    return true;
}
