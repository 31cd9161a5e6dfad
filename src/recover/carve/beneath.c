/* A guess hides nothing.
 *
 * Some extents keep other steps away although nothing has checked their middle: a run that only a
 * header or some padding bears out, the guessed rest of a live file, and the guessed tail of a
 * recording. Another file may lie whole in there. It would start a cell, which a preview or a frame
 * seldom does, so only such starts are tried. A start that looks like a frame's is tried only in
 * the tail of a recording of bare samples, which has no frames. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/carve.h"
#include "recover/measure.h"

/* Bitmaps, by cell. */
struct guesses {
    uint64_t *unchecked; /* Some file has the cell, but nothing shows that rightly. */
    uint64_t *explained; /* A file that was found starts there, or is sure of it. */
    uint64_t *frameless; /* It is in the guessed tail of a recording of bare samples. */
};

/* The bytes of a file whose place nothing has checked. */
struct unchecked_part {
    uint64_t start;   /* UINT64_MAX if there are none. Otherwise they reach to the file's end. */
    uint64_t preview; /* The header points at a picture here, which is the file's own; or 0. */
};

static bool has_inner_start(const struct search *search, const struct recovered *file)
{
    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; run->start != NO_SECTOR && done < run->count;
             done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            if (run->index + done && cell != NO_CELL && search->traits[cell] & TRAIT_FILE_START)
                return true;
        }
    return false;
}

/* Whether the starts within a file's length are its own. A film's frames are whole pictures, and
 * any of them may happen to start a cell. */
static bool explains_inner_starts(const struct measurement *found)
{
    if (!verdict_is_valid(found->verdict))
        return false;
    enum scrutiny least = found->format->is_recording ? SCRUTINY_OUTLINE : SCRUTINY_FRAMES;
    return found->format->scrutiny >= least;
}

static bool find_unchecked_part(const struct search *search, const struct recovered *file,
                                struct unchecked_part *part, struct error *err)
{
    *part = (struct unchecked_part){.start = file->tail_start ? file->tail_start : UINT64_MAX};
    if (file->basis == EXTENT_GUESSED)
        part->start = 0;
    if (file->basis != EXTENT_CONTIGUOUS || file->tail_start)
        return true;

    /* Measuring reads the whole file, and matters only if something starts within it. */
    struct measurement found = {.verdict = VERDICT_UNKNOWN};
    if (has_inner_start(search, file) &&
        !recovery_measure(search->recovery, &file->content, &found, err))
        return false;
    part->start = explains_inner_starts(&found) ? found.length : 0;
    part->preview = found.preview_offset;
    return true;
}

static bool has_frameless_tail(const struct recovered *file, bool *yes, struct error *err)
{
    const struct format *format;
    *yes = false;
    if (!file->tail_start)
        return true;
    if (!format_recognise_content(&file->content, &format, err))
        return false;

    *yes = format && format->scrutiny == SCRUTINY_HEADER;
    return true;
}

static bool note_file(const struct search *search, const struct recovered *file,
                      struct guesses *guesses, struct error *err)
{
    struct unchecked_part part;
    bool is_frameless;
    if (!extent_is_placed(file->basis))
        return true;
    if (!find_unchecked_part(search, file, &part, err) ||
        !has_frameless_tail(file, &is_frameless, err))
        return false;

    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; run->start != NO_SECTOR && done < run->count;
             done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            uint64_t offset = (run->index + done) * SECTOR_SIZE;
            bool is_unchecked = offset && offset >= part.start && offset != part.preview;
            if (cell == NO_CELL)
                continue;
            bitmap_put(is_unchecked ? guesses->unchecked : guesses->explained, cell, true);
            if (is_unchecked && is_frameless)
                bitmap_put(guesses->frameless, cell, true);
        }
    return true;
}

static bool may_start_hidden_file(const struct search *search, const struct guesses *guesses,
                                  uint32_t cell)
{
    if (!bitmap_get(guesses->unchecked, cell) || bitmap_get(guesses->explained, cell))
        return false;
    return search->traits[cell] & TRAIT_FILE_START ||
           (search->traits[cell] & TRAIT_INNER_START && bitmap_get(guesses->frameless, cell));
}

bool carve_beneath_guesses(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    AUTO_FREE uint64_t *unchecked = allocate(bitmap_words(search->cells), sizeof *unchecked, err);
    AUTO_FREE uint64_t *explained = allocate(bitmap_words(search->cells), sizeof *explained, err);
    AUTO_FREE uint64_t *frameless = allocate(bitmap_words(search->cells), sizeof *frameless, err);
    struct guesses guesses = {
        .unchecked = unchecked, .explained = explained, .frameless = frameless};
    if (!unchecked || !explained || !frameless)
        return false;
    vec_each (file, &recovery->files)
        if (!note_file(search, file, &guesses, err))
            return false;

    uint64_t budget = carve_budget(&recovery->space.disk);
    uint32_t end = 0;
    for (uint32_t cell = 0; cell < search->cells && budget; cell++) {
        if (!may_start_hidden_file(search, &guesses, cell))
            continue;

        /* The hidden file may go on beyond the guess, but not into a file that is explained. */
        end = MAX(end, cell);
        while (end < search->cells && !bitmap_get(explained, end))
            end++;
        uint64_t first = cell_sector(search, cell);
        struct run run = {.start = first, .count = cell_sector(search, end) - first};
        struct content content = content_of_run(&recovery->space.disk, &run);
        struct measurement found;
        if (!not_interrupted(err) || !recovery_measure(recovery, &content, &found, err))
            return false;

        budget -= MIN(budget, found.effort);
        if (!verdict_is_valid(found.verdict))
            continue;
        if (!carve_add_run(search, first, &found, err) ||
            !note_file(search, vec_last(&recovery->files), &guesses, err))
            return false;
    }
    recovery->effort_ran_out |= !budget;
    return true;
}
