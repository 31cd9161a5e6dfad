/* The steps of mending a JPEG. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/salvage.h"

#include <stdio.h>

enum {
    MOST_HIDDEN_HOLES = 8,
    MOST_DONORS_DECODED = 3,
    LEAST_SHARE = 50, /* less than one MCU in so many is not worth a copy */
};

static void salvage_close(struct salvage *salvage)
{
    free((void *)salvage->bytes);
    free(salvage->bad);
    free(salvage->blocks.items);
    free(salvage->offsets.items);
    free(salvage->stretches.items);
    free(salvage->mcu_at);
    free(salvage->levelled);
    free(salvage->thumbnail.pixels);
}

static void mark_known(struct salvage *salvage, const struct health_summary *health)
{
    memset(salvage->bad, 0, bitmap_words(salvage->size / SECTOR_SIZE + 1) * sizeof *salvage->bad);
    vec_each (range, &health->damaged)
        for (uint64_t at = range->offset; health_is_lost_in_file(range->health) &&
                                          at < MIN(range->offset + range->length, salvage->size);
             at += SECTOR_SIZE)
            bitmap_put(salvage->bad, at / SECTOR_SIZE, true);
}

static bool load(struct salvage *salvage, const struct mending *mending)
{
    uint8_t *bytes = allocate(salvage->size, 1, salvage->err);
    salvage->bytes = bytes;
    salvage->bad =
        allocate(bitmap_words(salvage->size / SECTOR_SIZE + 1), sizeof *salvage->bad, salvage->err);
    return bytes && salvage->bad &&
           content_read(mending->source, 0, salvage->size, bytes, NULL, salvage->err);
}

static bool decode_all(struct salvage *salvage)
{
    bool found = true;
    set_steps(salvage);
    for (int round = 0; found && round <= MOST_HIDDEN_HOLES; round++)
        if (!decode_stretches(salvage, salvage->scan_start) || !find_hidden_hole(salvage, &found))
            return false;
    return true;
}

/* A header of the right width may still be of too few rows, or far too many. */
static bool decode_with_donor(struct salvage *salvage, const struct mending *mending, bool *found)
{
    uint64_t tried = 0;
    salvage->is_borrowed = true;
    salvage->scan_start = salvage->thumbnail.pixels ? salvage->thumbnail.end : 0;
    for (int round = 0; round < MOST_DONORS_DECODED; round++) {
        mark_known(salvage, mending->health);
        find_holes(salvage);
        if (!borrow_header(salvage, mending, &tried, found) || (*found && !decode_all(salvage)))
            return false;
        size_t total = salvage->frame.total_mcus;
        if (!*found || (salvage->offsets.count <= total && salvage->offsets.count > total / 4))
            return true;
    }
    *found = false;
    return true;
}

static bool list_damage(const struct salvage *salvage, struct mending *mending)
{
    if (salvage->bytes[0] != 0xFF || salvage->is_borrowed) {
        size_t first = salvage->is_borrowed && salvage->stretches.count
                           ? salvage->stretches.items->start
                           : SECTOR_SIZE;
        if (!spans_add(&mending->found, (struct span){0, MIN(first, salvage->size)}, salvage->err))
            return false;
    }
    for (size_t at = 0; at < salvage->scan_end; at += SECTOR_SIZE)
        if (bitmap_get(salvage->bad, at / SECTOR_SIZE) &&
            !spans_add(&mending->found, (struct span){at, MIN(SECTOR_SIZE, salvage->size - at)},
                       salvage->err))
            return false;
    return true;
}

static const char *method_of(const struct salvage *salvage)
{
    if (salvage->is_borrowed)
        return "the header is another picture's, and the start is made up";
    return salvage->thumbnail.pixels
               ? "what survives is put in its place, and the gaps are filled from the thumbnail"
               : "what survives is put in its place, and the gaps are filled from their edges";
}

static bool write_copy(struct salvage *salvage, struct mending *mending)
{
    char comment[256];
    uint32_t kept = 0, total = salvage->frame.total_mcus;
    if (!place_stretches(salvage) || !level_stretches(salvage))
        return false;
    for (uint32_t place = 0; place < total; place++)
        kept += salvage->mcu_at[place] != NO_MCU;
    if (kept < total / LEAST_SHARE)
        return true;
    mending->method = method_of(salvage);
    mending->original = (float)kept / (float)total;
    snprintf(comment, sizeof comment, MENDED_NOTICE "%s.", mending->method);
    return fill_gaps(salvage) && encode_salvage(salvage, comment, &mending->head);
}

static bool offer_thumbnail(const struct salvage *salvage, struct mending *mending)
{
    static const char comment[] = MENDED_NOTICE "only the thumbnail survives.";
    uint8_t start[] = {0xFF, MARKER_SOI, 0xFF, MARKER_COMMENT, 0, sizeof comment + 1};
    mending->method = "only the thumbnail survives";
    mending->original = 1;
    mending->from = salvage->thumbnail.start + 2;
    mending->to = salvage->thumbnail.end;
    return bytes_append(&mending->head, start, sizeof start, salvage->err) &&
           bytes_append(&mending->head, comment, sizeof comment - 1, salvage->err);
}

bool jpeg_mend(struct mending *mending, struct error *err)
{
    AUTO(salvage_close) struct salvage salvage = {.size = mending->source->size, .err = err};
    bool found;
    if (salvage.size < SECTOR_SIZE || salvage.size > MAX_PICTURE_BYTES)
        return true;
    if (!load(&salvage, mending) || !find_thumbnail(&salvage) || !find_own_header(&salvage, &found))
        return false;
    if (found) {
        mark_known(&salvage, mending->health);
        find_holes(&salvage);
    }
    if (found ? !decode_all(&salvage) : !decode_with_donor(&salvage, mending, &found))
        return false;
    if (found && salvage.stretches.count &&
        (!list_damage(&salvage, mending) || !write_copy(&salvage, mending)))
        return false;
    return mending->head.count || !salvage.thumbnail.pixels || offer_thumbnail(&salvage, mending);
}
