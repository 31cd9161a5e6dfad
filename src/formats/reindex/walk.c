/* Judging each passage: whether the film goes on, has a hole, or has ended. */
#include "formats/reindex/walk.h"
#include "base/bounds.h"
#include "base/interrupt.h"

/* Orders jump by this much at each restart. With the most frames that a film may have, they
 * neither overlap nor overflow. */
#define ORDER_RANGE (INT64_C(1) << 39)

#define LONGEST_PREAMBLE (512 * KIB)

/* So much of a frame of sound may lie between the last whole frame and a cut. */
#define LONGEST_CUT_SAMPLE (2 * KIB)

bool walk_decode(const struct patient *patient, const struct codec_settings *settings,
                 const struct find *finds, size_t count, size_t *clean, struct decoded *last,
                 struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    bool is_open;
    *clean = 0;
    *last = (struct decoded){0};
    if (!codec_open_decoder(patient->codec, settings, &is_open, err))
        return false;

    for (const struct find *find = finds; is_open && find < finds + count; find++) {
        if (find->medium != MEDIUM_PICTURES || find->is_dropped)
            continue;
        if (!not_interrupted(err) || !vec_reserve(&bytes, find->size, err) ||
            !content_read(patient->window->source, find->offset, find->size, bytes.items, NULL,
                          err) ||
            !codec_decode_picture(patient->codec, bytes.items, find->size, last, err))
            return false;
        if (last->is_clean)
            (*clean)++;
    }
    return true;
}

/* A JPEG was decoded when it was found. */
static bool check_last_frame(const struct walk *walk, bool *is_clean, struct error *err)
{
    *is_clean = true;
    if (!walk->recipe || !walk->can_decode || walk->coding.codec == PICTURES_JPEG ||
        walk->finds.items[walk->last_frame].is_dropped)
        return true;

    struct decoded last;
    size_t clean;
    if (!walk_decode(walk->patient, &walk->recipe->settings[MEDIUM_PICTURES],
                     walk->finds.items + walk->decoding_start,
                     walk->last_frame - walk->decoding_start + 1, &clean, &last, err))
        return false;
    *is_clean = last.is_clean;
    return true;
}

bool has_blank_sector(struct window *window, uint64_t start, uint64_t end)
{
    for (uint64_t at = divide_up(start, SECTOR_SIZE) * SECTOR_SIZE; at + SECTOR_SIZE <= end;
         at += SECTOR_SIZE) {
        const uint8_t *bytes = window_peek(window, at, SECTOR_SIZE);
        if (bytes && is_blank(bytes, SECTOR_SIZE))
            return true;
    }
    return false;
}

static bool has_known_damage(const struct walk *walk, const struct passage *passage)
{
    struct span range = {.offset = passage->start, .length = passage->end - passage->start};
    return range.length && spans_touch(&walk->patient->damage, range);
}

/* Whether the frame after a break is still this film's. Older data may hold frames of the same
 * camera, but a hole that hides so many frames must be large enough to have held them. */
static bool is_hole(const struct walk *walk, const struct passage *passage)
{
    const struct patient *patient = walk->patient;
    if (has_known_damage(walk, passage))
        return true;
    if (passage->end >= patient->sure_end)
        return false;
    if (has_blank_sector(patient->window, passage->start, passage->end))
        return true;

    uint64_t skipped = passage->end - walk->finds.items[walk->last_frame].offset;
    return passage->missing * (walk->frame_bytes / walk->frames) / 3 <= skipped;
}

/* Of the sound that was found beyond a strange gap, only the last run can be trusted, and only if
 * the film goes on after it. */
static void drop_doubtful_sound(struct walk *walk, const struct passage *passage, bool goes_on)
{
    if (!passage->has_strange_gap)
        return;

    size_t first = passage->strange_gap.finds_before;
    size_t run = goes_on ? MAX(first, passage->last_run) : walk->finds.count;
    size_t kept = walk->finds.count - run;
    if (kept)
        memmove(walk->finds.items + first, walk->finds.items + run, kept * sizeof(struct find));
    walk->finds.count = first + kept;
}

static void drop_last_frame(struct walk *walk)
{
    struct find *frame = &walk->finds.items[walk->last_frame];
    if (!frame->is_dropped)
        walk->frames_kept--;
    frame->is_dropped = true;
}

