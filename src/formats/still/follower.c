/* Offering a cell to a follower: its JPEGs are decoded, and the other evidence is added. */
#include "formats/continuation.h"
#include "formats/still/likeness.h"

/* A cell through which a JPEG decodes has this cost, which is below that of any likeness. A seam
 * may score so much for free, and the rest is weighted. The limit lets a file get past a sharp edge
 * that lies along a seam. */
#define COST_DECODED (-20.0F)
#define SEAM_ALLOWANCE 0.15F
#define SEAM_WEIGHT 30.0F
#define COST_WORST_SEAM 30.0F

/* These are added for a waypoint or the end of a JPEG, and for one that should be there. */
#define COST_FOUND (-10.0F)
#define COST_MISSED 25.0F

/* In one cell, so many places that look like the start of a JPEG are tried. */
enum { MOST_PICTURE_STARTS = 16 };

#define PICTURE_START "\xFF\xD8\xFF"

/* One cell that is being weighed. */
struct offer {
    struct still_follower *follower; /* The new one. Its position is still that of the cell. */
    const struct still_cell *cell;
    size_t used; /* How many of the cell's bytes may be the file's. */
    struct window *window;

    bool is_decoded;     /* A JPEG decodes through some of the cell. */
    bool ends_picture;   /* A JPEG ends in it. */
    bool breaks_picture; /* A JPEG that had begun in earnest does not go on. */
    uint64_t work;
};

struct still_follower still_follower_start(const struct still_map *map, uint64_t length)
{
    return (struct still_follower){
        .map = map,
        .length = length,
        .next_head = map->heads == HEADS_NONE ? UINT64_MAX : map->first_head,
        .is_in_first_picture = map->is_jpeg,
    };
}

void still_follower_close(struct still_follower *follower)
{
    picture_follower_close(follower->picture);
    follower->picture = NULL;
}

bool still_follower_expects_picture(const struct still_follower *follower)
{
    for (size_t i = 0; i < MOST_PICTURES_NOTED; i++)
        if (follower->position && follower->parts.starts[i] == follower->position)
            return true;

    const struct region *region = still_region_from(follower->map, follower->position);
    return region && region->coding == CODING_JPEG && region->start == follower->position;
}

/* Gives the open picture the cell's bytes from AT on, and returns where the next one could start.
 */
static size_t feed_picture(struct offer *offer, size_t at)
{
    struct still_follower *follower = offer->follower;
    struct picture_step step = picture_follower_feed(follower->picture, offer->window,
                                                     offer->cell->bytes + at, offer->used - at);
    offer->work += step.work;
    offer->is_decoded |= step.is_decoded && step.outcome != PICTURE_BROKE;
    if (step.outcome == PICTURE_GOES_ON)
        return offer->used;

    still_follower_close(follower);
    if (step.outcome == PICTURE_BROKE) {
        offer->breaks_picture |= step.has_begun || follower->is_in_first_picture;
        return at + 1;
    }

    if (follower->is_in_first_picture) {
        follower->parts = picture_further_parts(offer->window, step.end);
        if (!follower->length)
            follower->length = follower->parts.end;
    }
    follower->is_in_first_picture = false;
    offer->ends_picture = true;
    return step.end - follower->position;
}

/* Any file may hold JPEGs that its map does not list, but not within a region of something else. */
static bool may_start_picture(const struct still_map *map, uint64_t offset)
{
    const struct region *region = still_region_from(map, offset);
    return !region || region->start > offset ||
           (region->coding == CODING_JPEG && region->start == offset);
}

static void follow_pictures(struct offer *offer)
{
    struct still_follower *follower = offer->follower;
    const uint8_t *bytes = offer->cell->bytes;
    size_t at = follower->picture ? feed_picture(offer, 0) : 0;
    if (!offer->cell->has_picture_start)
        return;

    for (int tried = 0; tried < MOST_PICTURE_STARTS && at < offer->used; tried++) {
        const uint8_t *start =
            memmem(bytes + at, offer->used - at, PICTURE_START, strlen(PICTURE_START));
        if (!start || (offer->breaks_picture && follower->is_in_first_picture))
            return;
        at = (size_t)(start - bytes);
        if (!may_start_picture(follower->map, follower->position + at)) {
            at++;
            continue;
        }

        follower->picture = picture_follower_open(follower->position + at, offer->window->err);
        if (!follower->picture) {
            window_fail(offer->window);
            return;
        }
        at = feed_picture(offer, at);
    }
}

static struct still_fit sum_up(struct offer *offer, enum marks_found marks,
                               struct picture_seam seam)
{
    struct still_fit fit = {.seam = SCORE_NONE, .seam_goes_on = seam.is_short, .work = offer->work};
    fit.cost = still_weigh_likeness(offer->follower, offer->cell, offer->used, offer->window);
    if (offer->is_decoded && !offer->breaks_picture)
        fit.cost =
            COST_DECODED + MIN(SEAM_WEIGHT * MAX(seam.score - SEAM_ALLOWANCE, 0), COST_WORST_SEAM);

    if (marks == MARKS_MISSED || offer->breaks_picture) {
        fit.cost += COST_MISSED;
        return fit;
    }
    if (marks == MARKS_FOUND || offer->ends_picture)
        fit.cost += COST_FOUND;

    if (offer->is_decoded)
        fit.seam = offer->ends_picture ? MIN(seam.score, SCORE_SURE) : seam.score;
    fit.is_vouched = offer->is_decoded || offer->ends_picture || marks == MARKS_FOUND;
    return fit;
}

/* The checksum of a PNG's chunk covers all of it but the length, with which it begins. */
static bool ends_loosely(const struct still_follower *follower)
{
    enum { LENGTH_SIZE = 4 };
    if (follower->map->heads == HEADS_OF_PNG)
        return follower->next_head <= follower->position &&
               follower->position <= follower->next_head + LENGTH_SIZE;
    return follower->picture && picture_follower_is_in_header(follower->picture);
}

struct still_fit still_follower_offer(const struct still_follower *follower,
                                      const struct still_cell *cell, struct window *window,
                                      struct still_follower *next)
{
    enum { WORK_OF_AN_OFFER = 256 };
    struct offer offer = {.follower = next,
                          .cell = cell,
                          .used = cell->size,
                          .window = window,
                          .work = WORK_OF_AN_OFFER};
    struct still_fit refuted = {.is_refuted = true, .work = WORK_OF_AN_OFFER};
    if (follower->length)
        offer.used = MIN(cell->size, follower->length - follower->position);
    *next = *follower;
    next->picture = NULL;

    enum marks_found marks = still_check_waypoints(next, window);
    if (marks == MARKS_REFUTED)
        return refuted;

    /* The seam is measured first, since most wrong cells fail there before anything is copied. */
    struct picture_seam seam = {0};
    if (follower->picture) {
        seam = picture_follower_seam(follower->picture, cell->bytes, offer.used);
        if (seam.score >= SCORE_NONE && follower->is_in_first_picture)
            return refuted;
        next->picture = picture_follower_copy(follower->picture, &offer.work, window->err);
        if (!next->picture) {
            window_fail(window);
            return refuted;
        }
    }

    follow_pictures(&offer);
    struct still_fit fit = sum_up(&offer, marks, seam);
    next->position += cell->size;
    fit.is_loose = ends_loosely(follower);
    fit.is_refuted =
        next->is_in_first_picture && (offer.breaks_picture || still_follower_is_complete(next));
    return fit;
}
