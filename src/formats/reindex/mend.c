/* The `mend` hook of QuickTime and MP4: which way a film is mended, and the copy that results. */
#include "formats/reindex/mend.h"

#include "base/text.h"
#include "formats/bmff/file.h"
#include "formats/reindex/walk.h"

#include <math.h>
#include <stdio.h>

struct operation {
    struct mending *mending;
    struct codec codec;
    struct window window;
    struct patient patient;
    bool is_open; /* Its recorder never gave the media a size. */
    recipe_list recipes;
    struct film film;
};

static void operation_close(struct operation *operation)
{
    codec_close(&operation->codec);
    free(operation->patient.damage.items);
    free(operation->recipes.items);
    film_free(&operation->film);
}

static bool examine(struct operation *operation, struct error *err)
{
    const struct mending *mending = operation->mending;
    struct patient *patient = &operation->patient;
    struct window *window = &operation->window;
    uint64_t size = mending->source->size;
    *patient = (struct patient){.codec = &operation->codec,
                                .window = window,
                                .end = size,
                                .sure_end = size - MIN(size, mending->guessed_bytes)};
    vec_each (range, &mending->health->damaged)
        if (!spans_add(&patient->damage,
                       (struct span){.offset = range->offset, .length = range->length}, err))
            return false;
    spans_sort(&patient->damage);

    struct box media = box_find(window, 0, UINT64_MAX, STRINGS("mdat"));
    uint64_t open_media = outline_read(window).open_media;
    patient->has_head = media.end || open_media;
    patient->start = MIN(open_media ? open_media : media.body, size);
    operation->is_open = open_media != 0;

    /* A size that a recorder brings up to date now and then may be too small, so it is no limit. */
    if (patient->has_head && !open_media)
        patient->sure_end = MAX(patient->sure_end, MIN(media.end, size));

    /* But where the index begins, whole or not, the samples have surely ended. */
    if (media.end && !open_media && media.end < size &&
        window_has(window, media.end + BOX_TAG, "moov"))
        patient->end = patient->sure_end = media.end;
    return !window->failed;
}

static bool has_samples(const struct film *film, enum medium medium)
{
    vec_each (sample, &film->samples)
        if (sample->medium == medium)
            return true;
    return false;
}

/* A film's sound is no reason for a copy if all its pictures are lost. */
static bool has_enough(const struct film *film)
{
    return has_samples(film, film_has(film, MEDIUM_PICTURES) ? MEDIUM_PICTURES : MEDIUM_SOUND);
}

static uint64_t samples_end(const struct film *film)
{
    uint64_t end = 0;
    vec_each (sample, &film->samples)
        end = MAX(end, sample->offset + sample->size);
    return end;
}

static void describe_sifting(struct operation *operation, struct box index)
{
    bool lacks_pictures = !film_has(&operation->film, MEDIUM_PICTURES) &&
                          reindex_count_tracks(&operation->window, index, "vide");
    snprintf(operation->mending->words, sizeof operation->mending->words, "%s%s",
             operation->patient.has_head
                 ? "its damaged frames and sound were left out"
                 : "it was given a new head, and what was overwritten was left out",
             lacks_pictures
                 ? "; all its pictures are left out, since ssmfs cannot follow their codec"
                 : "");
}

/* Leaves the film empty unless its own INDEX describes it. *IS_NEEDED tells whether a copy would
 * play any better than the file does. */
static bool use_own_index(struct operation *operation, struct box index, bool *is_needed,
                          struct error *err)
{
    const struct patient *patient = &operation->patient;
    struct film *film = &operation->film;
    if (!reindex_read_index(&operation->codec, operation->mending->source, index, MOST_SAMPLES,
                            film, err)) {
        /* An index that FFmpeg dies of is no better than none. */
        film->samples.count = 0;
        return err->code == ECHILD;
    }
    if (!reindex_add_recipe(&operation->recipes, film, "its own index", err))
        return false;

    /* The index of a recording that was cut off is an early one. */
    size_t lost = 0;
    bool is_stale = operation->is_open && samples_end(film) < patient->end;
    bool is_known = film_has(film, MEDIUM_PICTURES) || film_has(film, MEDIUM_SOUND);
    if (!is_stale && !reindex_sift(patient, film, &lost, err))
        return false;
    *is_needed = is_stale || (is_known && (lost || !patient->has_head || !film->samples.count));

