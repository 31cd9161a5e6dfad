/* Choosing the settings of a film's sound. Each candidate is tried on the passages between the
 * first frames: that of the donor whose pictures fit, the other donors', and then the usual ones.
 * Bytes do not show a sample rate, so among those that explain them equally, the one is taken
 * under which the sound lasts as long as the pictures. */
#include "base/bounds.h"
#include "base/text.h"
#include "formats/reindex/walk.h"

#include <stdio.h>

enum { FRAMES_PROBED = 150, SMALLEST_PASSAGE = 4, SMALLEST_PLAIN_PASSAGE = 64 };

/* So much of any one passage is tried. */
#define BYTES_PROBED (256 * KIB)

struct candidate {
    struct recipe recipe;

    bool is_invented; /* No donor has such sound. */

    uint64_t explained;   /* The bytes that pass for its sound. */
    size_t successes;     /* AAC frames that begin in their place, or passages that are smooth. */
    size_t failures;      /* Passages that are not smooth. */
    float roughness;      /* Of plain sound, on average. */
    double frame_seconds; /* How long a frame is if this is right, or 0. */
};

typedef VEC(struct candidate) candidate_list;

/* The passages of the probe, each with the number of the frame that ends it. The last has no
 * such frame, and the number 0. */
struct probed {
    struct span range;
    size_t frame;
};

typedef VEC(struct probed) probed_list;

static bool list_passages(const struct patient *patient, const struct recipe *recipe,
                          probed_list *passages, struct error *err)
{
    AUTO(walk_free) struct walk walk = {.patient = patient, .most_frames = FRAMES_PROBED};
    if (coding_from_settings(&walk.coding, &recipe->settings[MEDIUM_PICTURES]) &&
        !walk_run(&walk, err))
        return false;

    uint64_t at = patient->start;
    for (size_t i = 0; i < walk.finds.count; i++) {
        const struct find *frame = &walk.finds.items[i];
        struct probed passage = {.range = {.offset = at, .length = frame->offset - at}, .frame = i};
        bool is_sound = !frame->follows_hole && (i > 0 || patient->has_head);
        if (is_sound && passage.range.length >= SMALLEST_PASSAGE &&
            !vec_push(passages, err, passage))
            return false;
        at = frame->offset + frame->size;
    }

    struct span rest = {.offset = at, .length = MIN(patient->end - at, BYTES_PROBED / 8)};
    return walk.frames_kept == FRAMES_PROBED ||
           vec_push(passages, err, (struct probed){.range = rest});
}

/* Both of these give the samples of sound that the passage holds. */
static uint64_t measure_aac(struct window *window, struct aac_reader *reader, struct span range,
                            struct candidate *candidate)
{
    enum { LONGEST_SEARCH = 2048 };
    uint64_t end = range.offset + MIN(range.length, BYTES_PROBED);
    uint64_t sample_end = range.offset;
    uint64_t samples = 0;
    for (uint64_t at = range.offset; at < MIN(end, sample_end + LONGEST_SEARCH);) {
        struct sound_frame frame = aac_frame_at(reader, window, at, end, at == sample_end);
        if (frame.size && at == sample_end)
            candidate->successes++;
        if (frame.size)
            sample_end = at + frame.size;
        candidate->explained += frame.size;
        samples += frame.duration;
        at = MAX(at + 1, sample_end);
    }
    return samples;
}

static uint64_t measure_plain(struct window *window, struct span range, struct candidate *candidate)
{
    const struct recipe *recipe = &candidate->recipe;
    struct plain_format format = plain_format_of(&recipe->settings[MEDIUM_SOUND]);
    struct span sound = recipe_plain_part(recipe, range.offset, range.offset + range.length);
    if (!format.frame_bytes || sound.length < SMALLEST_PLAIN_PASSAGE)
        return 0;

    /* The middle is the least likely to be another track's. */
    uint64_t instants = sound.length / format.frame_bytes;
    uint64_t end = sound.offset + sound.length;
    uint64_t middle = end - divide_up(instants, 2) * format.frame_bytes;
    float roughness = plain_roughness(window, format, middle, end);
    const uint8_t *bytes = window_peek(window, middle, SMALLEST_PLAIN_PASSAGE / 2);
    if (candidate->is_invented && bytes && is_blank(bytes, SMALLEST_PLAIN_PASSAGE / 2))
        return instants;
    if (roughness > ROUGHEST_SOUND) {
        candidate->failures++;
        return 0;
    }

    candidate->successes++;
    candidate->explained += range.length;
    candidate->roughness += roughness * (float)range.length;
    return instants;
}

