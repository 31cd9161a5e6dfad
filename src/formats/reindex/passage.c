/* Crossing from one frame to the next.
 *
 * A frame is believed if it begins just where a sample has ended, or if its number is the next. Any
 * other is a stray, and is believed only once a frame is found that follows it in turn. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "formats/reindex/walk.h"

/* How far from the last sample the next one is sought. Within bytes that are surely the film's own,
 * a walk looks for a frame to their end. */
#define SOUND_REACH (64 * KIB)
#define FRAME_REACH (8 * MIB)
#define HEADLESS_PROBE_REACH (256 * MIB)

struct crossing {
    struct walk *walk;
    struct passage *passage;
    struct window *window;
    uint64_t sample_end; /* Of the last sample. */

    bool has_stray;
    struct passage stray; /* The passage as it would be if the stray ended it. */
    size_t stray_finds;
};

/* Compressed bytes take many values: 64 of them take some 56, and 256 take some 160. */
bool gap_looks_compressed(struct window *window, struct gap gap)
{
    enum { MOST_BYTES_COUNTED = 256, LEAST_VALUES = 24 };
    size_t size = MIN(gap.end - gap.offset, MOST_BYTES_COUNTED);
    const uint8_t *bytes = size >= SMALL_GAP ? window_peek(window, gap.offset, size) : NULL;
    bool is_seen[UINT8_MAX + 1] = {false};
    unsigned values = 0;
    for (size_t i = 0; bytes && i < size; i++) {
        values += is_seen[bytes[i]] ? 0 : 1;
        is_seen[bytes[i]] = true;
    }
    return values >= LEAST_VALUES + size * 3 / 8;
}

/* Once too many signs have been seen, a track that has none is at work. It explains any gap, but
 * for a compressed one in a film that has had few of those. */
static bool is_familiar(const struct crossing *crossing, struct gap gap)
{
    enum { MOST_COMPRESSED_GAPS = 8 };
    const struct walk *walk = crossing->walk;
    if (gap.end - gap.offset < SMALL_GAP)
        return true;

    const uint8_t *sign = window_peek(crossing->window, gap.offset, sizeof(uint16_t));
    for (size_t i = 0; sign && i < walk->sign_count; i++)
        if (walk->signs[i] == get_be16(sign))
            return true;
    return walk->sign_count == MOST_SIGNS && (walk->compressed_gaps >= MOST_COMPRESSED_GAPS ||
                                              !gap_looks_compressed(crossing->window, gap));
}

static void note_gap(const struct crossing *crossing, struct passage *passage, uint64_t start,
                     uint64_t end)
{
    if (start >= end)
        return;

    struct gap gap = {.offset = start, .end = end, .finds_before = crossing->walk->finds.count};
    if (end - start >= SMALL_GAP)
        passage->last_run = gap.finds_before;
    if (!passage->has_gap) {
        passage->has_gap = true;
        passage->first_gap = gap;
    }
    if (!passage->has_strange_gap && !is_familiar(crossing, gap)) {
        passage->has_strange_gap = true;
        passage->strange_gap = gap;
    }
}

/* Quiet plain sound has many small numbers, which can pass for the headers of a frame. */
static bool is_plain_sound(const struct crossing *crossing, const struct frame *frame)
{
    enum { ENOUGH_BYTES = 96 };
    const struct walk *walk = crossing->walk;
    if (!walk->plain.width || walk->coding.codec == PICTURES_JPEG)
        return false;

    /* The values are read in step with the start of the passage. */
    uint64_t start = frame->start - (frame->start - crossing->passage->start) % walk->plain.width;
    uint64_t end = MIN(frame->end, start + 4 * ENOUGH_BYTES);
    return start + ENOUGH_BYTES <= end &&
           plain_roughness(crossing->window, walk->plain, start, end) < ROUGHEST_SOUND / 8;
}

static bool is_whole_frame(const struct crossing *crossing, struct passage *candidate)
{
    struct frame *frame = &candidate->frame;
    return frame_holds(crossing->window, &candidate->coding, frame) &&
           frame->end <= crossing->walk->patient->end &&
           !spans_touch(&crossing->walk->patient->damage,
                        (struct span){.offset = frame->start, .length = frame->end - frame->start});
}

static bool follows_stray(const struct crossing *crossing, const struct frame *frame)
{
    struct numbering numbering = {0};
    if (!crossing->has_stray || frame->start < crossing->stray.frame.end || frame->slice.restarts)
        return false;
    numbering_add(&numbering, &crossing->stray.frame.slice);
    return numbering_gap(&numbering, &frame->slice) == 0;
}