/* Learns from a passage after which the film went on. */
static void note_harmless_gaps(struct walk *walk, const struct passage *passage)
{
    struct window *window = walk->patient->window;
    const struct gap *first = &passage->first_gap;
    walk->has_small_gaps |= passage->has_gap && first->end - first->offset < SMALL_GAP;
    if (!passage->has_strange_gap)
        return;

    if (gap_looks_compressed(window, passage->strange_gap))
        walk->compressed_gaps++;
    const uint8_t *sign = window_peek(window, passage->strange_gap.offset, sizeof(uint16_t));
    if (sign && walk->sign_count < MOST_SIGNS)
        walk->signs[walk->sign_count++] = get_be16(sign);
}

/* A hole that lies wholly within a chunk of AAC costs no frame, but shortens the sound. */
static bool may_lack_sound(const struct walk *walk, const struct passage *passage)
{
    struct window *window = walk->patient->window;
    struct gap gap = passage->strange_gap;
    return walk->aac.codec && passage->has_strange_gap && gap.end - gap.offset >= SECTOR_SIZE &&
           (gap_looks_compressed(window, gap) || has_blank_sector(window, gap.offset, gap.end));
}

/* A frame that was cut may seem to end a few bytes before a sample of an older film. So at a break
 * even a small gap is strange, unless the recorder is known to leave such gaps. */
static void suspect_small_gap(const struct walk *walk, struct passage *passage)
{
    const struct gap *first = &passage->first_gap;
    if (walk->aac.codec && !walk->has_small_gaps && passage->has_gap &&
        first->end - first->offset < SMALL_GAP) {
        passage->has_strange_gap = true;
        passage->strange_gap = *first;
    }
}

/* Before its first frame a camera may put a little of anything. But a frame that lies far out among
 * guessed bytes, and not after this film's sound, is another film's. */
static bool is_own_first_frame(const struct walk *walk, const struct passage *passage)
{
    if (!walk->recipe || !walk->patient->has_head || passage->end < walk->patient->sure_end)
        return true;

    uint64_t unexplained = passage->end - passage->start;
    vec_each (sound, &walk->finds)
        unexplained -= sound->size;
    return !passage->missing && unexplained <= LONGEST_PREAMBLE;
}

static bool has_end_of_jpeg(struct window *window, uint64_t start, uint64_t end)
{
    for (uint64_t at = start; at + 1 < end; at++)
        if (window_has(window, at, "\xFF\xD9"))
            return true;
    return false;
}

/* Whether a strange gap among guessed bytes is the rest of an older film's frame. Sound in a codec
 * that we do not know looks the same, but would have shown within the first frames. */
static bool is_older_data(const struct walk *walk, const struct passage *passage)
{
    enum { FIRST_FRAMES = 64, GAPS_OF_A_TRACK = 2 };
    uint64_t start = passage->strange_gap.offset;
    if (passage->end < walk->patient->sure_end)
        return false;
    if (walk->coding.codec == PICTURES_JPEG && !walk->sign_count && walk->frames > 2 &&
        has_end_of_jpeg(walk->patient->window, start, passage->end))
        return true;
    if (walk->plain.width)
        return walk->longest_plain && passage->end - start > walk->longest_plain / 8 * 9;
    return (walk->aac.codec || walk->frames >= FIRST_FRAMES) &&
           walk->compressed_gaps < GAPS_OF_A_TRACK &&
           gap_looks_compressed(walk->patient->window, passage->strange_gap);
}

/* A frame whose end was overwritten keeps its length, so before a break the last frame is trusted
 * only if a sample follows it. Blanks and damage would have shown in the frame itself, and so would
 * the end of the file. */
static bool trusts_last_frame(const struct walk *walk, const struct passage *passage)
{
    const struct patient *patient = walk->patient;
    if (walk->coding.codec == PICTURES_JPEG || !passage->has_strange_gap ||
        passage->strange_gap.offset > passage->start || passage->broken == passage->start)
        return true;

    uint64_t near = MIN(passage->start + LONGEST_CUT_SAMPLE, patient->end);
    struct span next = {.offset = passage->start, .length = near - passage->start};
    return near == patient->sure_end || spans_touch(&patient->damage, next) ||
           has_blank_sector(patient->window, passage->start, near);
}

enum outcome { FILM_GOES_ON, FILM_HAS_HOLE, FILM_HAS_ENDED };

