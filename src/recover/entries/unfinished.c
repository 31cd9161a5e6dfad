/* Recordings that a flat battery cut off. A recorder writes the clusters first, the FAT now and
 * then, and the entry's size and the header's lengths last. */
#include "base/bounds.h"
#include "formats/sound.h"
#include "recover/entries.h"
#include "recover/files.h"

/* So many cells are enough to hear whether sound goes on, even if each is one sector. */
enum { MOST_CELLS_HEARD = 64 };

/* In cells. FAT's largest file has 4 GB, whereas on exFAT one may fill the card. */
static uint64_t longest_recording(const struct search *search)
{
    bool is_exfat = volume_has_chainless_files(search->volume);
    return is_exfat ? search->cells : 4 * GIB / cell_bytes(search);
}

static uint32_t link_of(const struct search *search, uint32_t cell)
{
    return volume_link(search->volume, cell + FIRST_CLUSTER);
}

/* Whether CELL is allocated on exFAT, belongs to no file and starts none. */
static bool may_continue_run(const struct search *search, uint32_t cell)
{
    return volume_has_chainless_files(search->volume) && cell_is_free(search, cell) &&
           cluster_cell(search, cell + FIRST_CLUSTER) != NO_CELL &&
           link_of(search, cell) != CLUSTER_FREE &&
           !(search->traits[cell] & (TRAIT_FILE_START | TRAIT_FOLDER_START));
}

/* The cell that CELL links to, or NO_CELL. exFAT writes no links for a file in one run, so those of
 * a deleted file stay under it. Such a link jumps over a cell that has none, or to one not in use.
 */
static uint32_t linked_cell(const struct search *search, uint32_t cell)
{
    uint32_t next = cluster_cell(search, link_of(search, cell));
    if (next == NO_CELL || next == cell + 1 || !may_continue_run(search, cell + 1))
        return next;

    bool is_stale = link_of(search, cell + 1) == CLUSTER_UNKNOWN || !cell_is_free(search, next) ||
                    link_of(search, next) == CLUSTER_FREE;
    return is_stale ? NO_CELL : next;
}

/* Appends what no file owns of the chain from CELL. *LAST gets its last cell, if it has any. */
static bool follow_chain(struct search *search, uint32_t cell, run_list *runs, uint32_t *last,
                         struct error *err)
{
    for (; cell_is_free(search, cell) && link_of(search, cell) != CLUSTER_FREE;
         cell = linked_cell(search, cell)) {
        bitmap_put(search->claimed, cell, true);
        *last = cell;
        if (!runs_append(runs, cell_sector(search, cell), search->cell_sectors, err))
            return false;
    }
    return true;
}

struct recording {
    struct content content;
    struct measurement measurement;
    uint64_t chained;  /* how many of its bytes lie in a chain */
    bool has_end_mark; /* that chain ends properly */
};

static void recording_free(struct recording *recording)
{
    content_free(&recording->content);
}

/* The chain from FIRST after what the recording has, and then the free cells that the recorder
 * would have taken next, as far as the content reaches. Claims nothing. */
static bool measure_recording(struct search *search, uint32_t first, uint32_t last,
                              struct recording *recording, struct error *err)
{
    AUTO_FREE run_list added = {0};
    struct content *content = &recording->content;
    bool done = follow_chain(search, first, &added, &last, err);
    vec_each (run, &added)
        done = done && runs_append(&content->runs, run->start, run->count, err);
    recording->chained = runs_length(&content->runs) * SECTOR_SIZE;
    recording->has_end_mark = last != NO_CELL && link_of(search, last) == CLUSTER_END;
    uint32_t next = last == NO_CELL ? first : linked_cell(search, last);
    if (next == NO_CELL && last != NO_CELL)
        next = last + 1;
    done = done && search_append_free_cells(search, next, longest_recording(search), false,
                                            &content->runs, err);
    search_claim_runs(search, &added, false);
    content->size = runs_length(&content->runs) * SECTOR_SIZE;
    if (!done || !format_measure(content, &recording->measurement, err))
        return false;

    uint64_t length = recording->measurement.length;
    bool ends_in_last_cell =
        divide_up(length, cell_bytes(search)) * cell_bytes(search) == recording->chained;
    content->size = ends_in_last_cell ? length : MAX(length, recording->chained);
    runs_cut(&content->runs, divide_up(content->size, cell_bytes(search)) * search->cell_sectors);
    return true;
}

/* What lies beyond the chain is a guess, and may be another file's. */
static void adopt(struct search *search, struct recovered *file, struct recording *recording)
{
    struct content chained = recording->content;
    chained.size = recording->chained;
    search_claim_content(search, &chained);
    SWAP(file->content, recording->content);
    file->basis = EXTENT_FROM_LOST_CHAIN;
    file->is_unfinished = true;
    mark_tail(file, recording->chained);
}

static bool is_recording(const struct recording *recording)
{
    return recording->measurement.format && recording->measurement.format->is_recording;
}

static bool is_outgrown(const struct recovered *file)
{
    return !file->entry.size || file->node->damage.fault == CHAIN_OVERLONG;
}

/* Whether the entry's bytes are a whole recording by themselves. FOUND is what they begin. A header
 * of sound that was updated together with the entry makes them one, although the sound goes on. */
