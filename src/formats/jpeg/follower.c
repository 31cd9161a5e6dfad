#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/parts.h"
#include "formats/jpeg/strict.h"
#include "formats/picture_follower.h"

enum {
    /* A seam is measured over so many MCUs, and over a whole row only if that leaves a doubt. */
    QUICK_MCUS = 96,
    /* So many bytes are copied in the time that one is decoded. */
    BYTES_COPIED_PER_WORK = 32,
    /* The strict decoder keeps a word for each block, in every copy. It is spared larger pictures,
     * which are followed by their markers alone. */
    MOST_STRICT_PIXELS = 64000000,
};

struct picture_follower {
    uint64_t start;
    struct jpeg_walker walker;
    struct progression *progression; /* NULL unless the picture has several scans. */
};

struct picture_follower *picture_follower_open(uint64_t start, struct error *err)
{
    struct picture_follower *follower = allocate(1, sizeof *follower, err);
    if (!follower)
        return NULL;
    follower->start = start;
    jpeg_start(&follower->walker);
    return follower;
}

void picture_follower_close(struct picture_follower *follower)
{
    if (!follower)
        return;
    jpeg_close(&follower->walker);
    if (follower->progression)
        progression_free(follower->progression);
    free(follower->progression);
    free(follower);
}

static bool copy_parts(struct picture_follower *copy, const struct picture_follower *original,
                       uint64_t *bytes, struct error *err)
{
    const struct jpeg_walker *walker = &original->walker;
    if (walker->above) {
        size_t size =
            (size_t)walker->frame->row_mcus * walker->frame->columns * sizeof(struct edge);
        copy->walker.above = allocate(1, size, err);
        if (!copy->walker.above)
            return false;
        memcpy(copy->walker.above, walker->above, size);
        *bytes += size;
    }
    if (!original->progression)
        return true;

    copy->progression = allocate(1, sizeof *copy->progression, err);
    return copy->progression &&
           progression_copy(copy->progression, original->progression, bytes, err);
}

struct picture_follower *picture_follower_copy(const struct picture_follower *original,
                                               uint64_t *work, struct error *err)
{
    struct picture_follower *copy = allocate(1, sizeof *copy, err);
    if (!copy)
        return NULL;
    copy->start = original->start;
    copy->walker = original->walker;
    copy->walker.frame = &copy->walker.own_frame;
    copy->walker.above = NULL;

    uint64_t bytes = sizeof *copy;
    if (!copy_parts(copy, original, &bytes, err)) {
        picture_follower_close(copy);
        return NULL;
    }
    *work += bytes / BYTES_COPIED_PER_WORK;
    return copy;
}

bool picture_follower_is_in_header(const struct picture_follower *follower)
{
    return follower->walker.scans == 0;
}

static struct picture_seam measure_seam(const struct jpeg_walker *walker, uint32_t most_mcus,
                                        const uint8_t *bytes, size_t size)
{
    struct jpeg_walker trial;
    jpeg_begin_trial(&trial, walker, most_mcus);
    enum jpeg_status status = jpeg_feed(&trial, bytes, size);
    uint32_t mcus = trial.scan.mcu - walker->scan.mcu;
    return (struct picture_seam){.score = status == JPEG_BAD ? SCORE_NONE : jpeg_seam_score(&trial),
                                 .is_short =
                                     status == JPEG_MORE && 2 * mcus < walker->frame->row_mcus};
}

struct picture_seam picture_follower_seam(const struct picture_follower *follower,
                                          const uint8_t *bytes, size_t size)
{
    if (follower->walker.phase != PHASE_SCAN)
        return (struct picture_seam){0};

    struct picture_seam seam = measure_seam(&follower->walker, QUICK_MCUS, bytes, size);
    bool is_plain = seam.score <= SCORE_SURE || seam.score > SCORE_ACCEPTABLE;
    return is_plain ? seam : measure_seam(&follower->walker, ALL_MCUS, bytes, size);
}

static bool needs_strict_decoder(const struct jpeg_walker *walker)
{
    const struct jpeg_frame *frame = walker->frame;
    return walker->scans && !walker->decoded && (frame->progressive || frame->sequential) &&
           (uint64_t)frame->width * frame->height <= MOST_STRICT_PIXELS;
}

/* False if the scans do not decode as far as the window's source goes. It adds to *WORK. */
static bool decode_strictly(struct picture_follower *follower, struct window *window,
                            uint64_t *work)
{
    if (!follower->progression) {
        follower->progression = allocate(1, sizeof *follower->progression, window->err);
        if (!follower->progression || !progression_start(follower->progression, follower->start))
            return window_fail(window);
    }

    /* A writer may leave out the finest bits, so a picture is whole once all its scans are. */
    struct progression *progression = follower->progression;
    bool goes_on = follower->walker.status == JPEG_MORE;
    uint64_t mcus_before = progression->mcus_decoded;
    enum strictness found = progression_advance(progression, window, goes_on);
    *work += progression->mcus_decoded - mcus_before;
    return found == STRICT_PAUSED || progression->walker.status == JPEG_END;
}

/* A scan that refines the DCs is one bare bit for each block, so any bytes decode. */
static bool decodes_anything(const struct progression *progression)
{
    return progression->plan.is_refinement && progression->plan.last == 0;
}

struct picture_step picture_follower_feed(struct picture_follower *follower, struct window *window,
                                          const uint8_t *bytes, size_t size)
{
    enum { WORK_PER_BYTE = 2 };
    struct jpeg_walker *walker = &follower->walker;
    uint64_t before = walker->position;
    uint32_t scans_before = walker->scans;
    enum jpeg_status status = jpeg_feed(walker, bytes, size);
    if (status == JPEG_NO_MEMORY)
        window_fail(window);

    struct picture_step step = {.outcome = status == JPEG_END ? PICTURE_ENDED : PICTURE_GOES_ON,
                                .end = follower->start + walker->position,
                                .is_decoded = walker->decoded,
                                .has_begun = walker->scans > 0,
                                .work = WORK_PER_BYTE * (walker->position - before)};
    if (status != JPEG_MORE && status != JPEG_END) {
        step.outcome = PICTURE_BROKE;
    } else if (needs_strict_decoder(walker)) {
        if (!decode_strictly(follower, window, &step.work))
            step.outcome = PICTURE_BROKE;
        else
            step.is_decoded =
                walker->scans > scans_before || !decodes_anything(follower->progression);
    }
    return step;
}

struct further_parts picture_further_parts(struct window *window, uint64_t first_end)
{
    struct declarations declared;
    jpeg_read_declarations(window, first_end, &declared);

    struct further_parts parts = {.end = first_end};
    for (size_t i = 0; i < declared.picture_count; i++) {
        parts.end = MAX(parts.end, declared.pictures[i].start + declared.pictures[i].size);
        if (i < MOST_PICTURES_NOTED)
            parts.starts[i] = declared.pictures[i].start;
    }
    if (declared.video.size)
        parts.end = MAX(parts.end, declared.video.start) + declared.video.size;
    return parts;
}
