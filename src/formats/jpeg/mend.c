/* Taking a damaged JPEG through the steps of salvage.h. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/salvage.h"

#include <stdio.h>

enum {
    MOST_HIDDEN_HOLES = 8,   /* Each that is found means decoding the picture again. */
    MOST_DONORS_DECODED = 3, /* The whole scan is decoded under at most so many headers. */
    LEAST_BORROWED_SHARE =
        4,                 /* A borrowed frame must be filled by more than one part in so many. */
    LEAST_KEPT_SHARE = 50, /* Less than one MCU in so many is not worth a copy. */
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

static bool load(struct salvage *salvage, const struct mending *mending)
{
    uint8_t *bytes = allocate(salvage->size, 1, salvage->err);
    salvage->bytes = bytes;
    salvage->bad = allocate(salvage_bad_size(salvage), 1, salvage->err);
    return bytes && salvage->bad &&
           content_read(mending->source, 0, salvage->size, bytes, NULL, salvage->err);
}

/* Marks the holes afresh: those that the card reports, and those that the bytes show. */
static void mark_holes(struct salvage *salvage, const struct health_summary *health)
{
    memset(salvage->bad, 0, salvage_bad_size(salvage));
    vec_each (range, &health->damaged) {
        if (!health_is_lost_in_file(range->health))
            continue;
        uint64_t end = MIN(range->offset + range->length, salvage->size);
        for (uint64_t at = range->offset; at < end; at += SECTOR_SIZE)
            bitmap_put(salvage->bad, at / SECTOR_SIZE, true);
    }
    salvage_find_holes(salvage);
}

static bool decode_all(struct salvage *salvage)
{
    bool found_hole = true;
    salvage_set_quant(salvage);
    for (int round = 0; found_hole && round <= MOST_HIDDEN_HOLES; round++)
        if (!salvage_decode_stretches(salvage, salvage->scan_start) ||
            !salvage_find_hidden_hole(salvage, &found_hole))
            return false;
    return true;
}

/* Decodes under another picture's header. *DECODED tells whether one fitted. */
static bool decode_with_donor(struct salvage *salvage, const struct mending *mending, bool *decoded)
{
    uint64_t tried = 0;
    salvage->is_borrowed = true;
    salvage->scan_start = salvage->thumbnail.pixels ? salvage->thumbnail.end : 0;
    *decoded = false;

    for (int round = 0; round < MOST_DONORS_DECODED && !*decoded; round++) {
        bool found;
        mark_holes(salvage, mending->health);
        if (!salvage_borrow_header(salvage, mending, &tried, &found))
            return false;
        if (!found)
            return true;
        if (!decode_all(salvage))
            return false;

        /* A header of the right width may still be of too few rows, or of far too many. */
        size_t mcus = salvage->offsets.count;
        size_t total = salvage->frame.total_mcus;
        *decoded = mcus <= total && mcus > total / LEAST_BORROWED_SHARE;
    }
    return true;
}

static bool decode_picture(struct salvage *salvage, const struct mending *mending, bool *decoded)
{
    if (!salvage_has_own_header(salvage))
        return decode_with_donor(salvage, mending, decoded);

    *decoded = true;
    mark_holes(salvage, mending->health);
    return decode_all(salvage);
}

static bool add_damage_at(const struct salvage *salvage, struct mending *mending, size_t offset,
                          size_t length)
{
    struct span span = {.offset = offset, .length = MIN(length, salvage->size - offset)};
    return spans_add(&mending->found, span, salvage->err);
}

/* Reports the lost start, if there is one, and the holes. There is at least one stretch. */
static bool list_damage(const struct salvage *salvage, struct mending *mending)
{
    if (salvage->is_borrowed || salvage->bytes[0] != MARKER_PREFIX) {
        size_t lost = salvage->is_borrowed ? salvage->stretches.items[0].start : SECTOR_SIZE;
        if (!add_damage_at(salvage, mending, 0, lost))
            return false;
    }

    for (size_t at = 0; at < salvage->scan_end; at += SECTOR_SIZE)
        if (salvage_is_bad(salvage, at) && !add_damage_at(salvage, mending, at, SECTOR_SIZE))
            return false;
    return true;
}

static const char *method_of(const struct salvage *salvage)
{
    if (salvage->is_borrowed)
        return "the header is another picture's, and the start is made up";
    if (salvage->thumbnail.pixels)
        return "what survives is put in its place, and the gaps are filled from the thumbnail";
    return "what survives is put in its place, and the gaps are filled from their edges";
}

/* Makes no copy if too little of the picture is left. */
static bool write_copy(struct salvage *salvage, struct mending *mending)
{
    if (!salvage_place_stretches(salvage))
        return false;
    salvage_level_stretches(salvage);

    uint32_t total = salvage->frame.total_mcus;
    uint32_t kept = 0;
    for (uint32_t place = 0; place < total; place++)
        if (salvage->mcu_at[place] != NO_MCU)
            kept++;
    if (kept < total / LEAST_KEPT_SHARE)
        return true;

    char comment[256];
    mending->method = method_of(salvage);
    mending->original = (float)kept / (float)total;
    snprintf(comment, sizeof comment, MENDED_NOTICE "%s.", mending->method);
    return salvage_fill_gaps(salvage) && salvage_encode(salvage, comment, &mending->head);
}

/* Makes the thumbnail the copy, with the comment put in after its first marker. */
static bool offer_thumbnail(const struct salvage *salvage, struct mending *mending)
{
    static const char comment[] = MENDED_NOTICE "only the thumbnail survives.";
    uint8_t start[MARKER_SIZE + SEGMENT_HEAD_SIZE] = {MARKER_PREFIX, MARKER_SOI, MARKER_PREFIX,
                                                      MARKER_COMMENT};
    uint32_t length = sizeof comment - 1;
    put_be16(start + sizeof start - SEGMENT_LENGTH_SIZE, SEGMENT_LENGTH_SIZE + length);

    mending->method = "only the thumbnail survives";
    mending->original = 1;
    mending->from = salvage->thumbnail.start + MARKER_SIZE;
    mending->to = salvage->thumbnail.end;
    return bytes_append(&mending->head, start, sizeof start, salvage->err) &&
           bytes_append(&mending->head, comment, length, salvage->err);
}

bool jpeg_mend(struct mending *mending, struct error *err)
{
    AUTO(salvage_close) struct salvage salvage = {.size = mending->source->size, .err = err};
    if (salvage.size < SECTOR_SIZE || salvage.size > MAX_PICTURE_BYTES)
        return true;

    bool decoded;
    if (!load(&salvage, mending) || !salvage_find_thumbnail(&salvage) ||
        !decode_picture(&salvage, mending, &decoded))
        return false;

    if (decoded && salvage.stretches.count) {
        if (!list_damage(&salvage, mending) || !write_copy(&salvage, mending))
            return false;
    }
    if (!mending->head.count && salvage.thumbnail.pixels)
        return offer_thumbnail(&salvage, mending);
    return true;
}
