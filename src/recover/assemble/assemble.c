/* From a site's JPEG starts to a puzzle, and from its solution to recovered files. */
#include "recover/assemble/assembly.h"

enum { MOST_PICTURES = 4096, LEAST_REMNANT_MCUS = 8 };

#define WORK_PER_EFFORT (4 * GIB)

static void puzzle_close(struct puzzle *puzzle)
{
    vec_each (picture, &puzzle->pictures)
        picture_free(picture);
    free(puzzle->pictures.items);
    free(puzzle->pool.items);
    free(puzzle->scores);
    free(puzzle->buffer);
    free(puzzle->health);
}

static struct picture *add_picture(struct puzzle *puzzle, size_t find, uint64_t size_hint,
                                   struct error *err)
{
    return vec_push(&puzzle->pictures, err, (struct picture){.find = find, .size_hint = size_hint})
               ? vec_last(&puzzle->pictures)
               : NULL;
}

static bool give_piece(struct puzzle *puzzle, struct picture *picture, uint32_t unit,
                       struct error *err)
{
    picture->given++;
    return picture_append(puzzle, picture, (struct join){unit, -SCORE_NONE, SCORE_NONE}, err);
}

static bool add_named_picture(struct puzzle *puzzle, size_t index, struct error *err)
{
    const struct site *site = puzzle->site;
    const struct find *find = &site->recovery->finds.items[index];
    uint8_t head[MEDIA_HEAD_SIZE];
    if (find->basis != EXTENT_UNSETTLED || last_unit(site, find) == NO_UNIT ||
        find->entry.size > MAX_PICTURE_BYTES)
        return true;
    if (!content_read(&find->content, 0, sizeof head, head, NULL, err))
        return false;
    if (media_recognise(head) != MEDIA_JPEG)
        return true;
    struct picture *picture = add_picture(puzzle, index, find->entry.size, err);
    vec_each (run, &find->content.runs)
        for (uint64_t done = 0; picture && done < run->count; done += site->unit_sectors)
            if (!give_piece(puzzle, picture, sector_unit(site, run->sector + done), err))
                return false;
    return picture;
}

static bool set_up(struct puzzle *puzzle, struct error *err)
{
    const struct site *site = puzzle->site;
    struct recovery *recovery = site->recovery;
    puzzle->buffer = allocate(site->unit_sectors, SECTOR_SIZE, err);
    puzzle->health = allocate(site->unit_sectors, 1, err);
    if (!puzzle->buffer || !puzzle->health)
        return false;
    for (size_t index = site->first_find;
         index < recovery->finds.count && puzzle->pictures.count < MOST_PICTURES; index++)
        if (!add_named_picture(puzzle, index, err))
            return false;
    for (uint32_t unit = 0; (unit = next_free_unit(site, unit)) != NO_UNIT; unit++) {
        uint8_t traits = site->traits[unit];
        struct picture *picture;
        if (traits & TRAIT_JPEG_START && puzzle->pictures.count < MOST_PICTURES &&
            (!(picture = add_picture(puzzle, SIZE_MAX, 0, err)) ||
             !give_piece(puzzle, picture, unit, err)))
            return false;
        if (!(traits & (TRAIT_BLANK | TRAIT_FILE_START | TRAIT_FOLDER_START)) &&
            !vec_push(&puzzle->pool, err, unit))
            return false;
    }
    recovery->effort_ran_out |= puzzle->pictures.count == MOST_PICTURES;
    puzzle->scores = allocate(puzzle->pool.count, sizeof *puzzle->scores, err);
    return puzzle->scores;
}

/* A break in the header can only be guessed across, and a close second might have been right. */
static bool all_joins_are_sure(const struct picture *picture)
{
    for (size_t i = picture->given; i < picture->joins.count; i++) {
        const struct join *join = &picture->joins.items[i];
        if (join->unit != join[-1].unit + 1 &&
            (join->score > SCORE_SURE || join->margin < MARGIN_SURE || i < picture->header_pieces))
            return false;
    }
    return true;
}