/* Whether the passage ends at AT, or at a stray which the frame at AT bears out. */
static bool try_frame(struct crossing *crossing, uint64_t at)
{
    struct walk *walk = crossing->walk;
    struct passage candidate = *crossing->passage;
    candidate.coding = walk->coding;
    if (!frame_read(crossing->window, &candidate.coding, at, &candidate.frame))
        return false;

    if (follows_stray(crossing, &candidate.frame) && is_whole_frame(crossing, &crossing->stray)) {
        *crossing->passage = crossing->stray;
        walk->finds.count = crossing->stray_finds;
        return true;
    }

    bool is_in_place = at == crossing->sample_end && !candidate.has_strange_gap;
    if (!is_in_place && is_plain_sound(crossing, &candidate.frame))
        return false;
    candidate.has_frame = true;
    candidate.end = at;
    candidate.missing = numbering_gap(&walk->numbering, &candidate.frame.slice);
    if (is_in_place && at == candidate.start && walk->frames)
        candidate.missing = 0;
    note_gap(crossing, &candidate, crossing->sample_end, at);

    if (candidate.missing) {
        crossing->has_stray = true;
        crossing->stray = candidate;
        crossing->stray_finds = walk->finds.count;
        return false;
    }
    if (!is_whole_frame(crossing, &candidate)) {
        if (at - crossing->sample_end < SMALL_GAP || walk->plain.width)
            crossing->passage->broken = MIN(crossing->passage->broken, at);
        return false;
    }
    *crossing->passage = candidate;
    return true;
}

/* Adds the AAC frame at AT, if there is one, and moves the end of the last sample past it. */
static bool try_sound(struct crossing *crossing, uint64_t at, struct error *err)
{
    struct walk *walk = crossing->walk;
    const struct patient *patient = walk->patient;
    uint64_t reach = walk->coding.codec == PICTURES_NONE ? 16 * SOUND_REACH : SOUND_REACH;
    if (!walk->aac.codec || at - crossing->sample_end > reach)
        return true;

    struct sound_frame frame =
        aac_frame_at(&walk->aac, crossing->window, at, patient->end, at == crossing->sample_end);
    if (!frame.size ||
        spans_touch(&patient->damage, (struct span){.offset = at, .length = frame.size}))
        return true;

    note_gap(crossing, crossing->passage, crossing->sample_end, at);
    crossing->sample_end = at + frame.size;
    struct find find = {.offset = at,
                        .size = frame.size,
                        .duration = frame.duration,
                        .medium = MEDIUM_SOUND,
                        .is_key = true};
    return not_interrupted(err) && vec_push(&walk->finds, err, find);
}

static uint64_t search_end(const struct crossing *crossing)
{
    const struct walk *walk = crossing->walk;
    const struct patient *patient = walk->patient;
    uint64_t end = MAX(patient->sure_end, crossing->sample_end + FRAME_REACH);
    if (!walk->recipe)
        end = crossing->sample_end + (patient->has_head ? FRAME_REACH : HEADLESS_PROBE_REACH);
    if (!walk->frames && walk->first_frame_before)
        end = MIN(end, walk->first_frame_before);
    return MIN(end, patient->end);
}

/* Each false start may read as much as a frame, so a walk may read its film only so many times. */
static bool has_effort_left(const struct crossing *crossing, uint64_t effort_before, uint64_t at)
{
    enum { MOST_PASSES = 16 };
    uint64_t crossed = at - crossing->passage->start;
    return crossing->window->effort - effort_before <= MOST_PASSES * crossed + LARGEST_SAMPLE;
}

static bool find_frame(struct crossing *crossing, struct error *err)
{
    struct walk *walk = crossing->walk;
    uint64_t effort_before = crossing->window->effort;
    uint64_t at = crossing->sample_end;
    while (at < search_end(crossing) && walk->finds.count < MOST_SAMPLES - 2) {
        const uint8_t *head = window_peek(crossing->window, at, FRAME_HEAD_SIZE);
        if (head && frame_may_start(&walk->coding, head) &&
            (try_frame(crossing, at) || !has_effort_left(crossing, effort_before, at)))
            break;
        if (!try_sound(crossing, at, err) || crossing->window->failed ||
            (at % MIB == 0 && !not_interrupted(err)))
            return false;
        at = MAX(at + 1, crossing->sample_end);
    }

    if (!crossing->passage->has_frame) {
        crossing->passage->end = MIN(at, walk->patient->end);
        note_gap(crossing, crossing->passage, crossing->sample_end, crossing->passage->end);
    }
    return !crossing->window->failed;
}

bool walk_cross(struct walk *walk, uint64_t start, struct passage *passage, struct error *err)
{
    *passage =
        (struct passage){.start = start, .broken = UINT64_MAX, .last_run = walk->finds.count};
    struct crossing crossing = {
        .walk = walk, .passage = passage, .window = walk->patient->window, .sample_end = start};
    return find_frame(&crossing, err) &&
           (!walk->plain.width || walk_add_plain_sound(walk, passage, err)) &&
           !crossing.window->failed;
}
