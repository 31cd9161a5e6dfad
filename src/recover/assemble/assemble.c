/* From the starts of files to an assembly, and from its solution to recovered files. */
#include "base/bounds.h"
#include "recover/assemble/assembly.h"

/* Files are put together so many at a time, since each holds a decoder of 30 to 100 KB. Shuffled
 * blocks have no neighbours to go by, and come from small cards with small pictures. */
enum { FILES_IN_ROUND = 1024, SHUFFLED_FILES_IN_ROUND = 4096 };

/* In bytes decoded: about a minute of one core. */
#define WORK_PER_EFFORT (4 * GIB)

/* What one round leaves to the next. */
struct rounds {
    size_t next_file, next_start;
    uint64_t work_left;
    uint32_t vain_searches;
    bool has_more;
};

static void assembly_close(struct assembly *assembly)
{
    vec_each (partial, &assembly->partials)
        partial_free(assembly, partial);
    free(assembly->trial);
    free(assembly->partials.items);
    free(assembly->pool.items);
    free(assembly->freed.items);
    free(assembly->scores);
    free(assembly->buffer);
    free(assembly->health);
}

static struct partial *add_partial(struct assembly *assembly, size_t file, uint64_t size_hint,
                                   struct error *err)
{
    return vec_push(&assembly->partials, err,
                    (struct partial){.file = file, .size_hint = size_hint})
               ? vec_last(&assembly->partials)
               : NULL;
}

static bool give_piece(struct assembly *assembly, struct partial *partial, uint32_t unit,
                       struct error *err)
{
    partial->given++;
    return partial_append(assembly, partial, (struct join){unit, -SCORE_NONE, SCORE_NONE}, err);
}

static bool add_named_partial(struct assembly *assembly, size_t index, struct error *err)
{
    const struct search *search = assembly->search;
    const struct recovered *file = &search->recovery->files.items[index];
    uint8_t head[FORMAT_HEAD_SIZE];
    if (file->basis != EXTENT_UNSETTLED || last_unit(search, file) == NO_UNIT ||
        file->entry.size > assembly->continuation->largest_file)
        return true;
    if (!content_read(&file->content, 0, sizeof head, head, NULL, err))
        return false;
    if (format_recognise(head) != assembly->format)
        return true;
    struct partial *partial = add_partial(assembly, index, file->entry.size, err);
    if (!partial ||
        !find_preview(assembly, partial, sector_unit(search, file->content.runs.items->start),
                      &file->content.runs, err))
        return false;
    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; done < run->count; done += search->unit_sectors)
            if (!give_piece(assembly, partial, sector_unit(search, run->start + done), err))
                return false;
    return true;
}

static bool add_nameless_partial(struct assembly *assembly, uint32_t unit, struct error *err)
{
    struct partial *partial = add_partial(assembly, SIZE_MAX, 0, err);
    return partial && find_preview(assembly, partial, unit, &(run_list){0}, err) &&
           give_piece(assembly, partial, unit, err);
}

/* A drawing's edge or a drum's stroke can make the right piece look worse than a wrong one. So if
 * nothing is amiss in one run, that is taken. */
static bool take_sound_run(struct assembly *assembly, struct partial *partial, struct error *err)
{
    const struct search *search = assembly->search;
    AUTO(content_free) struct content run = {.disk = &search->recovery->space.disk};
    struct measurement found;
    uint32_t next = vec_last(&partial->joins)->unit + 1, end = next;
    if (!partial_can_grow(assembly, partial) ||
        partial->joins.items[0].unit + partial->joins.count != next)
        return true;
    while (unit_is_free(search, end) && !(search->traits[end] & TRAIT_FILE_START))
        end++;
    if (!runs_append(&run.runs, unit_sector(search, partial->joins.items[0].unit),
                     (uint64_t)(end - partial->joins.items[0].unit) * search->unit_sectors, err))
        return false;
    run.size = runs_length(&run.runs) * SECTOR_SIZE;
    if (!format_measure(&run, &found, err))
        return false;
    for (; found.verdict >= VERDICT_PLAUSIBLE && next < end && partial_can_grow(assembly, partial);
         next++)
        if (!give_piece(assembly, partial, next, err))
            return false;
    return true;
}

/* A film's frame may look like the start of a picture. */
static bool fill_pool(struct assembly *assembly, struct error *err)
{
    const struct search *search = assembly->search;
    uint8_t excluded = TRAIT_BLANK | TRAIT_FOLDER_START | (assembly->marks ? TRAIT_FILE_START : 0);
    for (uint32_t unit = 0; (unit = next_free_unit(search, unit)) != NO_UNIT; unit++)
        if (!(search->traits[unit] & excluded) && !vec_push(&assembly->pool, err, unit))
            return false;
    assembly->scores = allocate(assembly->pool.count + 1, sizeof *assembly->scores, err);
    return assembly->scores;
}