    if (is_stale || !has_enough(film))
        film->samples.count = 0;
    describe_sifting(operation, index);
    return true;
}

static void describe_walk(struct mending *mending, const struct recipe *recipe, size_t holes)
{
    bool has_sound = recipe->settings[MEDIUM_SOUND].name[0];
    bool has_rate =
        has_sound || recipe->donor_frame_seconds > 0 || recipe->stream_frame_seconds > 0;
    char skipped[64] = "";
    if (holes)
        snprintf(skipped, sizeof skipped, "; it skips %zu hole%s", holes, plural(holes));

    snprintf(mending->words, sizeof mending->words,
             "its index was rebuilt with the settings of %.200s%s%s%s%s%s",
             recipe->donor_name ? recipe->donor_name : "its own stream", skipped,
             has_sound ? "" : "; no sound was found",
             has_sound && recipe->is_sound_guessed ? "; the format of the sound is a guess" : "",
             has_rate ? "" : "; the frame rate is a guess",
             recipe->has_twin_tracks
                 ? "; that clip has several tracks of pictures or of sound, which the copy may mix"
                 : "");
}

/* Sound that soon gives way to other bytes is that of a film whose pictures we cannot read. No
 * camera writes so many seconds of it before the first frame. */
static bool is_sound_alone(const struct walk *walk)
{
    enum { LONGEST_CHUNK_SECONDS = 3 };
    uint64_t samples = 0;
    vec_each (find, &walk->finds)
        samples += find->duration;

    uint64_t rate = walk->recipe->settings[MEDIUM_SOUND].sample_rate;
    uint64_t size =
        samples > LONGEST_CHUNK_SECONDS * rate ? walk->patient->sure_end : walk->patient->end;
    return walk->finds.count && vec_last(&walk->finds)->offset >= size / 2;
}

/* FILM must be all zeros. It stays so if no settings fit. */
static bool rebuild_index(struct operation *operation, struct film *film, struct error *err)
{
    const struct patient *patient = &operation->patient;
    struct recipe recipe = {0};
    if (!reindex_add_donors(&operation->recipes, &operation->codec, operation->mending, err) ||
        !reindex_choose_pictures(patient, &operation->recipes, &recipe, err))
        return false;

    /* Without a head, nothing says that bytes with no pictures in them are a recording at all. */
    AUTO(walk_free) struct walk walk = {.patient = patient, .recipe = &recipe};
    bool has_pictures = coding_from_settings(&walk.coding, &recipe.settings[MEDIUM_PICTURES]);
    if (!has_pictures && !patient->has_head)
        return true;
    if (!reindex_choose_sound(patient, &operation->recipes, &recipe, err))
        return false;
    if (!has_pictures && !recipe.settings[MEDIUM_SOUND].name[0])
        return true;
    if (!walk_run(&walk, err))
        return false;
    if (!has_pictures && !is_sound_alone(&walk))
        return true;

    describe_walk(operation->mending, &recipe, walk.holes);
    return reindex_time_finds(&walk.finds, &recipe, patient, film, err);
}

/* FFmpeg passes over the samples that a hole in the index hides, without a word. */
static bool has_hole(struct operation *operation, struct box index)
{
    enum { MOST_BOXES_SEEN = 64 };
    struct window *window = &operation->window;
    struct span range = {.offset = index.start, .length = index.end - index.start};
    if (!index.end || spans_touch(&operation->patient.damage, range))
        return index.end != 0;

    /* A camera's own boxes may well be blank. */
    uint64_t at = index.body;
    for (int i = 0; i < MOST_BOXES_SEEN && at < index.end; i++) {
        struct box box = box_at(window, at);
        if (box.end <= at || box.end > index.end)
            break;
        if (tag_is(box.tag, "trak") && has_blank_sector(window, box.start, box.end))
            return true;
        at = box.end;
    }
    return at + BOX_HEAD_SIZE < index.end;
}

static uint64_t bytes_of(const struct film *film)
{
    uint64_t bytes = 0;
    vec_each (sample, &film->samples)
        bytes += sample->offset == SILENCE_OFFSET ? 0 : sample->size;
    return bytes;
}

/* Takes a new index in place of what the film's own has left, if that gives clearly more. */
static bool rebuild_if_better(struct operation *operation, struct box index, bool *is_needed,
                              struct error *err)
{
    AUTO(film_free) struct film other = {0};
    if (!rebuild_index(operation, &other, err))
        return false;

