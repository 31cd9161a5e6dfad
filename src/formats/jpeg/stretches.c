/* Decoding what lies between a scan's holes. A stretch is one coded segment, or several that
 * restart markers join. Where decoding fails, the stretch ends and a new hole begins. */
#include "formats/jpeg/coded.h"

/* An error shows a little after its cause, so the hole starts so many bytes before it. */
enum { LATE_ERROR = 64 };

enum outcome {
    OUTCOME_WHOLE,  /* The segment, or as many MCUs as were wanted, decoded. */
    OUTCOME_CUT,    /* The segment ended within an MCU. */
    OUTCOME_WRONG,  /* Something that is no MCU came before its end. */
    OUTCOME_FAILED, /* There was no memory. */
};

static uint32_t decoded_count(const struct salvage *salvage)
{
    return (uint32_t)salvage->offsets.count;
}

/* Adds up to MOST MCUs to the salvage. Their DCs count from 0, as they do after a restart. */
static enum outcome decode_mcus(struct salvage *salvage, struct coded_segment *segment,
                                uint32_t most)
{
    const struct jpeg_frame *frame = &salvage->frame;
    int16_t predictors[MOST_COMPONENTS] = {0};
    for (uint32_t done = 0; done < most && !coded_is_at_end(segment); done++) {
        if (!vec_reserve(&salvage->blocks, salvage->blocks.count + frame->block_count,
                         salvage->err))
            return OUTCOME_FAILED;

        for (uint32_t i = 0; i < frame->block_count; i++) {
            struct dct_block *block = &salvage->blocks.items[salvage->blocks.count + i];
            if (!coded_decode_block(segment, frame, i, block))
                return segment->bit + LONGEST_CODE > segment->bits ? OUTCOME_CUT : OUTCOME_WRONG;

            int16_t *predictor = &predictors[frame->blocks[i].component];
            *predictor = (int16_t)(*predictor + block->at[0]);
            block->at[0] = *predictor;
        }

        salvage->blocks.count += frame->block_count;
        if (!vec_push(&salvage->offsets, salvage->err, (uint32_t)coded_offset(segment)))
            return OUTCOME_FAILED;
    }
    return OUTCOME_WHOLE;
}

/* Drops all but the first COUNT decoded MCUs. */
static void keep_mcus(struct salvage *salvage, size_t count)
{
    salvage->offsets.count = count;
    salvage->blocks.count = count * salvage->frame.block_count;
}

/* Makes a hole of the sectors from the byte at FIRST to the byte at LAST, and drops the stretch's
 * MCUs that reach into it. */
static void add_hole(struct salvage *salvage, const struct stretch *stretch, size_t first,
                     size_t last)
{
    size_t first_sector = first / SECTOR_SIZE;
    size_t last_sector = MIN(last, salvage->size - 1) / SECTOR_SIZE;
    for (size_t sector = first_sector; sector <= last_sector; sector++)
        bitmap_put(salvage->bad, sector, true);

    size_t count = decoded_count(salvage);
    while (count > stretch->first &&
           salvage->offsets.items[count - 1] / SECTOR_SIZE >= first_sector)
        count--;
    keep_mcus(salvage, count);
}

/* Notes the restart marker after an interval of DECODED MCUs. The stretch's first marker gives it
 * its phase. False if a later one, or the interval's length, does not agree with that. */
static bool note_restart(const struct salvage *salvage, struct stretch *stretch, uint8_t marker,
                         uint32_t decoded)
{
    uint32_t interval = salvage->frame.restart_interval;
    if (!interval)
        return false;

    /* Within a period, the marker with the number 0 comes after one interval, and so on. */
    uint32_t period = salvage_restart_period(salvage);
    uint32_t marker_place = ((uint32_t)marker - MARKER_RST0 + 1) * interval;
    uint32_t count = decoded_count(salvage) - stretch->first;
    uint32_t phase = (marker_place + period - count % period) % period;
    if (stretch->phase != NO_MCU)
        return decoded == interval && phase == stretch->phase;

    stretch->phase = phase;
    stretch->floating = count;
    return true;
}

/* How many MCUs the next segment may have. A wrong header can make very many of few bytes, so
 * decoding stops at twice as many as the frame has. */