static bool is_whole_in_entry(const struct recovered *file, const struct measurement *found,
                              bool *yes, struct error *err)
{
    struct window window = {.source = &file->content, .err = err};
    struct sound_layout layout;
    *yes = verdict_is_valid(found->verdict) && found->length <= file->entry.size;
    if (!*yes && sound_read_layout(&window, &layout))
        *yes = layout.has_lengths && layout.length <= file->entry.size;
    return !window.failed;
}

/* If the entry's bytes are a whole recording, the longer one stands beside it. */
static bool extend_live(struct search *search, size_t index, struct error *err)
{
    struct recovered *file = &search->recovery->files.items[index];
    AUTO(recording_free) struct recording recording = {.content.disk = file->content.disk};
    uint32_t last = search_last_cell(search, file);
    uint32_t first =
        cluster_cell(search, last == NO_CELL ? file->entry.cluster : link_of(search, last));
    vec_each (run, &file->content.runs)
        if (!runs_append(&recording.content.runs, run->start, run->count, err))
            return false;

    if (!measure_recording(search, first, last, &recording, err))
        return false;
    if (!is_recording(&recording) || recording.content.size <= file->entry.size)
        return true;
    if (!is_outgrown(file) && recording.measurement.length <= recording.chained)
        return true;

    bool is_whole;
    if (!is_whole_in_entry(file, &recording.measurement, &is_whole, err))
        return false;
    if (is_whole) {
        struct file_entry entry = file->entry;
        const char *path = search_path_of(search, file);
        file = search_add_file(search, ORIGIN_ORPHAN, copy_string(path, err), &entry, err);
    }
    if (file)
        adopt(search, file, &recording);
    return file;
}

static bool add_lost(struct search *search, uint32_t cell, struct error *err)
{
    AUTO(recording_free)
    struct recording recording = {.content.disk = &search->recovery->space.disk};
    if (!measure_recording(search, cell, NO_CELL, &recording, err))
        return false;
    if (!is_recording(&recording) ||
        (recording.has_end_mark && recording.measurement.verdict != VERDICT_UNFINISHED))
        return true;
    char *path =
        format_string(err, "chain-%u.%s", cell + FIRST_CLUSTER, recording.measurement.extension);
    struct recovered *file = search_add_file(search, ORIGIN_ORPHAN, path, NULL, err);
    if (file)
        adopt(search, file, &recording);
    return file;
}

/* Whether a file's sound goes on from where its entry ends it into the free cell after LAST. Some
 * recorders update the entry and the FAT every few seconds, so all else looks as if it were closed.
 */
static bool sound_outruns_chain(const struct search *search, const struct recovered *file,
                                uint32_t last, bool *yes, struct error *err)
{
    AUTO(content_free) struct content longer = {.disk = file->content.disk};
    *yes = false;
    if (!format_is_sound(file->entry.promised) || !cell_is_free(search, last + 1) ||
        search->traits[last + 1] & (TRAIT_BLANK | TRAIT_FILE_START | TRAIT_FOLDER_START))
        return true;

    vec_each (run, &file->content.runs)
        if (!runs_append(&longer.runs, run->start, run->count, err))
            return false;
    if (!search_append_free_cells(search, last + 1, MOST_CELLS_HEARD, true, &longer.runs, err))
        return false;
    longer.size = runs_length(&longer.runs) * SECTOR_SIZE;

    struct window window = {.source = &longer, .err = err};
    struct sound_layout layout;
    *yes = sound_read_layout(&window, &layout) && sound_goes_on(&window, &layout, file->entry.size);
    return !window.failed;
}

/* Whether a live file may be a recording whose entry was never brought up to date. One whose chain
 * is no longer than it needs shows that only by the cells after it. */
static bool may_go_on(const struct search *search, const struct recovered *file, bool *yes,
                      struct error *err)
{
    const struct format *promised = file->entry.promised;
    *yes = false;
    if (!file->node || file->node->damage.crossed || !file->entry.cluster ||
        (promised && !promised->is_recording))
        return true;

    uint32_t last = search_last_cell(search, file);
    bool has_good_chain = !file->node->damage.fault && last != NO_CELL;
    *yes = is_outgrown(file) || (has_good_chain && may_continue_run(search, last + 1));
    return *yes || !has_good_chain || sound_outruns_chain(search, file, last, yes, err);
}

bool entries_collect_unfinished(struct search *search, struct error *err)
{
    enum { MOST_TRIED = 256 }; /* each may cost a pass over the free space */
    size_t count = search->recovery->files.count;
    size_t tried = 0;
    for (size_t index = search->first_file; index < count; index++) {
        bool goes_on;
        if (!may_go_on(search, &search->recovery->files.items[index], &goes_on, err))
            return false;
        if (goes_on && tried++ < MOST_TRIED && !extend_live(search, index, err))
            return false;
    }

    vec_each (start, &search->starts) {
        uint32_t cell = sector_cell(search, start->sector);
        bool is_lost = starts_cell(search, start->sector) && cell_is_free(search, cell) &&
                       cluster_cell(search, cell + FIRST_CLUSTER) != NO_CELL &&
                       link_of(search, cell) != CLUSTER_FREE;
        if (is_lost && start->format->is_recording && tried++ < MOST_TRIED &&
            !add_lost(search, cell, err))
            return false;
    }
    search->recovery->effort_ran_out |= tried > MOST_TRIED;
    return true;
}
