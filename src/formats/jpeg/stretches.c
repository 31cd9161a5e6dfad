/* Decoding what lies between a scan's holes. */
#include "formats/jpeg/salvage.h"

enum {
    SYNC_TRIALS = 24,
    SYNC_QUORUM = 18,
    SYNC_BYTES = 16384, /* within which Huffman codes fall into step, if they ever do */
    SYNC_SPACING = 37,  /* bits between the trials' starts */
    LATE_ERROR = 64,    /* bytes: an error shows a little after its cause */
    MAP_STEP = 64,
    LONGEST_BLOCK = 256, /* bytes that a reader may run past the end */
};

/* The bits between two markers or holes, without their stuffing. */
struct segment {
    byte_list bytes;
    number_list offsets; /* in the file, of every MAP_STEP'th byte */
    size_t bit, bits;
    size_t end;     /* in the file */
    uint8_t marker; /* that ends it; 0 for a hole */
};

static void segment_free(struct segment *segment)
{
    free(segment->bytes.items);
    free(segment->offsets.items);
}

static bool read_segment(const struct salvage *salvage, size_t at, struct segment *segment)
{
    const uint8_t *bytes = salvage->bytes;
    size_t count = 0;
    segment->marker = 0;
    if (!vec_reserve(&segment->bytes, salvage->scan_end - at + LONGEST_BLOCK, salvage->err) ||
        !vec_reserve(&segment->offsets, (salvage->scan_end - at + LONGEST_BLOCK) / MAP_STEP + 1,
                     salvage->err))
        return false;
    for (;
         at < salvage->scan_end && !bitmap_get(salvage->bad, at / SECTOR_SIZE) && !segment->marker;
         at++) {
        if (count % MAP_STEP == 0)
            segment->offsets.items[count / MAP_STEP] = (uint32_t)at;
        uint8_t next = at + 1 < salvage->size ? bytes[at + 1] : 0;
        if (bytes[at] != 0xFF || !next)
            segment->bytes.items[count++] = bytes[at];
        if (bytes[at] == 0xFF && next != 0xFF) {
            at++;
            segment->marker =
                at < salvage->size && !bitmap_get(salvage->bad, at / SECTOR_SIZE) ? next : 0;
        }
    }
    if (at >= salvage->scan_end && salvage->has_end_mark && !segment->marker)
        segment->marker = MARKER_EOI;
    /* Some cameras pad the last MCU with zeros. */
    while (segment->marker == MARKER_EOI && count >= 4 &&
           is_filled(segment->bytes.items + count - 4, 4, 0))
        count--;
    memset(segment->bytes.items + count, 0xFF, LONGEST_BLOCK);
    segment->bit = 0;
    segment->bits = 8 * count;
    segment->end = at;
    return true;
}

static size_t offset_of(const struct segment *segment)
{
    size_t byte = MIN(segment->bit, segment->bits - !!segment->bits) / 8;
    return segment->offsets.items[byte / MAP_STEP] + byte % MAP_STEP;
}

static uint32_t peek(const struct segment *segment)
{
    return get_be32(segment->bytes.items + segment->bit / 8) << segment->bit % 8;
}

static int take_symbol(struct segment *segment, const struct huffman *table)
{
    uint32_t bits = peek(segment);
    uint16_t fast = table->fast[bits >> (32 - HUFFMAN_FAST_BITS)];
    segment->bit += fast >> 8;
    if (fast)
        return fast & 0xFF;
    for (int length = HUFFMAN_FAST_BITS + 1; length <= 16; length++)
        if ((int32_t)(bits >> (32 - length)) < table->limit[length]) {
            segment->bit += (size_t)length;
            return table
                ->symbols[((int32_t)(bits >> (32 - length)) + table->offset[length]) & 0xFF];
        }
    segment->bit++;
    return -1;
}

static int16_t take_value(struct segment *segment, int size)
{
    int value = size ? (int)(peek(segment) >> (32 - size)) : 0;
    segment->bit += (size_t)size;
    return (int16_t)(size && value < 1 << (size - 1) ? value - (1 << size) + 1 : value);
}

/* The first coefficient is left as a difference. */
static bool decode_block(struct segment *segment, const struct jpeg_frame *frame, uint32_t index,
                         struct dct_block *block)
{
    int size = take_symbol(segment, &frame->huffman[0][frame->blocks[index].dc_table]);
    if (size < 0 || size > 11)
        return false;
    *block = (struct dct_block){{take_value(segment, size)}};
    for (int k = 1; k < 64 && segment->bit <= segment->bits; k++) {
        int symbol = take_symbol(segment, &frame->huffman[1][frame->blocks[index].ac_table]);
        if (!symbol)
            break;
        k += symbol >> 4 & 15;
        size = symbol & 15;
        if (symbol < 0 || k > 63 || size > 10 || (!size && symbol != 0xF0))
            return false;
        block->at[jpeg_zigzag[k]] = take_value(segment, size);
    }
    return segment->bit <= segment->bits;
}