    uint64_t own_bytes = bytes_of(&operation->film);
    if (!has_enough(&other) || bytes_of(&other) <= own_bytes + own_bytes / 100) {
        describe_sifting(operation, index);
        return true;
    }

    film_free(&operation->film);
    operation->film = other;
    other = (struct film){0};
    *is_needed = true;
    return true;
}

/* Moves the times so that the film starts at once, and gives how many seconds it plays. Sound may
 * begin before 0, since its first moments are not meant to be heard. In a film without a head,
 * frames lie before 0 if their sound is lost, and they are to be seen. */
static double trim_times(struct film *film, bool has_head)
{
    double start = INFINITY;
    double first_frame = 0;
    double end = 0;
    vec_each (sample, &film->samples) {
        double ticks = film->tracks[sample->medium].ticks_per_second;
        double shown = (double)(sample->decoding_time + sample->delay) / ticks;
        start = fmin(start, shown);
        if (sample->medium == MEDIUM_PICTURES && !has_head)
            first_frame = fmin(first_frame, shown);
        end = fmax(end, shown + sample->duration / ticks);
    }

    start = fmax(start, first_frame);
    vec_each (sample, &film->samples)
        sample->decoding_time -= llround(start * film->tracks[sample->medium].ticks_per_second);
    return fmax(end - start, 0);
}

static bool list_parts(const struct film *film, struct mending *mending, struct error *err)
{
    bool is_unsigned = plain_format_of(&film->tracks[MEDIUM_SOUND].settings).is_unsigned;
    uint64_t total = 0;
    uint64_t original = 0;
    vec_each (sample, &film->samples) {
        struct copy_part part = {.offset = sample->offset, .length = sample->size};
        if (sample->offset == SILENCE_OFFSET)
            part = (struct copy_part){
                .length = sample->size, .is_filler = true, .filler = is_unsigned ? 0x80 : 0};
        total += part.length;
        original += part.is_filler ? 0 : part.length;
        if (!mending_add_part(mending, part, err))
            return false;
    }
    mending->original = total ? (float)original / (float)total : 0;
    return true;
}

static bool make_copy(struct operation *operation, struct error *err)
{
    struct mending *mending = operation->mending;
    struct film *film = &operation->film;
    for (enum medium medium = 0; medium < MEDIA; medium++)
        if (!has_samples(film, medium))
            film->tracks[medium] = (struct film_track){0};
    mending->method = mending->words;
    mending->seconds = trim_times(film, operation->patient.has_head);

    /* Few players take Motion JPEG or plain sound from an MP4. */
    char comment[sizeof MENDED_NOTICE + sizeof mending->words];
    snprintf(comment, sizeof comment, MENDED_NOTICE "%s.", mending->method);
    struct index_style style = {.comment = comment,
                                .is_quicktime =
                                    window_has(&operation->window, MAIN_BRAND, "qt") ||
                                    equal(film->tracks[MEDIUM_PICTURES].settings.name, "mjpeg") ||
                                    plain_format_of(&film->tracks[MEDIUM_SOUND].settings).width};
    return list_parts(film, mending, err) &&
           codec_write_index(&operation->codec, film, style, &mending->head, &mending->tail, err);
}

static const char *obstacle_of(const struct operation *operation)
{
    if (operation->codec.failures)
        return "FFmpeg crashed, or went beyond its limit of time or memory, while settings were "
               "tried on it";
    return "its frames decode under the settings of no clip at hand; --like can "
           "name a finished clip from the same camera, recorded in the same mode";
}

bool reindex_mend(struct mending *mending, struct error *err)
{
    AUTO(operation_close)
    struct operation operation = {.mending = mending,
                                  .window = {.source = mending->source, .err = err}};
    if (!examine(&operation, err))
        return false;

    bool is_needed = true;
    struct box index = reindex_find_index(&operation.window, operation.patient.has_head);
    if (operation.window.failed ||
        (index.end && !use_own_index(&operation, index, &is_needed, err)))
        return false;

    bool needs_rebuilding = is_needed && !operation.film.samples.count;
    if ((needs_rebuilding || has_hole(&operation, index)) &&
        !rebuild_if_better(&operation, index, &is_needed, err))
        return false;
    if (!is_needed)
        return true;
    if (has_enough(&operation.film))
        return make_copy(&operation, err);

    if (operation.patient.has_head)
        mending->obstacle = obstacle_of(&operation);
    return true;
}