static bool is_full(const struct assembly *assembly)
{
    return assembly->partials.count ==
           (assembly->search->shuffled ? SHUFFLED_FILES_IN_ROUND : FILES_IN_ROUND);
}

/* Those that entries name come first. */
static bool gather_partials(struct assembly *assembly, struct rounds *rounds, struct error *err)
{
    const struct search *search = assembly->search;
    while (rounds->next_file < search->recovery->files.count && !is_full(assembly))
        if (!add_named_partial(assembly, rounds->next_file++, err))
            return false;
    while (rounds->next_start < search->starts.count && !is_full(assembly)) {
        const struct file_start *start = &search->starts.items[rounds->next_start++];
        uint32_t unit = sector_unit(search, start->sector);
        bool is_ours = start->format == assembly->format && starts_unit(search, start->sector);
        if (is_ours && unit_is_free(search, unit) && !add_nameless_partial(assembly, unit, err))
            return false;
    }
    rounds->has_more = is_full(assembly);
    return true;
}

static bool set_up(struct assembly *assembly, struct rounds *rounds, struct error *err)
{
    const struct search *search = assembly->search;
    assembly->buffer = allocate(search->unit_sectors, SECTOR_SIZE, err);
    assembly->health = allocate(search->unit_sectors, 1, err);
    assembly->trial = allocate(1, assembly->continuation->decoder_size, err);
    if (!assembly->trial || !assembly->buffer || !assembly->health || !fill_pool(assembly, err) ||
        !gather_partials(assembly, rounds, err))
        return false;
    vec_each (partial, &assembly->partials)
        if (assembly->continuation->turn == TURN_OF_SIGNALS && !search->shuffled &&
            !take_sound_run(assembly, partial, err))
            return false;
    return true;
}

/* A break in the header can only be guessed across, and a close second might have been right. */
static bool all_joins_are_sure(const struct partial *partial)
{
    for (size_t i = partial->given; i < partial->joins.count; i++) {
        const struct join *join = &partial->joins.items[i];
        if (join->unit != join[-1].unit + 1 &&
            (join->score > SCORE_SURE || join->margin < MARGIN_SURE || i < partial->header_pieces))
            return false;
    }
    return true;
}

static bool fill_file(const struct assembly *assembly, const struct partial *partial,
                      struct recovered *file, struct error *err)
{
    const struct search *search = assembly->search;
    file->content.runs.count = 0;
    vec_each (join, &partial->joins)
        if (!runs_append(&file->content.runs,
                         join->unit == NO_UNIT ? NO_SECTOR : unit_sector(search, join->unit),
                         search->unit_sectors, err))
            return false;
    file->content.size = runs_length(&file->content.runs) * SECTOR_SIZE;
    file->basis = EXTENT_REASSEMBLED;
    file->cut_short = !partial_is_complete(partial);
    if (file->cut_short && assembly->format->ending)
        file->ending = assembly->format->ending();
    return true;
}

static bool has_jump(const struct partial *partial)
{
    for (size_t i = 1; i < partial->joins.count; i++)
        if (partial->joins.items[i].unit != partial->joins.items[i - 1].unit + 1)
            return true;
    return false;
}

static bool add_nameless(const struct assembly *assembly, const struct partial *partial,
                         struct error *err)
{
    struct search *search = assembly->search;
    struct measurement found = {.extension = assembly->format->extension};
    if (!partial_is_complete(partial) && !partial->decoder->has_remnant)
        return true;
    struct recovered pieces = {.content.disk = &search->recovery->space.disk};
    bool done = fill_file(assembly, partial, &pieces, err) &&
                (assembly->format->ending || format_measure(&pieces.content, &found, err));
    content_free(&pieces.content);
    struct recovered *file =
        done ? add_carved(search, unit_sector(search, partial->joins.items[0].unit),
                          found.extension, err)
             : NULL;
    if (!file || !fill_file(assembly, partial, file, err))
        return false;
    /* Only an entry's size could be conclusive: see name_from_loose_folders. */
    file->in_doubt = true;
    file->joins_are_sure = all_joins_are_sure(partial);
    if (!partial_is_complete(partial))
        return true;
    if (assembly->format->could_be_trailer)
        return end_at_padding(file, assembly->format, partial->decoder->position, err);
    file->content.size = MAX(partial->decoder->position, found.length);
    return true;
}

