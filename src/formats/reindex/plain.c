/* The plain sound in a passage. Nothing marks it, so it is what other samples leave over. */
#include "base/bounds.h"
#include "formats/reindex/walk.h"

struct span recipe_plain_part(const struct recipe *recipe, uint64_t start, uint64_t end)
{
    start += recipe->sound_lead;
    if (recipe->sound_alignment)
        start = divide_up(start, recipe->sound_alignment) * recipe->sound_alignment;
    end -= MIN(end, recipe->sound_trail);
    return (struct span){.offset = start, .length = end - MIN(end, start)};
}

static uint64_t smooth_length(const struct walk *walk, struct span range)
{
    uint64_t end = range.offset + range.length;
    return plain_smooth_end(walk->patient->window, walk->plain, range.offset, end) - range.offset;
}

static bool add_range(struct walk *walk, struct span range, bool is_lost, struct error *err)
{
    uint32_t frame_bytes = walk->plain.frame_bytes;
    while (frame_bytes && range.length >= frame_bytes) {
        uint32_t instants = (uint32_t)(MIN(range.length, MIB) / frame_bytes);
        struct find find = {.offset = is_lost ? SILENCE_OFFSET : range.offset,
                            .size = instants * frame_bytes,
                            .duration = instants,
                            .medium = MEDIUM_SOUND,
                            .is_key = true};
        if (!vec_push(&walk->finds, err, find))
            return false;
        range.offset += find.size;
        range.length -= find.size;
    }
    return true;
}

/* If the bytes are no whole number of instants, the rest is dropped at whichever end leaves the
 * smoother sound. Padding after a frame is the usual cause, so a tie drops it at the front. */
static struct span whole_instants(const struct walk *walk, struct span range)
{
    struct window *window = walk->patient->window;
    uint64_t end = range.offset + range.length;
    uint64_t rest = range.length % walk->plain.frame_bytes;
    if (rest && plain_roughness(window, walk->plain, range.offset + rest, end) <=
                    2 * plain_roughness(window, walk->plain, range.offset, end))
        range.offset += rest;
    range.length -= rest;
    return range;
}

/* Where no frame marks its end, sound goes on while it is smooth, and no further than a chunk. */
static bool add_open_chunk(struct walk *walk, struct passage *passage, struct span range,
                           struct error *err)
{
    const struct patient *patient = walk->patient;
    if (walk->coding.codec != PICTURES_NONE)
        range.length = MIN(range.length, walk->longest_plain);

    uint64_t end = range.offset + range.length;
    uint64_t sector = divide_up(range.offset, SECTOR_SIZE) * SECTOR_SIZE;
    for (; sector < end; sector += SECTOR_SIZE) {
        const uint8_t *bytes = window_peek(patient->window, sector, SECTOR_SIZE);
        bool is_unsure = sector >= patient->sure_end;
        if ((bytes && is_unsure && is_blank(bytes, SECTOR_SIZE)) ||
            spans_touch(&patient->damage, (struct span){.offset = sector, .length = SECTOR_SIZE}))
            break;
    }
    range.length = MIN(sector, end) - range.offset;

    /* Foreign bytes show only once they fill most of a block, so the last one is not trusted. */
    uint64_t smooth = smooth_length(walk, range);
    bool meets_foreign_bytes = smooth < range.length || passage->is_overfull;
    range.length = meets_foreign_bytes ? smooth - MIN(smooth, SMOOTHNESS_BLOCK) : smooth;
    if (!add_range(walk, range, false, err))
        return false;

    /* This sound was checked on its own, so it stays whatever becomes of the passage. */
    if (range.length >= walk->plain.frame_bytes)
        passage->strange_gap = (struct gap){.offset = range.offset + range.length,
                                            .end = passage->end,
                                            .finds_before = walk->finds.count};
    return true;
}

/* What is rough is not the film's, and silence takes its time. */
static bool add_smooth_parts(struct walk *walk, struct span range, struct error *err)
{
    uint64_t end = range.offset + range.length;
    bool is_rough = false;
    for (uint64_t at = range.offset; at < end; is_rough = !is_rough) {
        uint64_t next = is_rough ? plain_rough_end(walk->patient->window, walk->plain, at, end)
                                 : plain_smooth_end(walk->patient->window, walk->plain, at, end);
        if (!add_range(walk, (struct span){.offset = at, .length = next - at}, is_rough, err))
            return false;
        at = next;
    }
    return true;
}

/* A range that has more than a chunk of sound has it at one end. */
static struct span likelier_end(const struct walk *walk, struct span range)
{
    struct span front = {.offset = range.offset, .length = walk->longest_plain};
    struct span back = {.offset = range.offset + range.length - front.length,
                        .length = front.length};
    return smooth_length(walk, back) > smooth_length(walk, front) ? back : front;
}

/* The RANGE lies between two frames whose numbers follow. */
static bool add_closed_chunk(struct walk *walk, struct passage *passage, struct span range,
                             struct error *err)
{
    struct span sound = whole_instants(walk, range);
    if (smooth_length(walk, sound) == sound.length) {
        passage->has_strange_gap = false;
        walk->longest_plain = MAX(walk->longest_plain, sound.length);
        return add_range(walk, sound, false, err);
    }

    /* Until some sound has been smooth, nothing says that this is not merely very loud. */
    if (!walk->longest_plain)
        return add_range(walk, sound, false, err);
    if (sound.length <= walk->longest_plain / 8 * 9)
        return add_smooth_parts(walk, sound, err);

    /* A frame that restarts the numbers fits after any other, so frames may be lost before it. */
    passage->is_overfull = passage->frame.slice.restarts;
    return passage->is_overfull ? add_open_chunk(walk, passage, range, err)
                                : add_smooth_parts(walk, likelier_end(walk, range), err);
}

bool walk_add_plain_sound(struct walk *walk, struct passage *passage, struct error *err)
{
    struct span range =
        recipe_plain_part(walk->recipe, passage->start, MIN(passage->end, passage->broken));
    if (range.length < SMALL_GAP || (!walk->frames && !walk->patient->has_head))
        return true;

    bool is_closed = passage->has_frame && !passage->missing && passage->broken == UINT64_MAX &&
                     !spans_touch(&walk->patient->damage, range);
    bool done = is_closed ? add_closed_chunk(walk, passage, range, err)
                          : add_open_chunk(walk, passage, range, err);
    passage->last_run = walk->finds.count;
    return done;
}
