/* Following a picture's scans for the strict decoder. A walker parses the segments between them. */
#include "formats/jpeg/strict.h"

/* The body of a scan's segment ends with its band, and with the bits that it gives. */
enum { BAND_FIRST = 0, BAND_LAST = 1, BAND_BITS = 2, LOWEST_BIT_LIMIT = 13 };

void progression_free(struct progression *progression)
{
    for (size_t i = 0; i < MOST_COMPONENTS; i++)
        free(progression->nonzero[i]);
}

/* A scan of one component has only the blocks that touch the picture, one in each MCU. */
static uint32_t blocks_of(const struct jpeg_frame *frame, const struct jpeg_component *component)
{
    uint64_t widest = 1;
    uint64_t tallest = 1;
    for (size_t i = 0; i < frame->component_count; i++) {
        widest = MAX(widest, frame->components[i].across);
        tallest = MAX(tallest, frame->components[i].down);
    }
    return (uint32_t)(divide_up((uint64_t)frame->width * component->across, DCT_SIDE * widest) *
                      divide_up((uint64_t)frame->height * component->down, DCT_SIDE * tallest));
}

static const struct huffman *table_in(const struct jpeg_frame *frame, enum huffman_class class,
                                      unsigned slot)
{
    bool is_defined = slot < TABLE_SLOTS && frame->huffman[class][slot].defined;
    return is_defined ? &frame->huffman[class][slot] : NULL;
}

/* Notes that a scan gives these bits of a component. False if they are not the ones that are due.
 */
static bool note_bits(uint8_t *given, const struct scan_plan *plan, unsigned lowest_bit)
{
    unsigned due = plan->is_refinement ? lowest_bit + 2 : 0;
    if (plan->first > 0 && !given[0])
        return false;
    for (size_t i = plan->first; i <= plan->last; i++) {
        if (given[i] != due)
            return false;
        given[i] = (uint8_t)(lowest_bit + 1);
    }
    return true;
}

/* Adds the component that SELECTOR names to the plan. False if it cannot be decoded. */
static bool plan_component(struct progression *progression, struct window *window,
                           const uint8_t *selector, unsigned lowest_bit)
{
    struct scan_plan *plan = &progression->plan;
    const struct jpeg_frame *frame = progression->walker.frame;
    size_t index = 0;
    while (index < frame->component_count && frame->components[index].id != selector[0])
        index++;
    if (index == frame->component_count || !note_bits(progression->given[index], plan, lowest_bit))
        return false;

    const struct jpeg_component *component = &frame->components[index];
    struct scan_component *planned = &plan->components[plan->component_count++];
    *planned = (struct scan_component){.dc_table = table_in(frame, HUFFMAN_DC, selector[1] >> 4),
                                       .ac_table = table_in(frame, HUFFMAN_AC, selector[1] & 15),
                                       .mcu_blocks = (uint32_t)component->across * component->down,
                                       .dc_step = MAX(frame->quant[component->quant_table][0], 1) *
                                                  (float)(1U << lowest_bit)};
    bool needs_dc_table = plan->first == 0 && !plan->is_refinement;
    if ((needs_dc_table && !planned->dc_table) || (plan->last > 0 && !planned->ac_table))
        return false;

    bool is_alone = progression->walker.segment[0] == 1;
    if (is_alone) {
        planned->mcu_blocks = 1;
        plan->mcus = blocks_of(frame, component);
    }
    if (plan->first == 0)
        return true;

    uint64_t **nonzero = &progression->nonzero[index];
    if (!*nonzero)
        *nonzero = allocate(plan->mcus, sizeof **nonzero, window->err);
    plan->nonzero = *nonzero;
    return plan->nonzero || window_fail(window);
}

/* Reads the band of a progressive scan of COUNT components. False if the standard forbids it. */
static bool plan_band(struct scan_plan *plan, const uint8_t *band, size_t count,
                      unsigned *lowest_bit)
{
    unsigned previous_bit = band[BAND_BITS] >> 4;
    *lowest_bit = band[BAND_BITS] & 15;
    plan->first = band[BAND_FIRST];
    plan->last = band[BAND_LAST];
    plan->is_refinement = previous_bit != 0;
    if (*lowest_bit > LOWEST_BIT_LIMIT || (plan->is_refinement && previous_bit != *lowest_bit + 1))
        return false;
    if (plan->first == 0)
        return plan->last == 0;
    return count == 1 && plan->first <= plan->last && plan->last < DCT_COEFFICIENTS;
}

