/* Finding and reading the index of a film, and choosing the donors whose indexes are read. */
#include "base/bounds.h"
#include "formats/bmff/track.h"
#include "formats/reindex/reindex.h"

#include <zlib.h>

#define LARGEST_INDEX (64 * MIB)

/* A card has clips of only a few kinds, and the first seconds of one show all that is needed. */
enum { MOST_RECIPES = 24, MOST_FAILURES = 8, SAMPLES_STUDIED = 600 };

static bool is_whole_index(struct window *window, struct box box)
{
    return box.end && box.end <= window->source->size && box.end - box.start <= LARGEST_INDEX &&
           box_child(window, box, "trak").end;
}

struct box reindex_find_index(struct window *window, bool has_head)
{
    struct box index = box_find(window, 0, UINT64_MAX, STRINGS("moov"));
    if (has_head)
        return is_whole_index(window, index) ? index : (struct box){0};

    /* The last one is taken, since another file's may lie in what overwrote the head. */
    struct box last = {0};
    uint64_t end = window->source->size;
    uint64_t effort_before = window->effort;
    uint64_t at = MAX(end - MIN(end, LARGEST_INDEX), BOX_TAG);
    while (at + TAG_SIZE < end && window->effort - effort_before < 4 * LARGEST_INDEX) {
        size_t size = MIN(end - at, WINDOW_SIZE);
        const uint8_t *bytes = window_peek(window, at, size);
        const uint8_t *tag = bytes ? memmem(bytes, size, "moov", TAG_SIZE) : NULL;
        if (!bytes)
            break;

        at += tag ? (size_t)(tag - bytes) + 1 : size - (TAG_SIZE - 1);
        index = tag ? box_at(window, at - 1 - BOX_TAG) : (struct box){0};
        if (is_whole_index(window, index))
            last = index;
    }
    return last;
}

unsigned reindex_count_tracks(struct window *window, struct box index, const char *handler)
{
    enum { MOST_TRACKS_SEEN = 16, HANDLER_TYPE = 8 };
    unsigned count = 0;
    struct box trak = box_child(window, index, "trak");
    for (int i = 0; trak.end && i < MOST_TRACKS_SEEN; i++) {
        struct box hdlr = box_child(window, box_child(window, trak, "mdia"), "hdlr");
        if (hdlr.end && window_has(window, hdlr.body + HANDLER_TYPE, handler))
            count++;
        trak = box_find(window, trak.end, index.end, STRINGS("trak"));
    }
    return count;
}

/* FFmpeg is shown a file that has just the index, and then media that are all zeros. */
struct shown_index {
    const struct content *source;
    struct box box;
};

static bool read_shown(const void *context, uint64_t offset, size_t size, uint8_t *data,
                       struct error *err)
{
    static const uint8_t open_media[BOX_HEAD_SIZE] = {0, 0, 0, 0, 'm', 'd', 'a', 't'};
    const struct shown_index *shown = context;
    uint64_t length = shown->box.end - shown->box.start;
    memset(data, 0, size);
    for (uint64_t at = MAX(offset, length); at < MIN(offset + size, length + BOX_HEAD_SIZE); at++)
        data[at - offset] = open_media[at - length];
    return offset >= length || content_read(shown->source, shown->box.start + offset,
                                            MIN(size, length - offset), data, NULL, err);
}

bool reindex_read_index(struct codec *codec, const struct content *source, struct box index,
                        uint32_t most, struct film *film, struct error *err)
{
    struct shown_index shown = {.source = source, .box = index};
    struct codec_input input = {.size = source->size + LARGEST_INDEX + LARGEST_SAMPLE,
                                .read = read_shown,
                                .context = &shown};
    return codec_read_index(codec, input, most, film, err);
}

/* A checksum of the tracks' descriptions, without the bit rates that differ from clip to clip. It
 * spares FFmpeg the index of every clip on a full card. */
