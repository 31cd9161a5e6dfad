/* Weighing what the sweep has given a track against the simplest explanation: that it lies in one
 * run. An older header that has lost its cells will take any that pass for sound, and a harsh or a
 * silent stretch can look like a stranger's. So that the sweep gave a cell to another owner proves
 * nothing. Only the sound at the joins, or the file's end, can speak against the run. */
#include "recover/tracks/tracks.h"

/* A join of the run is false if there is so much evidence against it, or if a jump from the same
 * place has so much more in its favour. */
#define EVIDENCE_AGAINST_JOIN 10.0

/* One such jump fells the run if it has this much evidence. The best of many strangers has less. */
#define EVIDENCE_FOR_JUMP 10.0

/* A jump with less than this merely fits, as any cell of similar sound would. */
#define EVIDENCE_OF_GOOD_JUMP 2.0

/* Another end must have so much more than the run's. It takes padding or a chunk, and not mere
 * blanks. */
#define EVIDENCE_AGAINST_END 4.0

bool track_run_is_free(const struct search *search, const struct track *track)
{
    for (uint32_t i = track->header_cells; i < track->cells; i++)
        if (!cell_is_free(search, track->first + i) ||
            search->traits[track->first + i] & TRAIT_FILE_START)
            return false;
    return true;
}

static uint32_t last_cell_of(const struct search *search, const struct run *run)
{
    return sector_cell(search, run->start + run->count - 1);
}

/* Whether CELL lies within the track's run, and plainly does not follow the cell before it. */
static bool breaks_run(struct listener *listener, const struct track *track, uint32_t cell)
{
    uint32_t position = cell - track->first;
    return position < track->cells &&
           listen_to_join(listener, track, position, cell - 1, cell) < -EVIDENCE_AGAINST_JOIN;
}

/* The evidence for the jump to the track's run NUMBER, if it leaves from within its one run and
 * fits far better than going on would. Otherwise 0. */
static double better_jump(struct listener *listener, const struct track *track, size_t number)
{
    const struct search *search = listener->search;
    if (number == track->runs.count)
        return 0;
    const struct run *run = &track->runs.items[number];
    uint32_t last = last_cell_of(search, run - 1);
    uint32_t position = (uint32_t)(run->index / search->cell_sectors);
    if (last + 1 - track->first >= track->cells)
        return 0;

    double jump = listen_to_join(listener, track, position, last, sector_cell(search, run->start));
    double going_on = listen_to_join(listener, track, position, last, last + 1);
    return jump - going_on > EVIDENCE_AGAINST_JOIN ? jump : 0;
}

/* Whether the pieces' end fells the run. If that has a false join, it does so even if the run ends
 * just as well, as it will in the last cell of a partner of the same length. */
static bool end_fells_run(struct listener *listener, const struct track *track, bool has_break)
{
    uint32_t position = track->cells - 1;
    uint32_t last = last_cell_of(listener->search, vec_last(&track->runs));
    double evidence = listen_to_end(listener, track, position, last);
    double in_run = listen_to_end(listener, track, position, track->first + position);
    return evidence - (has_break ? MIN(in_run, 0) : in_run) > EVIDENCE_AGAINST_END;
}

/* One false join may be a cut, or a bang that begins just with a cell. Two may be the edges of a
 * hole, which pieces do not mend by merely leaving it out. */
enum run_finding track_weigh_run(struct listener *listener, const struct track *track)
{
    const struct search *search = listener->search;
    size_t breaks = 0;
    double best_jump = 0;
    for (size_t i = 0; i < track->runs.count; i++) {
        const struct run *run = &track->runs.items[i];
        double jump = better_jump(listener, track, i + 1);
        best_jump = MAX(best_jump, jump);
        if (i && breaks_run(listener, track, sector_cell(search, run->start)))
            breaks++;
        if (jump > 0 || breaks_run(listener, track, last_cell_of(search, run) + 1))
            breaks++;
        if (best_jump > EVIDENCE_FOR_JUMP || (best_jump > EVIDENCE_OF_GOOD_JUMP && breaks >= 2))
            return RUN_FALLS;
    }

    if (track_is_complete(search, track) ? end_fells_run(listener, track, breaks) : breaks >= 2)
        return RUN_FALLS;
    return best_jump > EVIDENCE_OF_GOOD_JUMP ? RUN_IS_DISPUTED : RUN_STANDS;
}