/* Plans the scan whose segment the walker has just taken. False if it cannot be decoded. */
static bool plan_scan(struct progression *progression, struct window *window)
{
    struct scan_plan *plan = &progression->plan;
    const struct jpeg_frame *frame = progression->walker.frame;
    size_t count = progression->walker.segment[0];
    const uint8_t *selectors = progression->walker.segment + 1;
    unsigned lowest_bit = 0;
    *plan = (struct scan_plan){.mcus = frame->total_mcus,
                               .restart_interval = frame->restart_interval,
                               .last = DCT_COEFFICIENTS - 1,
                               .is_progressive = frame->progressive};
    if (count < 1 || count > frame->component_count || !(frame->sequential || frame->progressive))
        return false;
    if (frame->progressive && !plan_band(plan, selectors + 2 * count, count, &lowest_bit))
        return false;

    for (size_t i = 0; i < count; i++)
        if (!plan_component(progression, window, selectors + 2 * i, lowest_bit))
            return false;
    return true;
}

/* Feeds the walker up to the data of the next scan. False if none begins within the source. */
static bool reach_scan(struct progression *progression, struct window *window)
{
    struct jpeg_walker *walker = &progression->walker;
    uint64_t *offset = &progression->position.offset;
    uint32_t scans = walker->scans;
    while (walker->status == JPEG_MORE && walker->scans == scans) {
        size_t size;
        uint64_t end = *offset + MAX(jpeg_blind_bytes(walker), 1);
        const uint8_t *bytes = window_until(window, *offset, end, &size);
        if (!bytes)
            return false;
        jpeg_feed(walker, bytes, size);
        *offset += size;
    }
    return walker->status == JPEG_MORE;
}

static bool is_complete(const struct progression *progression)
{
    for (size_t i = 0; i < progression->walker.frame->component_count; i++)
        if (!is_filled(progression->given[i], DCT_COEFFICIENTS, 1))
            return false;
    return progression->walker.status == JPEG_END && !progression->walker.has_strays;
}

bool progression_start(struct progression *progression, uint64_t start)
{
    jpeg_start_unmeasured(&progression->walker);
    progression->walker.allows_strays = start == 0;
    progression->position.offset = start;

    /* A film's frame leaves out its tables, and any other picture replaces these. */
    uint8_t tables[STANDARD_TABLES_SIZE];
    return jpeg_standard_tables(tables) &&
           jpeg_parse_huffman(&progression->walker.own_frame, tables, tables + sizeof tables);
}

/* The table of COPY that stands where TABLE does in ORIGINAL. TABLE may be NULL. */
static const struct huffman *same_table(const struct jpeg_frame *copy,
                                        const struct jpeg_frame *original, enum huffman_class class,
                                        const struct huffman *table)
{
    return table ? copy->huffman[class] + (table - original->huffman[class]) : NULL;
}

bool progression_copy(struct progression *copy, const struct progression *original, uint64_t *bytes,
                      struct error *err)
{
    const struct jpeg_frame *frame = original->walker.frame;
    *copy = *original;
    copy->walker.frame = &copy->walker.own_frame;
    memset((void *)copy->nonzero, 0, sizeof copy->nonzero);

    for (size_t i = 0; i < copy->plan.component_count; i++) {
        struct scan_component *planned = &copy->plan.components[i];
        planned->dc_table = same_table(copy->walker.frame, frame, HUFFMAN_DC, planned->dc_table);
        planned->ac_table = same_table(copy->walker.frame, frame, HUFFMAN_AC, planned->ac_table);
    }

    for (size_t i = 0; i < MOST_COMPONENTS; i++) {
        if (!original->nonzero[i])
            continue;
        size_t size = blocks_of(frame, &frame->components[i]) * sizeof *copy->nonzero[i];
        copy->nonzero[i] = allocate(1, size, err);
        if (!copy->nonzero[i])
            return false;
        memcpy(copy->nonzero[i], original->nonzero[i], size);
        *bytes += size;
        if (original->plan.nonzero == original->nonzero[i])
            copy->plan.nonzero = copy->nonzero[i];
    }
    return true;
}

enum strictness progression_advance(struct progression *progression, struct window *window,
                                    bool may_pause)
{
    while (progression->is_in_scan || reach_scan(progression, window)) {
        if (!progression->is_in_scan) {
            if (!plan_scan(progression, window))
                return STRICT_UNSURE;
            progression->position = (struct scan_position){.offset = progression->position.offset};
            progression->is_in_scan = true;
        }

        uint32_t first_mcu = progression->position.mcu;
        enum strictness found =
            jpeg_decode_planned_scan(window, &progression->plan, &progression->position, may_pause);
        progression->mcus_decoded += progression->position.mcu - first_mcu;
        if (found != STRICT_EXACT)
            return found;
        progression->is_in_scan = false;
        progression->walker.phase = PHASE_MARKER;
    }

    if (may_pause && progression->walker.status == JPEG_MORE)
        return STRICT_PAUSED;
    return is_complete(progression) ? STRICT_EXACT : STRICT_UNSURE;
}

enum strictness jpeg_decode_strictly(struct window *window, uint64_t start)
{
    AUTO(progression_free) struct progression progression = {0};
    if (!progression_start(&progression, start)) {
        window_fail(window);
        return STRICT_UNSURE;
    }
    return progression_advance(&progression, window, false);
}
