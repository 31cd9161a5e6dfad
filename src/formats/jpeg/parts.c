/* Following the parts that come after a JPEG's first picture. */
#include "formats/jpeg/parts.h"

#include "formats/bmff/box.h"
#include "formats/jpeg/jpeg.h"

/* Phones put up to so many bytes that nothing declares before a video. */
enum { LONGEST_GAP = 1 << 20, MOST_VIDEOS_TRIED = 4, MOST_BOXES = 1000 };

/* The file as far as it has been followed. It ends before the first part that is not whole, since
 * what lies there may be another file's. */
struct trail {
    struct window *window;
    uint64_t end;
    enum verdict verdict;
    bool pads_with_leftovers; /* Leftovers fill the sector before the latest picture. */
};

/* Takes in bytes up to END whose structure holds, but whose content nothing checks. */
static void add_unchecked(struct trail *trail, uint64_t end)
{
    if (end - trail->end >= SECTOR_SIZE)
        trail->verdict = VERDICT_PLAUSIBLE;
    trail->end = end;
}

static uint64_t end_of_sector(uint64_t offset)
{
    return divide_up(offset, SECTOR_SIZE) * SECTOR_SIZE;
}

/* Whether the sector goes on after the trail's end with bytes that are not blank. */
static bool leftovers_follow(const struct trail *trail)
{
    size_t size = end_of_sector(trail->end) - trail->end;
    const uint8_t *bytes = window_peek(trail->window, trail->end, size);
    return bytes && !is_blank(bytes, size);
}

/* A picture of which either end is in its place has been there, and so is broken and not absent. */
static enum parts add_picture(struct trail *trail, struct declared_part part)
{
    struct window *window = trail->window;
    uint64_t end = part.start + part.size;
    if (part.start < trail->end)
        return PARTS_ABSENT;
    if (!window_has(window, part.start, JPEG_SIGNATURE))
        return window_has(window, end - MARKER_SIZE, "\xFF\xD9") ? PARTS_BROKEN : PARTS_ABSENT;

    uint64_t length;
    enum verdict verdict = jpeg_judge_picture(window, part.start, &length);
    if (verdict == VERDICT_INVALID)
        return PARTS_BROKEN;
    if (length > part.size || end > window->source->size)
        return PARTS_ABSENT;

    trail->pads_with_leftovers = part.start == end_of_sector(trail->end) && leftovers_follow(trail);

    /* The declared size may include padding. */
    trail->verdict = MIN(trail->verdict, verdict);
    trail->end = part.start + length;
    add_unchecked(trail, end);
    return PARTS_WHOLE;
}

/* Follows a video's boxes from START on, but not beyond END. Gives where they stop, or 0 if the
 * samples or their index were not among them. */
static uint64_t follow_boxes(struct window *window, uint64_t start, uint64_t end)
{
    bool has_samples = false;
    bool has_index = false;
    uint64_t at = start;
    for (int count = 0; count < MOST_BOXES && at < end; count++) {
        struct box box = box_at(window, at);
        if (box.end <= at || box.end > end)
            break;
        has_samples = has_samples || tag_is(box.tag, "mdat");
        has_index = has_index || tag_is(box.tag, "moov");
        at = box.is_open ? end : box.end;
    }
    return has_samples && has_index ? at : 0;
}

/* A video in its declared place may end with a maker's own data. One that lies further on could be
 * another file, so its boxes must fill the declared size exactly. */
static enum parts add_video(struct trail *trail, struct declared_part part)
{
    struct window *window = trail->window;
    uint64_t declared_start = MAX(part.start, trail->end);
    uint64_t tag = trail->end + BOX_TAG;
    for (int tried = 0; tried < MOST_VIDEOS_TRIED; tried++, tag += TAG_SIZE) {
        if (!jpeg_find_tag(window, "ftyp", &tag, declared_start + LONGEST_GAP))
            break;
        uint64_t start = tag - BOX_TAG;
        uint64_t end = start + part.size;
        uint64_t reached = end <= window->source->size ? follow_boxes(window, start, end) : 0;
        if (reached == end || (reached && start == declared_start)) {
            trail->end = end;
            trail->verdict = VERDICT_PLAUSIBLE;
            return PARTS_WHOLE;
        }
        if (start == declared_start && !follow_boxes(window, start, window->source->size))
            return PARTS_BROKEN;
    }
    return PARTS_ABSENT;
}

static enum parts add_any_sef(struct trail *trail)
{
    if (!sef_begins_at(trail->window, trail->end))
        return PARTS_WHOLE;
    uint64_t end = sef_find_end(trail->window, trail->end);
    if (!end)
        return PARTS_ABSENT;
    add_unchecked(trail, end);
    return PARTS_WHOLE;
}

static enum parts add_parts(struct trail *trail, const struct declarations *declared)
{
    for (size_t i = 0; i < declared->picture_count; i++) {
        enum parts parts = add_picture(trail, declared->pictures[i]);
        if (parts != PARTS_WHOLE)
            return parts;
    }
    if (declared->has_too_many)
        return PARTS_ABSENT;

    /* Samsung's video is a field of its trailer. */
    uint64_t pictures_end = trail->end;
    enum parts parts = add_any_sef(trail);
    if (parts != PARTS_WHOLE || trail->end - pictures_end >= declared->video.size)
        return parts;
    parts = add_video(trail, declared->video);
    return parts == PARTS_WHOLE ? add_any_sef(trail) : parts;
}

enum verdict jpeg_measure_parts(struct window *window, struct measurement *found,
                                enum verdict verdict)
{
    struct declarations declared;
    jpeg_read_declarations(window, found->length, &declared);

    struct trail trail = {.window = window, .end = found->length, .verdict = verdict};
    found->parts = add_parts(&trail, &declared);

    /* Some cameras write whole sectors from a buffer, and so pad the last picture like the others.
     */
    if (found->parts == PARTS_WHOLE && trail.pads_with_leftovers && leftovers_follow(&trail)) {
        found->parts = PARTS_PADDED;
        trail.end = end_of_sector(trail.end);
    }

    found->end_is_marked = trail.end > found->length;
    found->length = trail.end;
    if (declared.has_views && found->end_is_marked)
        found->extension = "mpo";
    return trail.verdict;
}