static bool measure(const struct patient *patient, const probed_list *passages,
                    struct candidate *candidate, struct error *err)
{
    const struct codec_settings *settings = &candidate->recipe.settings[MEDIUM_SOUND];
    struct aac_reader reader;
    if (!aac_reader_open(&reader, patient->codec, settings, err))
        return false;
    bool is_aac = equal(settings->name, "aac");
    bool is_open = !is_aac || reader.codec;

    /* The sound after the first passage goes with the frames between that and the last. */
    const struct probed *first = NULL;
    uint64_t later_samples = 0;
    for (size_t i = 0; is_open && settings->sample_rate && i < passages->count; i++) {
        const struct probed *passage = &passages->items[i];
        uint64_t samples = is_aac ? measure_aac(patient->window, &reader, passage->range, candidate)
                                  : measure_plain(patient->window, passage->range, candidate);
        if (samples && first && passage->frame) {
            later_samples += samples;
            candidate->frame_seconds = (double)later_samples / settings->sample_rate /
                                       (double)(passage->frame - first->frame);
        } else if (samples && !first) {
            first = passage;
        }
    }

    if (candidate->explained)
        candidate->roughness /= (float)candidate->explained;
    return !patient->window->failed;
}

static bool add_guess(candidate_list *candidates, const struct recipe *pictures, const char *name,
                      uint32_t rate, uint32_t channels, struct error *err)
{
    static const uint32_t aac_rates[] = {96000, 88200, 64000, 48000, 44100, 32000,
                                         24000, 22050, 16000, 12000, 11025, 8000};
    enum { LOW_COMPLEXITY = 2 };
    struct candidate guess = {.recipe = *pictures, .is_invented = true};
    struct codec_settings *settings = &guess.recipe.settings[MEDIUM_SOUND];
    *settings = (struct codec_settings){.sample_rate = rate, .channels = channels};
    snprintf(settings->name, sizeof settings->name, "%s", name);
    guess.recipe.is_sound_guessed = true;
    guess.recipe.sound_start = 0;

    /* AAC's record is five bits for the profile, and four each for the rate and the channels. */
    for (uint32_t i = 0; equal(name, "aac") && i < COUNT_OF(aac_rates); i++)
        if (aac_rates[i] == rate) {
            put_be16(settings->record, LOW_COMPLEXITY << 11 | i << 7 | channels << 3);
            settings->record_size = sizeof(uint16_t);
        }
    return vec_push(candidates, err, guess);
}

/* Each list has the commonest first. */
static bool add_guesses(candidate_list *candidates, const struct recipe *pictures,
                        struct error *err)
{
    static const char *const names[] = {"aac",       "pcm_s16le", "pcm_s16be",
                                        "pcm_s24le", "pcm_s24be", "pcm_u8"};
    static const uint32_t rates[] = {48000, 44100, 32000, 16000, 22050, 24000, 8000, 11025};
    for (size_t name = 0; name < COUNT_OF(names); name++)
        for (size_t rate = 0; rate < COUNT_OF(rates); rate++)
            for (uint32_t channels = 2; channels >= 1; channels--)
                if (!add_guess(candidates, pictures, names[name], rates[rate], channels, err))
                    return false;
    return true;
}

static bool has_same_pictures(const struct recipe *a, const struct recipe *b)
{
    const struct codec_settings *ours = &a->settings[MEDIUM_PICTURES];
    const struct codec_settings *theirs = &b->settings[MEDIUM_PICTURES];
    return equal(ours->name, theirs->name) && ours->width == theirs->width &&
           ours->record_size == theirs->record_size &&
           memcmp(ours->record, theirs->record, ours->record_size) == 0;
}

