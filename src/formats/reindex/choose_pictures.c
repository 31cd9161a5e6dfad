/* Choosing the settings of a film's pictures. The stream's own come first, then each donor's, and
 * those under which the most of its first frames decode are kept. But the older data behind a film
 * may be another, so settings that explain earlier bytes beat any that explain only later ones. */
#include "base/text.h"
#include "formats/reindex/walk.h"

enum { FRAMES_TRIED = 8 };

struct choice {
    const struct patient *patient;
    struct recipe *best;
    size_t best_score;   /* Its frames that decoded cleanly. */
    uint64_t best_start; /* Where the first of them lies. */
};

/* Only what begins no later than the best so far is looked for. */
static struct walk begin_probe(const struct choice *choice, size_t most_frames)
{
    return (struct walk){.patient = choice->patient,
                         .most_frames = most_frames,
                         .first_frame_before = choice->best_score > 1 ? choice->best_start + 1 : 0};
}

/* One frame alone may be a thumbnail, or chance. */
static bool would_win(const struct choice *choice, const struct walk *walk, size_t score)
{
    return score > choice->best_score ||
           (score > 1 && walk->finds.items[0].offset + SECTOR_SIZE < choice->best_start);
}

static bool try_recipe(struct choice *choice, const struct recipe *recipe, struct error *err)
{
    const struct codec_settings *settings = &recipe->settings[MEDIUM_PICTURES];
    AUTO(walk_free) struct walk walk = begin_probe(choice, FRAMES_TRIED);
    if (!coding_from_settings(&walk.coding, settings))
        return true;
    if (!walk_run(&walk, err))
        return false;
    if (!would_win(choice, &walk, walk.frames_kept))
        return true;

    /* Settings under which FFmpeg dies are only the wrong ones. */
    size_t clean;
    struct decoded last;
    if (!walk_decode(choice->patient, settings, walk.finds.items, walk.finds.count, &clean, &last,
                     err))
        return err->code == ECHILD;
    if (!would_win(choice, &walk, clean) || 2 * clean < walk.frames_kept || !last.width ||
        !last.height)
        return true;

    choice->best_score = clean;
    choice->best_start = walk.finds.items[0].offset;
    *choice->best = *recipe;
    choice->best->settings[MEDIUM_PICTURES].width = last.width;
    choice->best->settings[MEDIUM_PICTURES].height = last.height;
    if (last.rate_frames)
        choice->best->stream_frame_seconds = (double)last.rate_seconds / last.rate_frames;
    return true;
}

/* With no parameter sets known, a walk can find only a frame that brings its own. */
static bool try_own_sets(struct choice *choice, enum picture_codec codec, struct error *err)
{
    AUTO(walk_free) struct walk walk = begin_probe(choice, 1);
    walk.coding = (struct coding){.codec = codec, .length_size = sizeof(uint32_t)};
    if (!walk_run(&walk, err))
        return false;
    if (!walk.finds.count)
        return true;

    struct recipe recipe = {0};
    struct window *window = choice->patient->window;
    size_t size = MIN(walk.finds.items->size, WINDOW_SIZE);
    const uint8_t *frame = window_peek(window, walk.finds.items->offset, size);
    if (!frame || !coding_to_settings(&walk.coding, frame, size, recipe.settings))
        return !window->failed;
    return try_recipe(choice, &recipe, err);
}

/* A record begins with the profile and the level. */
static bool is_alike(const struct codec_settings *a, const struct codec_settings *b)
{
    enum { PROFILE_AND_LEVEL = 4 };
    return equal(a->name, b->name) && a->width == b->width && a->height == b->height &&
           (equal(a->name, "mjpeg") || memcmp(a->record, b->record, PROFILE_AND_LEVEL) == 0);
}

/* What the stream does not say of itself is taken from a clip with the same kind of pictures. */
static void borrow_the_rest(struct recipe *recipe, const recipe_list *donors)
{
    struct codec_settings *own = &recipe->settings[MEDIUM_PICTURES];
    vec_each (donor, donors) {
        const struct codec_settings *theirs = &donor->settings[MEDIUM_PICTURES];
        if (!is_alike(own, theirs))
            continue;

        struct recipe merged = *donor;
        memcpy(own->matrix, theirs->matrix, sizeof own->matrix);
        merged.settings[MEDIUM_PICTURES] = *own;
        merged.stream_frame_seconds = recipe->stream_frame_seconds;
        *recipe = merged;
        return;
    }
}

bool reindex_choose_pictures(const struct patient *patient, const recipe_list *donors,
                             struct recipe *recipe, struct error *err)
{
    const struct recipe motion_jpeg = {.settings[MEDIUM_PICTURES].name = "mjpeg"};
    struct choice choice = {.patient = patient, .best = recipe};
    if (!try_own_sets(&choice, PICTURES_AVC, err) || !try_own_sets(&choice, PICTURES_HEVC, err))
        return false;

    vec_each (donor, donors)
        if (!equal(donor->settings[MEDIUM_PICTURES].name, "mjpeg") &&
            !try_recipe(&choice, donor, err))
            return false;
    if (!try_recipe(&choice, &motion_jpeg, err))
        return false;

    if (choice.best_score && !recipe->donor_name)
        borrow_the_rest(recipe, donors);
    return true;
}
