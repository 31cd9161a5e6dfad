/* Finding the tracks, and making files of those that the sweep has completed. */
#include "recover/tracks.h"
#include "recover/files.h"
#include "recover/tracks/tracks.h"

static void tracks_free(track_list *tracks)
{
    vec_each (track, tracks)
        free(track->runs.items);
    free(tracks->items);
}

static struct content content_of_cells(const struct search *search, const run_list *runs)
{
    return (struct content){.disk = &search->recovery->space.disk,
                            .runs = *runs,
                            .size = runs_length(runs) * SECTOR_SIZE};
}

static struct recovered *file_of(const struct search *search, const struct track *track)
{
    return track->file == NO_FILE ? NULL : &search->recovery->files.items[track->file];
}

/* Whether the track's file has an entry whose size agrees with the header. */
static bool fits_entry(const struct search *search, const struct track *track)
{
    const struct recovered *file = file_of(search, track);
    return file && file->has_entry && cells_wanted(search, file) == track->cells &&
           file->entry.size >= track->layout.end;
}

/* Adds the track that starts in cell FIRST, if the sweep can follow it. A header is written all at
 * once, so it is taken to lie in one run. */
static bool add_track(const struct search *search, track_list *tracks, uint32_t first, size_t file,
                      struct error *err)
{
    struct run rest = {.start = cell_sector(search, first),
                       .count = (uint64_t)(search->cells - first) * search->cell_sectors};
    struct content content = content_of_run(&search->recovery->space.disk, &rest);
    struct window window = {.source = &content, .err = err};
    struct track track = {.file = file, .first = first};
    const struct sound_layout *layout = &track.layout;
    if (!sound_read_layout(&window, &track.layout) || !layout->has_lengths ||
        layout->length > content.size ||
        cell_bytes(search) < SOUND_FEWEST_FRAMES * pcm_frame_bytes(layout->pcm))
        return !window.failed;

    track.header_cells = (uint32_t)divide_up(layout->start, cell_bytes(search));
    track.cells = (uint32_t)divide_up(layout->length, cell_bytes(search));
    if (fits_entry(search, &track))
        track.layout.length = file_of(search, &track)->entry.size;

    const uint8_t *samples = window_peek(&window, layout->start, SECTOR_SIZE);
    track.is_noisy = samples && pcm_is_foreign(layout->pcm, 0, samples, SECTOR_SIZE);
    return !window.failed && vec_push(tracks, err, track);
}

/* Whether all that is known of the file is its first cell, or a run that only its end bears out. */
static bool is_open_to_doubt(const struct search *search, const struct recovered *file)
{
    if (file->origin == ORIGIN_LIVE || file->former_runs.count || file->content.runs.count != 1 ||
        !starts_cell(search, file->content.runs.items->start))
        return false;
    return file->basis == EXTENT_CONTIGUOUS ||
           (file->basis == EXTENT_UNSETTLED && cells_held(search, file) == 1);
}

static int by_first_cell(const void *left, const void *right)
{
    const struct track *a = left, *b = right;
    return a->first != b->first ? COMPARE(a->first, b->first) : COMPARE(a->file, b->file);
}

static bool find_tracks(const struct search *search, track_list *tracks, struct error *err)
{
    search_each_file (file, search) {
        size_t index = (size_t)(file - search->recovery->files.items);
        if (is_open_to_doubt(search, file) &&
            !add_track(search, tracks, sector_cell(search, file->content.runs.items->start), index,
                       err))
            return false;
    }

    vec_each (start, &search->starts) {
        uint32_t cell = sector_cell(search, start->sector);
        if (format_is_sound(start->format) && starts_cell(search, start->sector) &&
            cell_is_free(search, cell) && !add_track(search, tracks, cell, NO_FILE, err))
            return false;
    }
    vec_sort(tracks, by_first_cell);
    return true;
}

static void claim_header(struct search *search, const struct track *track, bool claimed)
{
    for (uint32_t i = 0; i < track->header_cells; i++)
        bitmap_put(search->claimed, track->first + i, claimed);
}

static bool header_is_available(const struct search *search, const struct track *track)
{
    const struct recovered *file = file_of(search, track);
    uint32_t held = file ? cells_held(search, file) : 0;
    for (uint32_t i = held; i < track->header_cells; i++)
        if (!cell_is_free(search, track->first + i))
            return false;
    return true;
}

/* Keeps the tracks that are to be swept, and leaves just their headers claimed. Two tracks of one
 * length end alike, so a run that seemed whole may end in its partner's last cell. It is therefore
 * taken apart again if it starts before an earlier track can have ended. */
static void enter_tracks(struct search *search, track_list *tracks)
{
    size_t kept = 0;
    uint64_t reach = 0;
    uint32_t headers_end = 0;
    vec_each (track, tracks) {
        const struct recovered *file = file_of(search, track);
        bool is_settled = file && file->basis == EXTENT_CONTIGUOUS;
        bool stays_settled = is_settled && (track->first >= reach ||
                                            (file->has_entry && !fits_entry(search, track)));
        if (stays_settled || track->first < headers_end || !header_is_available(search, track))
            continue;

        if (file)
            search_claim_runs(search, &file->content.runs, false);
        claim_header(search, track, true);
        headers_end = track->first + track->header_cells;
        reach = MAX(reach, (uint64_t)track->first + track->cells);
        tracks->items[kept++] = *track;
    }
    tracks->count = kept;
}

/* No join of plain samples is ever beyond doubt. */
static bool fill_file(struct recovered *file, const struct track *track, struct error *err)
{
    file->content.runs.count = 0;
    vec_each (run, &track->runs)
        if (!runs_append(&file->content.runs, run->start, run->count, err))
            return false;

    file->content.size = track->layout.length;
    file->in_doubt = track->runs.count > 1;
    file->basis = file->in_doubt ? EXTENT_REASSEMBLED : EXTENT_CONTIGUOUS;
    return true;
}