/* Decodes from block INDEX of an MCU at BIT, and gives where the next MCU would start. */
static size_t next_mcu(const struct jpeg_frame *frame, struct segment *segment, size_t bit,
                       uint32_t index)
{
    struct dct_block block;
    segment->bit = bit;
    while (index < frame->block_count && segment->bit < segment->bits &&
           decode_block(segment, frame, index, &block))
        index++;
    return segment->bit;
}

/* Decoders that start anywhere fall into step with the true one. So the first MCU on whose start
 * nearly all of them agree is a real one. The hindmost move first, and those that have met move as
 * one. Leaves the segment at its end if they never agree. */
static void find_step(const struct jpeg_frame *frame, struct segment *segment)
{
    size_t limit = MIN(segment->bits, 8 * (size_t)SYNC_BYTES), places[SYNC_TRIALS];
    for (size_t trial = 0; trial < SYNC_TRIALS; trial++) {
        uint32_t index = (uint32_t)trial % frame->block_count;
        places[trial] =
            index ? next_mcu(frame, segment, trial * SYNC_SPACING, index) : trial * SYNC_SPACING;
    }
    for (;;) {
        size_t hindmost = limit, votes = 0;
        for (size_t trial = 0; trial < SYNC_TRIALS; trial++)
            hindmost = MIN(hindmost, places[trial]);
        for (size_t trial = 0; trial < SYNC_TRIALS; trial++)
            votes += places[trial] == hindmost;
        if (hindmost == limit || votes >= SYNC_QUORUM) {
            segment->bit = hindmost == limit ? segment->bits : hindmost;
            return;
        }
        size_t next = next_mcu(frame, segment, hindmost, 0);
        for (size_t trial = 0; trial < SYNC_TRIALS; trial++)
            places[trial] = places[trial] == hindmost ? next : places[trial];
    }
}

enum outcome { OUTCOME_WHOLE, OUTCOME_CUT, OUTCOME_WRONG, OUTCOME_FAILED };

static bool is_at_end(const struct segment *segment)
{
    size_t left = segment->bits - segment->bit;
    return !left || (left < 8 && peek(segment) == UINT32_MAX);
}

static enum outcome decode_mcus(struct salvage *salvage, struct segment *segment, uint32_t most)
{
    const struct jpeg_frame *frame = &salvage->frame;
    int16_t levels[MOST_COMPONENTS] = {0};
    for (; most && !is_at_end(segment); most--) {
        if (!vec_reserve(&salvage->blocks, salvage->blocks.count + frame->block_count,
                         salvage->err))
            return OUTCOME_FAILED;
        for (uint32_t i = 0; i < frame->block_count; i++) {
            struct dct_block *block = &salvage->blocks.items[salvage->blocks.count + i];
            int16_t *level = &levels[frame->blocks[i].component];
            if (!decode_block(segment, frame, i, block))
                return segment->bit + 16 > segment->bits ? OUTCOME_CUT : OUTCOME_WRONG;
            block->at[0] = *level = (int16_t)(*level + block->at[0]);
        }
        salvage->blocks.count += frame->block_count;
        if (!vec_push(&salvage->offsets, salvage->err, (uint32_t)offset_of(segment)))
            return OUTCOME_FAILED;
    }
    return OUTCOME_WHOLE;
}

static void keep_mcus(struct salvage *salvage, size_t count)
{
    salvage->offsets.count = count;
    salvage->blocks.count = count * salvage->frame.block_count;
}

/* Marks the sectors from FIRST to LAST, which are bytes, and drops the MCUs that reach into them.
 */
static size_t condemn(struct salvage *salvage, const struct stretch *stretch, size_t first,
                      size_t last)
{
    size_t count = salvage->offsets.count;
    for (size_t sector = first / SECTOR_SIZE; sector <= MIN(last, salvage->size - 1) / SECTOR_SIZE;
         sector++)
        bitmap_put(salvage->bad, sector, true);
    while (count > stretch->first &&
           salvage->offsets.items[count - 1] / SECTOR_SIZE >= first / SECTOR_SIZE)
        count--;
    keep_mcus(salvage, count);
    return last;
}