static bool add_donors(candidate_list *candidates, const struct recipe *pictures,
                       const recipe_list *donors, struct error *err)
{
    vec_each (donor, donors) {
        struct candidate candidate = {.recipe = *pictures};
        struct recipe *recipe = &candidate.recipe;
        recipe->settings[MEDIUM_SOUND] = donor->settings[MEDIUM_SOUND];
        recipe->sound_start = MIN(donor->sound_start, 0);
        recipe->frame_lag = 0;
        recipe->sound_leads = donor->sound_leads;
        recipe->sound_alignment = donor->sound_alignment;
        recipe->sound_lead = donor->sound_lead;
        recipe->sound_trail = donor->sound_trail;
        recipe->is_sound_guessed = !has_same_pictures(pictures, donor);
        if (!recipe->is_sound_guessed) {
            recipe->sound_start = donor->sound_start;
            recipe->frame_lag = donor->frame_lag;
            recipe->donor_name = donor->donor_name;
            recipe->has_twin_tracks = donor->has_twin_tracks;
            recipe->donor_frame_seconds = donor->donor_frame_seconds;
        }
        if (donor->settings[MEDIUM_SOUND].name[0] && !vec_push(candidates, err, candidate))
            return false;
    }
    return true;
}

static bool is_aac(const struct candidate *candidate)
{
    return equal(candidate->recipe.settings[MEDIUM_SOUND].name, "aac");
}

static double misfit_of(const struct candidate *candidate)
{
    return candidate->frame_seconds > 0
               ? reindex_rate_misfit(&candidate->recipe, candidate->frame_seconds)
               : 1;
}

/* Other bytes hardly ever pass for AAC. They do pass for plain sound, so a guess of that must also
 * last as long as the pictures. */
static bool is_credible(const struct candidate *candidate, uint64_t bytes)
{
    enum { SURE_FRAMES = 6 };
    const double loosest_fit = 0.03;
    if (is_aac(candidate))
        return candidate->successes >= SURE_FRAMES || candidate->explained > bytes / 16;
    return candidate->successes > 2 * candidate->failures &&
           (!candidate->recipe.is_sound_guessed || misfit_of(candidate) < loosest_fit);
}

/* Whether A explains the bytes clearly better than B does. */
static bool explains_better(const struct candidate *a, const struct candidate *b)
{
    if (is_aac(a) != is_aac(b))
        return is_aac(a);
    return is_aac(a) ? a->explained > b->explained + b->explained / 50
                     : a->roughness < b->roughness / 4;
}

static bool is_better(const struct candidate *a, const struct candidate *b)
{
    const double clear_margin = 0.02;
    if (explains_better(a, b) || explains_better(b, a))
        return explains_better(a, b);
    if (a->recipe.is_sound_guessed != b->recipe.is_sound_guessed)
        return b->recipe.is_sound_guessed;
    return misfit_of(a) < clear_margin && misfit_of(a) + clear_margin < misfit_of(b);
}

bool reindex_choose_sound(const struct patient *patient, const recipe_list *donors,
                          struct recipe *recipe, struct error *err)
{
    AUTO_FREE probed_list passages = {0};
    AUTO_FREE candidate_list candidates = {0};
    if (!list_passages(patient, recipe, &passages, err) ||
        !vec_push(&candidates, err, (struct candidate){.recipe = *recipe}) ||
        !add_donors(&candidates, recipe, donors, err) || !add_guesses(&candidates, recipe, err))
        return false;

    uint64_t bytes = 0;
    vec_each (passage, &passages)
        bytes += MIN(passage->range.length, BYTES_PROBED);

    const struct candidate *best = NULL;
    vec_each (candidate, &candidates) {
        /* AAC that a donor with the same pictures vouches for needs no guesses. */
        if (candidate->is_invented && best && is_aac(best) && !best->recipe.is_sound_guessed &&
            best->explained > bytes / 2)
            break;
        if (!measure(patient, &passages, candidate, err))
            return false;
        if (is_credible(candidate, bytes) && (!best || is_better(candidate, best)))
            best = candidate;
    }

    recipe->settings[MEDIUM_SOUND] = (struct codec_settings){0};
    if (best)
        *recipe = best->recipe;
    return true;
}
