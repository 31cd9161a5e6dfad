/* Running the assemblies: format by format, and for each format round by round. */
#include "recover/assemble.h"
#include "base/bounds.h"
#include "recover/assemble/assembly.h"
#include "recover/tracks.h"

/* Each step of --effort allows so many bytes to be decoded: about a minute of one core. */
#define WORK_PER_EFFORT (4 * GIB)

/* What the rounds of one format share, and what each leaves to the next. */
struct rounds {
    size_t format_index;
    struct continuation continuation;
    struct gathering gathering;
    uint64_t work_left;
    uint32_t vain_searches;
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

static bool allocate_scratch(struct assembly *assembly, struct error *err)
{
    const struct search *search = assembly->search;
    assembly->buffer = allocate(search->cell_sectors, SECTOR_SIZE, err);
    assembly->health = allocate(search->cell_sectors, sizeof *assembly->health, err);
    assembly->trial = allocate(1, assembly->continuation->decoder_size, err);
    return assembly->buffer && assembly->health && assembly->trial;
}

static bool assemble_round(struct search *search, struct rounds *rounds, struct error *err)
{
    AUTO(assembly_close)
    struct assembly assembly = {.search = search,
                                .format = format_at(rounds->format_index),
                                .continuation = &rounds->continuation,
                                .marks = search->marks[rounds->format_index],
                                .vain_searches = rounds->vain_searches,
                                .work_left = rounds->work_left};
    bool is_first_round = !rounds->gathering.has_more;
    if (!allocate_scratch(&assembly, err) || !assembly_gather(&assembly, &rounds->gathering, err))
        return false;

    if (is_first_round)
        progress_begin(search->recovery->options.progress, "Piecing together", assembly.pool.count);
    if (!assembly_solve(&assembly, err))
        return false;

    rounds->vain_searches = assembly.vain_searches;
    rounds->work_left = assembly.work_left;
    return assembly_record_results(&assembly, err);
}

static bool assemble_format(struct search *search, size_t format_index, struct error *err)
{
    struct rounds rounds = {.format_index = format_index,
                            .gathering.next_file = search->first_file,
                            .work_left = WORK_PER_EFFORT * search->recovery->options.effort};
    if (!continuation_with_defaults(format_at(format_index), &rounds.continuation, err))
        return false;

    do {
        if (!assemble_round(search, &rounds, err))
            return false;
    } while (rounds.gathering.has_more && rounds.work_left);

    if (rounds.gathering.has_more)
        search->recovery->effort_ran_out = true;
    return true;
}

static bool assemble_formats(struct search *search, enum turn turn, struct error *err)
{
    if (!search->recovery->options.effort)
        return true;

    for (size_t index = 0; format_at(index); index++) {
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

/* Sound that the sweep for tracks cannot complete, as when its pieces are out of order, is left to
 * the general search. */
bool assemble_pictures(struct search *search, struct error *err)
{
    return assemble_formats(search, TURN_OF_PICTURES, err) && tracks_assemble(search, err) &&
           assemble_formats(search, TURN_OF_SIGNALS, err) && tracks_take_headless(search, err);
}