/* Whether the interval that has just been decoded agrees with its marker and those before. */
static bool note_restart(const struct salvage *salvage, struct stretch *stretch, uint8_t marker,
                         uint32_t decoded)
{
    uint32_t interval = salvage->frame.restart_interval, period = 8 * interval;
    uint32_t count = (uint32_t)salvage->offsets.count - stretch->first;
    if (!interval || (stretch->phase != NO_MCU && decoded != interval))
        return false;
    uint32_t phase = ((marker - MARKER_RST0 + 1U) * interval + period - count % period) % period;
    if (stretch->phase == NO_MCU)
        stretch->floating = count;
    bool agrees = stretch->phase == NO_MCU || stretch->phase == phase;
    stretch->phase = agrees ? phase : stretch->phase;
    return agrees;
}

/* Goes on from *AT to the next hole or the end, and leaves *AT there. */
static bool decode_stretch(struct salvage *salvage, struct segment *segment,
                           struct stretch *stretch, size_t *at)
{
    uint32_t interval = salvage->frame.restart_interval;
    for (bool is_first = true;; is_first = false) {
        size_t start = *at, before = salvage->offsets.count;
        if (!read_segment(salvage, start, segment))
            return false;
        if (is_first && !stretch->starts_scan)
            find_step(&salvage->frame, segment);
        size_t room = 2 * (size_t)salvage->frame.total_mcus -
                      MIN(before, 2 * (size_t)salvage->frame.total_mcus);
        enum outcome outcome =
            decode_mcus(salvage, segment, (uint32_t)MIN(interval ? interval : UINT32_MAX, room));
        size_t reached = segment->bits ? offset_of(segment) : start;
        *at = segment->end;
        if (outcome == OUTCOME_FAILED)
            return false;
        bool is_restart = (segment->marker & ~7) == MARKER_RST0;
        if (outcome == OUTCOME_WRONG)
            *at = condemn(salvage, stretch, MAX(reached, start + LATE_ERROR) - LATE_ERROR, reached);
        else if (is_restart && !note_restart(salvage, stretch, segment->marker,
                                             (uint32_t)(salvage->offsets.count - before)))
            *at = condemn(salvage, stretch, start, segment->end - 1);
        else if (is_restart)
            continue;
        else
            stretch->ends_scan = segment->marker == MARKER_EOI;
        return true;
    }
}

bool decode_stretches(struct salvage *salvage, size_t from)
{
    AUTO(segment_free) struct segment segment = {0};
    salvage->stretches.count = 0;
    keep_mcus(salvage, 0);
    for (size_t at = from; at < salvage->scan_end && salvage->stretches.count < MOST_STRETCHES;) {
        if (bitmap_get(salvage->bad, at / SECTOR_SIZE)) {
            at += SECTOR_SIZE - at % SECTOR_SIZE;
            continue;
        }
        bool starts_scan = at == salvage->scan_start && !salvage->is_borrowed;
        struct stretch stretch = {.first = (uint32_t)salvage->offsets.count,
                                  .phase = starts_scan ? 0 : NO_MCU,
                                  .start = at,
                                  .starts_scan = starts_scan,
                                  .place = NO_MCU};
        if (!decode_stretch(salvage, &segment, &stretch, &at))
            return false;
        stretch.count = (uint32_t)salvage->offsets.count - stretch.first;
        stretch.floating =
            stretch.phase == NO_MCU ? stretch.count : MIN(stretch.floating, stretch.count);
        stretch.end = stretch.count ? *vec_last(&salvage->offsets) : at;
        if (stretch.count && !vec_push(&salvage->stretches, salvage->err, stretch))
            return false;
    }
    return true;
}

bool count_restart_interval(struct salvage *salvage, size_t from, uint32_t *interval)
{
    enum { MOST_TRIED = 64 };
    AUTO(segment_free) struct segment segment = {.end = from};
    *interval = 0;
    for (size_t tried = 0; tried < MOST_TRIED && !*interval && segment.end < salvage->scan_end;
         tried++) {
        uint8_t before = segment.marker;
        if (!read_segment(salvage, segment.end, &segment))
            return false;
        keep_mcus(salvage, 0);
        enum outcome outcome = before && segment.marker == MARKER_RST0 + (before + 1) % 8
                                   ? decode_mcus(salvage, &segment, UINT16_MAX)
                                   : OUTCOME_CUT;
        if (outcome == OUTCOME_FAILED)
            return false;
        *interval = outcome == OUTCOME_WHOLE ? (uint32_t)salvage->offsets.count : 0;
        segment.end += segment.marker ? 0 : SECTOR_SIZE;
    }
    return true;
}
