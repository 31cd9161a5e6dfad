/* From a site's JPEG starts to a puzzle, and from its solution to recovered files. */
#include "recover/assemble/assembly.h"

enum { MOST_PICTURES = 4096, LEAST_REMNANT_MCUS = 8 };

#define WORK_PER_EFFORT (4 * GIB)

static void assembly_close(struct assembly *assembly)
{
    vec_each (picture, &assembly->pictures)
        picture_free(picture);
    free(assembly->pictures.items);
    free(assembly->pool.items);
    free(assembly->scores);
    free(assembly->buffer);
    free(assembly->health);
}

static struct picture *add_picture(struct assembly *assembly, size_t file, uint64_t size_hint,
                                   struct error *err)
{
    return vec_push(&assembly->pictures, err,
                    (struct picture){.file = file, .size_hint = size_hint})
               ? vec_last(&assembly->pictures)
               : NULL;
}

static bool give_piece(struct assembly *assembly, struct picture *picture, uint32_t unit,
                       struct error *err)
{
    picture->given++;
    return picture_append(assembly, picture, (struct join){unit, -SCORE_NONE, SCORE_NONE}, err);
}

static bool add_named_picture(struct assembly *assembly, size_t index, struct error *err)
{
    const struct search *search = assembly->search;
    const struct recovered *file = &search->recovery->files.items[index];
    uint8_t head[MEDIA_HEAD_SIZE];
    if (file->basis != EXTENT_UNSETTLED || last_unit(search, file) == NO_UNIT ||
        file->entry.size > MAX_PICTURE_BYTES)
        return true;
    if (!content_read(&file->content, 0, sizeof head, head, NULL, err))
        return false;
    if (media_recognise(head) != MEDIA_JPEG)
        return true;
    struct picture *picture = add_picture(assembly, index, file->entry.size, err);
    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; picture && done < run->count; done += search->unit_sectors)
            if (!give_piece(assembly, picture, sector_unit(search, run->start + done), err))
                return false;
    return picture;
}

static bool set_up(struct assembly *assembly, struct error *err)
{
    const struct search *search = assembly->search;
    struct recovery *recovery = search->recovery;
    assembly->buffer = allocate(search->unit_sectors, SECTOR_SIZE, err);
    assembly->health = allocate(search->unit_sectors, 1, err);
    if (!assembly->buffer || !assembly->health)
        return false;
    for (size_t index = search->first_file;
         index < recovery->files.count && assembly->pictures.count < MOST_PICTURES; index++)
        if (!add_named_picture(assembly, index, err))
            return false;
    for (uint32_t unit = 0; (unit = next_free_unit(search, unit)) != NO_UNIT; unit++) {
        uint8_t traits = search->traits[unit];
        struct picture *picture;
        if (traits & TRAIT_JPEG_START && assembly->pictures.count < MOST_PICTURES &&
            (!(picture = add_picture(assembly, SIZE_MAX, 0, err)) ||
             !give_piece(assembly, picture, unit, err)))
            return false;
        if (!(traits & (TRAIT_BLANK | TRAIT_FILE_START | TRAIT_FOLDER_START)) &&
            !vec_push(&assembly->pool, err, unit))
            return false;
    }
    recovery->effort_ran_out |= assembly->pictures.count == MOST_PICTURES;
    assembly->scores = allocate(assembly->pool.count, sizeof *assembly->scores, err);
    return assembly->scores;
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

static bool fill_file(const struct search *search, const struct picture *picture,
                      struct recovered *file, struct error *err)
{
    file->content.runs.count = 0;
    vec_each (join, &picture->joins)
        if (!runs_append(&file->content.runs,
                         join->unit == NO_UNIT ? NO_SECTOR : unit_sector(search, join->unit),
                         search->unit_sectors, err))
            return false;
    file->content.size = runs_length(&file->content.runs) * SECTOR_SIZE;
    file->basis = EXTENT_REASSEMBLED;
    file->cut_short = file->needs_end_mark = !picture_is_complete(picture);
    return true;
}

static bool add_nameless(struct search *search, const struct picture *picture, struct error *err)
{
    const struct jpeg_walker *walker = picture->walker;
    if (!picture_is_complete(picture) &&
        (walker->phase != PHASE_SCAN || walker->scan.mcu < LEAST_REMNANT_MCUS))
        return true;
    struct recovered *file =
        add_carved(search, unit_sector(search, picture->joins.items[0].unit), MEDIA_JPEG, err);
    if (!file || !fill_file(search, picture, file, err))
        return false;
    /* Only an entry's size could be conclusive: see name_from_loose_folders. */
    file->in_doubt = true;
    file->joins_are_sure = all_joins_are_sure(picture);
    return !picture_is_complete(picture) || end_at_padding(file, walker->position, err);
}

/* With wrong bits just ahead, decoding had to stop, but the file probably goes on in order. */
static bool stopped_at_damage(const struct search *search, const struct picture *picture)
{
    uint32_t last = vec_last(&picture->joins)->unit;
    return last != NO_UNIT && !search->shuffled &&
           checked_health(&search->recovery->checked, unit_sector(search, last),
                          2 * (uint64_t)search->unit_sectors) >= HEALTH_SUSPECT;
}

static bool finish_named(struct assembly *assembly, struct picture *picture, struct error *err)
{
    struct search *search = assembly->search;
    struct recovered *file = &search->recovery->files.items[picture->file];
    uint64_t length = picture->walker->position, size = file->entry.size;
    bool complete = picture_is_complete(picture);
    if (complete ? length > size : length >= size) {
        /* The entry is of an earlier file that started at the same place. */
        if (file->origin == ORIGIN_LIVE)
            return picture_cut(assembly, picture, picture->given, err);
        file->basis = EXTENT_NONE;
        return add_nameless(search, picture, err);
    }
    if (!complete && (picture->walker->phase != PHASE_SCAN || !picture_can_grow(picture)))
        return picture_cut(assembly, picture, picture->given, err);
    if (!fill_file(search, picture, file, err))
        return false;
    file->in_doubt = !all_joins_are_sure(picture);
    if (!complete && !stopped_at_damage(search, picture))
        return true;
    file->content.size = size;
    file->cut_short = file->needs_end_mark = false;
    if (units_held(search, file) == units_wanted(search, file))
        return true;
    /* The rest is a trailer, or beyond the damage, and is settled like any other file's. */
    file->basis = EXTENT_UNSETTLED;
    return !complete || add_nameless(search, picture, err);
}

bool recover_pictures(struct search *search, struct error *err)
{
    const struct recovery_options *options = &search->recovery->options;
    AUTO(assembly_close)
    struct assembly assembly = {.search = search, .work_left = WORK_PER_EFFORT * options->effort};
    if (!options->effort)
        return true;
    if (!set_up(&assembly, err))
        return false;
    progress_begin(options->progress, "Piecing together", assembly.pool.count);
    if (!solve_assembly(&assembly, err))
        return false;
    vec_each (picture, &assembly.pictures)
        if (!(picture->file == SIZE_MAX ? add_nameless(search, picture, err)
                                        : finish_named(&assembly, picture, err)))
            return false;
    return true;
}