static bool fill_find(const struct site *site, const struct picture *picture, struct find *find,
                      struct error *err)
{
    find->content.runs.count = 0;
    vec_each (join, &picture->joins)
        if (!runs_append(&find->content.runs,
                         join->unit == NO_UNIT ? NO_SECTOR : unit_sector(site, join->unit),
                         site->unit_sectors, err))
            return false;
    find->content.size = runs_length(&find->content.runs) * SECTOR_SIZE;
    find->basis = EXTENT_REASSEMBLED;
    find->cut_short = find->needs_end_mark = !picture_is_complete(picture);
    return true;
}

static bool add_nameless(struct site *site, const struct picture *picture, struct error *err)
{
    const struct jpeg_walker *walker = picture->walker;
    if (!picture_is_complete(picture) &&
        (walker->phase != PHASE_SCAN || walker->scan.mcu < LEAST_REMNANT_MCUS))
        return true;
    struct find *find =
        add_carved(site, unit_sector(site, picture->joins.items[0].unit), MEDIA_JPEG, err);
    if (!find || !fill_find(site, picture, find, err))
        return false;
    /* Only an entry's size could be conclusive: see name_from_loose_folders. */
    find->in_doubt = true;
    find->joins_are_sure = all_joins_are_sure(picture);
    return !picture_is_complete(picture) || end_at_padding(find, walker->position, err);
}

/* With wrong bits just ahead, decoding had to stop, but the file probably goes on in order. */
static bool stopped_at_damage(const struct site *site, const struct picture *picture)
{
    uint32_t last = vec_last(&picture->joins)->unit;
    return last != NO_UNIT && !site->shuffled &&
           checkup_health(&site->recovery->checkup, unit_sector(site, last),
                          2 * (uint64_t)site->unit_sectors) >= HEALTH_SUSPECT;
}

static bool finish_named(struct puzzle *puzzle, struct picture *picture, struct error *err)
{
    struct site *site = puzzle->site;
    struct find *find = &site->recovery->finds.items[picture->find];
    uint64_t length = picture->walker->position, size = find->entry.size;
    bool complete = picture_is_complete(picture);
    if (complete ? length > size : length >= size) {
        /* The entry is of an earlier file that started at the same place. */
        if (find->origin == ORIGIN_LIVE)
            return picture_cut(puzzle, picture, picture->given, err);
        find->basis = EXTENT_NONE;
        return add_nameless(site, picture, err);
    }
    if (!complete && (picture->walker->phase != PHASE_SCAN || !picture_can_grow(picture)))
        return picture_cut(puzzle, picture, picture->given, err);
    if (!fill_find(site, picture, find, err))
        return false;
    find->in_doubt = !all_joins_are_sure(picture);
    if (!complete && !stopped_at_damage(site, picture))
        return true;
    find->content.size = size;
    find->cut_short = find->needs_end_mark = false;
    if (units_held(site, find) == units_wanted(site, find))
        return true;
    /* The rest is a trailer, or beyond the damage, and is settled like any other file's. */
    find->basis = EXTENT_UNSETTLED;
    return !complete || add_nameless(site, picture, err);
}

bool recover_pictures(struct site *site, struct error *err)
{
    const struct recovery_options *options = &site->recovery->options;
    AUTO(puzzle_close)
    struct puzzle puzzle = {.site = site, .work_left = WORK_PER_EFFORT * options->effort};
    if (!options->effort)
        return true;
    if (!set_up(&puzzle, err))
        return false;
    progress_begin(options->progress, "Piecing together", puzzle.pool.count);
    if (!solve_puzzle(&puzzle, err))
        return false;
    vec_each (picture, &puzzle.pictures)
        if (!(picture->find == SIZE_MAX ? add_nameless(site, picture, err)
                                        : finish_named(&puzzle, picture, err)))
            return false;
    return true;
}