static struct recovered *add_nameless(struct search *search, const struct track *track,
                                      struct error *err)
{
    uint64_t sector = cell_sector(search, track->first);
    struct recovered *file = search_add_carved(search, sector, track->layout.extension, err);
    return file && fill_file(file, track, err) ? file : NULL;
}

/* A header that was last updated a while before the power failed leaves out the end. *LONGER gets
 * the track with that end, and keeps a length of 0 if there is none. */
static bool find_longer(const struct search *search, const struct track *track,
                        struct track *longer, struct error *err)
{
    const struct run *last = vec_last(&track->runs);
    uint32_t next = sector_cell(search, last->start + last->count);
    vec_each (run, &track->runs)
        if (!runs_append(&longer->runs, run->start, run->count, err))
            return false;
    if (!search_append_free_cells(search, next, search->cells, true, &longer->runs, err))
        return false;

    struct content content = content_of_cells(search, &longer->runs);
    struct window window = {.source = &content, .err = err};
    struct measurement found;
    if (!sound_goes_on(&window, &track->layout, track->layout.length))
        return !window.failed;
    if (!format_measure(&content, &found, err))
        return false;

    if (found.verdict == VERDICT_UNFINISHED && found.length > track->layout.length)
        longer->layout.length = found.length;
    runs_cut(&longer->runs, divide_up(found.length, SECTOR_SIZE));
    return true;
}

static void track_free(struct track *track)
{
    free(track->runs.items);
}

/* Adds the track as a carved file if it goes on beyond its header's length, or if IS_WANTED. */
static bool carve_track(struct search *search, const struct track *track, bool is_wanted,
                        struct error *err)
{
    AUTO(track_free)
    struct track longer = {.first = track->first, .layout.extension = track->layout.extension};
    if (!find_longer(search, track, &longer, err))
        return false;
    if (!longer.layout.length)
        return !is_wanted || add_nameless(search, track, err);

    struct recovered *file = add_nameless(search, &longer, err);
    if (!file)
        return false;
    file->is_unfinished = true;
    mark_tail(file, runs_length(&track->runs) * SECTOR_SIZE);
    return true;
}

static bool record_track(struct search *search, const struct track *track, struct error *err)
{
    struct recovered *file = file_of(search, track);
    if (!file)
        return carve_track(search, track, true, err);

    /* A deleted entry that is too small is that of an earlier file with the same start. */
    bool fits = !file->has_entry || fits_entry(search, track);
    if (!fits && file->entry.size < track->layout.length) {
        file->basis = EXTENT_NONE;
        return carve_track(search, track, true, err);
    }

    if (!fill_file(file, track, err))
        return false;

    /* The rest of one that is too large is settled like any other file's. */
    if (!fits) {
        file->content.size = file->entry.size;
        file->basis = EXTENT_UNSETTLED;
        file->in_doubt = false;
    }
    return carve_track(search, track, !fits, err);
}

/* Records both the track's one run and its pieces, if they are complete. The run gets the entry if
 * it STANDS, and otherwise the pieces do. */
static bool record_both(struct search *search, const struct track *track, bool stands,
                        struct error *err)
{
    AUTO(track_free) struct track straight = *track;
    straight.runs = (run_list){0};
    if (!runs_append(&straight.runs, cell_sector(search, track->first),
                     (uint64_t)track->cells * search->cell_sectors, err))
        return false;
    if (!stands)
        return record_track(search, track, err) && add_nameless(search, &straight, err);

    search_claim_runs(search, &straight.runs, true);
    return record_track(search, &straight, err) &&
           (!track_is_complete(search, track) || add_nameless(search, track, err));
}

/* A track that is not complete is left to later steps, unless others have taken from its run. */
static bool settle_track(struct listener *listener, struct search *search,
                         const struct track *track, struct error *err)
{
    struct recovered *file = file_of(search, track);
    bool is_complete = track_is_complete(search, track);
    bool has_lost_run = is_complete ? track->runs.count > 1 : !track_run_is_free(search, track);
    if (!has_lost_run)
        return !is_complete || record_track(search, track, err);

    enum run_finding finding = track_weigh_run(listener, track);
    if (listener->failed)
        return false;
    if (file && is_complete && finding != RUN_STANDS)
        file->has_free_run = false;

    bool stands = finding == RUN_STANDS || (finding == RUN_IS_DISPUTED && !is_complete);
    if (track->has_free_run && finding != RUN_FALLS)
        return record_both(search, track, stands, err);
    return !is_complete || record_track(search, track, err);
}

bool tracks_assemble(struct search *search, struct error *err)
{
    AUTO(tracks_free) track_list tracks = {0};
    if (search->shuffled || !search->recovery->options.effort)
        return true;
    if (!find_tracks(search, &tracks, err))
        return false;
    enter_tracks(search, &tracks);
    if (!tracks.count)
        return true;

    vec_each (track, &tracks)
        track->has_free_run = track_run_is_free(search, track);
    AUTO(listener_close) struct listener *listener = listener_open(search, err);
    if (!listener || !tracks_sweep(listener, &tracks, err))
        return false;

    /* All the claims come first, since what a track is given depends on its neighbours'. */
    vec_each (track, &tracks) {
        const struct recovered *file = file_of(search, track);
        claim_header(search, track, false);
        if (track_is_complete(search, track))
            search_claim_runs(search, &track->runs, true);
        else if (file)
            search_claim_runs(search, &file->content.runs, true);
    }

    vec_each (track, &tracks)
        if (!settle_track(listener, search, track, err))
            return false;
    return true;
}