static uint32_t kind_of(struct window *window, struct box index)
{
    enum { MOST_TRACKS_COMPARED = 4, FIXED_FIELDS = 36 };
    uLong sum = 0;
    struct box trak = box_child(window, index, "trak");
    for (int i = 0; trak.end && i < MOST_TRACKS_COMPARED; i++) {
        struct track track;
        track_read(window, trak, &track);
        struct box entry = track.description;
        size_t size = MIN(entry.end - entry.start, MOST_RECORD_BYTES);
        const uint8_t *bytes = size >= FIXED_FIELDS ? window_peek(window, entry.start, size) : NULL;
        if (bytes && !tag_is(entry.tag, "mp4a")) {
            const uint8_t *rates = memmem(bytes, size, "btrt", TAG_SIZE);
            sum = crc32(sum, bytes, (uInt)(rates ? (size_t)(rates - bytes) : size));
        } else if (bytes) {
            sum = crc32(sum, bytes, FIXED_FIELDS);
        }
        trak = box_find(window, trak.end, index.end, STRINGS("trak"));
    }
    return (uint32_t)sum;
}

/* What is known of the donors so far. */
struct survey {
    number_list kinds; /* Of those that gave a recipe. */
    size_t failures;
};

static void survey_free(struct survey *survey)
{
    free(survey->kinds.items);
}

static bool add_donor(recipe_list *recipes, struct codec *codec, const struct donor *donor,
                      struct survey *survey, struct error *err)
{
    struct window window = {.source = donor->content, .err = err};
    struct box index = reindex_find_index(&window, true);
    uint32_t kind = index.end ? kind_of(&window, index) : 0;
    if (window.failed || !index.end)
        return !window.failed;
    vec_each (known, &survey->kinds)
        if (*known == kind)
            return true;

    /* A donor that FFmpeg chokes on is of no use, but the next of its kind may be. */
    AUTO(film_free) struct film film = {0};
    bool is_read = reindex_read_index(codec, donor->content, index, SAMPLES_STUDIED, &film, err);
    if (!is_read && err->code != ECHILD)
        return false;
    if (!is_read || !film.samples.count)
        survey->failures++;

    /* An index without samples still lends its settings, but a better one may follow. */
    bool is_kind_done = (is_read && film.samples.count) || survey->failures > MOST_FAILURES;
    if (is_kind_done && !vec_push(&survey->kinds, err, kind))
        return false;

    size_t count_before = recipes->count;
    if (is_read && !reindex_add_recipe(recipes, &film, donor->name, err))
        return false;
    if (recipes->count > count_before)
        vec_last(recipes)->has_twin_tracks = reindex_count_tracks(&window, index, "vide") > 1 ||
                                             reindex_count_tracks(&window, index, "soun") > 1;
    return !window.failed;
}

/* A film begins with its writer's brands. */
static bool begins_alike(const struct content *a, const struct content *b, bool *is_alike,
                         struct error *err)
{
    enum { BYTES_COMPARED = 20 };
    uint8_t ours[BYTES_COMPARED], theirs[BYTES_COMPARED];
    *is_alike = a->size >= BYTES_COMPARED && b->size >= BYTES_COMPARED;
    if (!*is_alike)
        return true;
    if (!content_read(a, 0, sizeof ours, ours, NULL, err) ||
        !content_read(b, 0, sizeof theirs, theirs, NULL, err))
        return false;
    *is_alike = memcmp(ours, theirs, BYTES_COMPARED) == 0;
    return true;
}

/* Different settings can decode the same frames, so the likelier donors come first. */
bool reindex_add_donors(recipe_list *recipes, struct codec *codec, const struct mending *mending,
                        struct error *err)
{
    AUTO(survey_free) struct survey survey = {0};
    for (int round = 0; round < 2; round++)
        for (size_t i = 0; i < mending->donor_count && survey.kinds.count < MOST_RECIPES; i++) {
            const struct donor *donor = &mending->donors[i];
            bool is_alike;
            if (!begins_alike(mending->source, donor->content, &is_alike, err))
                return false;
            bool is_likely = is_alike || donor->is_offered;
            if (is_likely == (round == 0) && !add_donor(recipes, codec, donor, &survey, err))
                return false;
        }
    return true;
}
