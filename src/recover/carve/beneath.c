/* A guess hides nothing.
 *
 * Some extents keep other steps away although nothing has checked their middle: a run that only a
 * header or some padding bears out, the guessed rest of a live file, and the guessed tail of a
 * recording. Another file may lie whole in there. It would start a cell, which a preview or a frame
 * seldom does, so only such starts are tried. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/carve.h"
#include "recover/measure.h"

/* Bitmaps, by cell. */
struct guesses {
    uint64_t *unchecked; /* Some file has the cell, but nothing shows that rightly. */
    uint64_t *explained; /* A file that was found starts there, or is sure of it. */
};

/* From which of the file's bytes on nothing has checked its extent. UINT64_MAX stands for none. */
static bool find_unchecked_part(const struct recovered *file, uint64_t *offset, struct error *err)
{
    uint8_t head[FORMAT_HEAD_SIZE];
    *offset = file->tail_start ? file->tail_start : UINT64_MAX;
    if (file->basis == EXTENT_GUESSED)
        *offset = 0;
    if (file->basis != EXTENT_CONTIGUOUS || file->tail_start || file->content.size < sizeof head)
        return true;

    if (!content_read(&file->content, 0, sizeof head, head, NULL, err))
        return false;
    const struct format *format = format_recognise(head);

    /* A film's frames are whole pictures, and any of them may happen to start a cell. */
    if (!format || (format->scrutiny < SCRUTINY_FRAMES && !format->is_recording))
        *offset = 0;
    return true;
}

static bool note_file(const struct search *search, const struct recovered *file,
                      struct guesses *guesses, struct error *err)
{
    uint64_t unchecked_from;
    if (!extent_is_placed(file->basis))
        return true;
    if (!find_unchecked_part(file, &unchecked_from, err))
        return false;

    vec_each (run, &file->content.runs)
        for (uint64_t done = 0; run->start != NO_SECTOR && done < run->count;
             done += search->cell_sectors) {
            uint32_t cell = sector_cell(search, run->start + done);
            uint64_t offset = (run->index + done) * SECTOR_SIZE;
            bool is_unchecked = offset && offset >= unchecked_from;
            if (cell != NO_CELL)
                bitmap_put(is_unchecked ? guesses->unchecked : guesses->explained, cell, true);
        }
    return true;
}

bool carve_beneath_guesses(struct search *search, struct error *err)
{
    struct recovery *recovery = search->recovery;
    AUTO_FREE uint64_t *unchecked = allocate(bitmap_words(search->cells), sizeof *unchecked, err);
    AUTO_FREE uint64_t *explained = allocate(bitmap_words(search->cells), sizeof *explained, err);
    struct guesses guesses = {.unchecked = unchecked, .explained = explained};
    if (!unchecked || !explained)
        return false;
    vec_each (file, &recovery->files)
        if (!note_file(search, file, &guesses, err))
            return false;

    uint64_t budget = carve_budget(&recovery->space.disk);
    uint32_t end = 0;
    vec_each (start, &search->starts) {
        uint32_t cell = sector_cell(search, start->sector);
        if (!budget || !starts_cell(search, start->sector) || !bitmap_get(unchecked, cell) ||
            bitmap_get(explained, cell))
            continue;

        /* The hidden file may go on beyond the guess, but not into a file that is explained. */
        end = MAX(end, cell);
        while (end < search->cells && !bitmap_get(explained, end))
            end++;
        struct run run = {.start = start->sector,
                          .count = cell_sector(search, end) - start->sector};
        struct content content = content_of_run(&recovery->space.disk, &run);
        struct measurement found;
        if (!not_interrupted(err) || !recovery_measure(recovery, &content, &found, err))
            return false;

        budget -= MIN(budget, found.effort);
        if (!verdict_is_valid(found.verdict))
            continue;
        if (!carve_add_run(search, start->sector, &found, err) ||
            !note_file(search, vec_last(&recovery->files), &guesses, err))
            return false;
    }
    recovery->effort_ran_out |= !budget;
    return true;
}