/* Carving does better with a clip that only stopped at a flaw, or that cannot be followed. */
static bool finish_nameless(struct assembly *assembly, struct partial *partial, struct error *err)
{
    if (assembly->format->ending || partial_is_complete(partial) || has_jump(partial))
        return add_nameless(assembly, partial, err);
    return partial_cut(assembly, partial, 0, err);
}

/* With wrong bits just ahead, decoding had to stop, but the file probably goes on in order. */
static bool stopped_at_damage(const struct search *search, const struct partial *partial)
{
    uint32_t last = vec_last(&partial->joins)->unit;
    return last != NO_UNIT && !search->shuffled &&
           checked_health(&search->recovery->checked, unit_sector(search, last),
                          2 * (uint64_t)search->unit_sectors) >= HEALTH_SUSPECT;
}

static bool finish_named(struct assembly *assembly, struct partial *partial, struct error *err)
{
    struct search *search = assembly->search;
    struct recovered *file = &search->recovery->files.items[partial->file];
    uint64_t length = partial->decoder->position, size = file->entry.size;
    bool complete = partial_is_complete(partial);
    if (complete ? length > size : length >= size) {
        /* The entry is of an earlier file that started at the same place. */
        if (file->origin == ORIGIN_LIVE)
            return partial_cut(assembly, partial, partial->given, err);
        file->basis = EXTENT_NONE;
        return add_nameless(assembly, partial, err);
    }
    if (!complete &&
        (partial->decoder->stage != STAGE_BODY || !partial_can_grow(assembly, partial)))
        return partial_cut(assembly, partial, partial->given, err);
    /* With its end where the entry says, it lies in one piece and has a hole. */
    bool has_hole = false;
    if (!complete && !ends_in_place(search, file, &has_hole, err))
        return false;
    if (has_hole)
        return partial_cut(assembly, partial, partial->given, err);
    if (!fill_file(assembly, partial, file, err))
        return false;
    file->in_doubt = !all_joins_are_sure(partial);
    if (!has_jump(partial) && complete && !assembly->format->ending)
        file->basis = EXTENT_CONTIGUOUS;
    if (!complete && assembly->format->ending && !stopped_at_damage(search, partial))
        return true;
    file->content.size = size;
    file->cut_short = false;
    file->ending.size = 0;
    if (units_held(search, file) == units_wanted(search, file))
        return true;
    /* The rest is a trailer, or beyond the damage, and is settled like any other file's. */
    file->basis = EXTENT_UNSETTLED;
    return !complete || add_nameless(assembly, partial, err);
}

static bool assemble_round(struct search *search, size_t index, struct rounds *rounds,
                           struct error *err)
{
    AUTO(assembly_close)
    struct assembly assembly = {.search = search,
                                .format = format_at(index),
                                .continuation = format_at(index)->continuation,
                                .marks = search->marks[index],
                                .vain_searches = rounds->vain_searches,
                                .work_left = rounds->work_left};
    bool is_first = !rounds->has_more;
    if (!set_up(&assembly, rounds, err))
        return false;
    if (is_first)
        progress_begin(search->recovery->options.progress, "Piecing together", assembly.pool.count);
    if (!solve_assembly(&assembly, err))
        return false;
    rounds->vain_searches = assembly.vain_searches;
    rounds->work_left = assembly.work_left;
    vec_each (partial, &assembly.partials)
        if (!(partial->file == SIZE_MAX ? finish_nameless(&assembly, partial, err)
                                        : finish_named(&assembly, partial, err)))
            return false;
    return true;
}

static bool assemble_format(struct search *search, size_t index, struct error *err)
{
    struct rounds rounds = {.next_file = search->first_file,
                            .work_left = WORK_PER_EFFORT * search->recovery->options.effort};
    do
        if (!assemble_round(search, index, &rounds, err))
            return false;
    while (rounds.has_more && rounds.work_left);
    search->recovery->effort_ran_out |= rounds.has_more;
    return true;
}

static bool assemble_formats(struct search *search, enum turn turn, struct error *err)
{
    for (size_t index = 0; format_at(index) && search->recovery->options.effort; index++) {
        const struct continuation *continuation = format_at(index)->continuation;
        if (continuation && continuation->turn == turn && !assemble_format(search, index, err))
            return false;
    }
    return true;
}

bool assemble_clips(struct search *search, struct error *err)
{
    return assemble_formats(search, TURN_OF_CLIPS, err);
}

bool assemble_pictures(struct search *search, struct error *err)
{
    return assemble_formats(search, TURN_OF_PICTURES, err) &&
           assemble_formats(search, TURN_OF_SIGNALS, err);
}