static enum outcome judge_first_passage(struct walk *walk, const struct passage *passage)
{
    bool goes_on = passage->has_frame && is_own_first_frame(walk, passage);
    bool has_lost_frames = !passage->frame.slice.is_intra || has_known_damage(walk, passage) ||
                           (passage->broken != UINT64_MAX && !walk->plain.width);
    if (!walk->patient->has_head || !goes_on || has_lost_frames)
        drop_doubtful_sound(walk, passage, goes_on);
    if (!goes_on)
        return FILM_HAS_ENDED;
    return walk->patient->has_head && has_lost_frames ? FILM_HAS_HOLE : FILM_GOES_ON;
}

static bool is_break(const struct walk *walk, const struct passage *passage)
{
    return !passage->has_frame || passage->missing || passage->broken != UINT64_MAX ||
           passage->is_overfull || has_known_damage(walk, passage) ||
           (passage->has_strange_gap && is_older_data(walk, passage));
}

static bool judge_passage(struct walk *walk, struct passage *passage, enum outcome *outcome,
                          struct error *err)
{
    if (!walk->frames) {
        *outcome = judge_first_passage(walk, passage);
        return true;
    }

    /* Between frames whose numbers follow, a strange gap is harmless if the first one decodes. */
    bool is_clean = true;
    if (!is_break(walk, passage)) {
        if (passage->has_strange_gap && !check_last_frame(walk, &is_clean, err))
            return false;
        if (is_clean) {
            note_harmless_gaps(walk, passage);
            *outcome = FILM_GOES_ON;
            return true;
        }
    }

    suspect_small_gap(walk, passage);
    if (!is_clean || !trusts_last_frame(walk, passage))
        drop_last_frame(walk);
    *outcome = passage->has_frame && is_hole(walk, passage) ? FILM_HAS_HOLE : FILM_HAS_ENDED;
    drop_doubtful_sound(walk, passage, *outcome == FILM_HAS_HOLE);
    return true;
}

static bool add_frame(struct walk *walk, const struct passage *passage, bool follows_hole,
                      struct error *err)
{
    const struct slice *slice = &passage->frame.slice;
    if (follows_hole) {
        walk->numbering.has_begun = false;
        walk->can_decode = false;
        walk->holes++;
    }
    if (slice->restarts || follows_hole)
        walk->order_base += ORDER_RANGE;

    struct find find = {.offset = passage->frame.start,
                        .order = walk->order_base + numbering_add(&walk->numbering, slice),
                        .size = (uint32_t)(passage->frame.end - passage->frame.start),
                        .medium = MEDIUM_PICTURES,
                        .is_key = slice->is_intra,
                        .follows_hole = follows_hole,
                        .follows_lost_sound =
                            walk->frames && !follows_hole && may_lack_sound(walk, passage)};
    if (slice->is_intra && !walk->can_decode)
        walk->first_order = slice->restarts ? INT64_MIN : find.order;
    if (slice->is_intra) {
        /* A frame may refer to one before the latest key frame, unless that restarts. */
        bool stands_alone = slice->restarts || !walk->can_decode;
        walk->decoding_start = stands_alone ? walk->finds.count : walk->last_key;
        walk->last_key = walk->finds.count;
    }
    walk->can_decode |= slice->is_intra;
    find.is_dropped = !walk->can_decode || find.order < walk->first_order;

    walk->coding = passage->coding;
    walk->last_frame = walk->finds.count;
    walk->frames++;
    walk->frames_kept += find.is_dropped ? 0 : 1;
    walk->frame_bytes += find.size;
    return vec_push(&walk->finds, err, find);
}

static bool prepare_sound(struct walk *walk, struct error *err)
{
    const struct codec_settings *sound = &walk->recipe->settings[MEDIUM_SOUND];
    walk->plain = plain_format_of(sound);
    return aac_reader_open(&walk->aac, walk->patient->codec, sound, err);
}

bool walk_run(struct walk *walk, struct error *err)
{
    if (walk->recipe && !prepare_sound(walk, err))
        return false;

    uint64_t at = walk->patient->start;
    while (!walk->most_frames || walk->frames_kept < walk->most_frames) {
        struct passage passage;
        enum outcome outcome;
        if (!not_interrupted(err) || !walk_cross(walk, at, &passage, err) ||
            !judge_passage(walk, &passage, &outcome, err))
            return false;
        if (outcome == FILM_HAS_ENDED)
            break;
        if (!add_frame(walk, &passage, outcome == FILM_HAS_HOLE, err))
            return false;
        at = passage.frame.end;
    }
    return !walk->patient->window->failed;
}