static uint32_t most_in_segment(const struct salvage *salvage)
{
    uint32_t most = 2 * salvage->frame.total_mcus;
    uint32_t room = most - MIN(decoded_count(salvage), most);
    uint32_t interval = salvage->frame.restart_interval;
    return interval ? MIN(interval, room) : room;
}

/* Decodes from the offset *AT to the next hole or the scan's end, and leaves *AT there. */
static bool decode_stretch(struct salvage *salvage, struct coded_segment *segment,
                           struct stretch *stretch, size_t *at)
{
    bool follows_hole = !stretch->starts_scan;
    for (;;) {
        size_t start = *at;
        uint32_t before = decoded_count(salvage);
        if (!coded_read(salvage, start, segment))
            return false;
        if (follows_hole)
            coded_find_first_mcu(segment, &salvage->frame);
        follows_hole = false;

        enum outcome outcome = decode_mcus(salvage, segment, most_in_segment(salvage));
        if (outcome == OUTCOME_FAILED)
            return false;
        if (outcome == OUTCOME_WRONG) {
            *at = coded_offset(segment);
            add_hole(salvage, stretch, MAX(*at, start + LATE_ERROR) - LATE_ERROR, *at);
            return true;
        }

        *at = segment->end;
        if (!marker_is_restart(segment->marker)) {
            stretch->ends_scan = segment->marker == MARKER_EOI;
            return true;
        }

        /* An interval that is miscounted may have its fault anywhere. */
        if (!note_restart(salvage, stretch, segment->marker, decoded_count(salvage) - before)) {
            *at = segment->end - 1;
            add_hole(salvage, stretch, start, *at);
            return true;
        }
    }
}

/* Decodes the stretch at the offset *AT, moves *AT past it, and keeps it unless it is empty. */
static bool add_stretch(struct salvage *salvage, struct coded_segment *segment, size_t *at)
{
    bool starts_scan = *at == salvage->scan_start && !salvage->is_borrowed;
    struct stretch stretch = {.first = decoded_count(salvage),
                              .start = *at,
                              .starts_scan = starts_scan,
                              .phase = starts_scan ? 0 : NO_MCU,
                              .place = NO_MCU};
    if (!decode_stretch(salvage, segment, &stretch, at))
        return false;

    stretch.count = decoded_count(salvage) - stretch.first;
    if (!stretch.count)
        return true;
    stretch.end = *vec_last(&salvage->offsets);
    if (stretch.phase == NO_MCU || stretch.floating > stretch.count)
        stretch.floating = stretch.count;
    return vec_push(&salvage->stretches, salvage->err, stretch);
}

bool salvage_decode_stretches(struct salvage *salvage, size_t from)
{
    AUTO(coded_free) struct coded_segment segment = {0};
    salvage->stretches.count = 0;
    keep_mcus(salvage, 0);

    size_t at = from;
    while (at < salvage->scan_end && salvage->stretches.count < MOST_STRETCHES) {
        if (salvage_is_bad(salvage, at))
            at += SECTOR_SIZE - at % SECTOR_SIZE;
        else if (!add_stretch(salvage, &segment, &at))
            return false;
    }
    return true;
}

bool salvage_count_restart_interval(struct salvage *salvage, size_t from, uint32_t *interval)
{
    enum { MOST_SEGMENTS_TRIED = 64, LONGEST_INTERVAL = UINT16_MAX };
    AUTO(coded_free) struct coded_segment segment = {0};
    size_t at = from;
    *interval = 0;

    for (size_t tried = 0; tried < MOST_SEGMENTS_TRIED && !*interval && at < salvage->scan_end;
         tried++) {
        uint8_t marker_before = segment.marker;
        if (!coded_read(salvage, at, &segment))
            return false;
        at = segment.marker ? segment.end : segment.end + SECTOR_SIZE;
        keep_mcus(salvage, 0);

        /* Only a segment between two markers in sequence is a whole interval. */
        if (!marker_before || segment.marker != MARKER_RST0 + (marker_before + 1) % RESTART_CODES)
            continue;
        enum outcome outcome = decode_mcus(salvage, &segment, LONGEST_INTERVAL);
        if (outcome == OUTCOME_FAILED)
            return false;
        if (outcome == OUTCOME_WHOLE)
            *interval = decoded_count(salvage);
    }
    return true;
}
