/* Finding a header for a damaged picture: its own if the tables survive, or else a donor's. A
 * donor's header fits if the end of the scan decodes under it, and its rows then line up. */
#include "formats/jpeg/salvage.h"
#include "formats/window.h"

#include <math.h>
#include <zlib.h>

enum {
    LONGEST_HEADER = 256 << 10,
    MOST_STARTS_TRIED = 32,
    MOST_DONORS = 64,         /* Each has one bit in the word that says which were tried. */
    SAMPLE_BYTES = 192 << 10, /* So much of a scan is several rows of any picture. */
    MOST_MEETINGS = 2048,     /* About so many pairs of MCUs show whether the rows line up. */
    MOST_BYTES_PER_PIXEL = 2, /* No real picture takes more. */
};

/* Rows line up if their mean misfit is below this. Under the right header it is about 0. */
#define LINED_UP_MISFIT 0.9F

/* A donor's cost is its misfit, and this times the logarithm of the ratio of the two files' sizes.
 * One camera's pictures at one quality are of about one size, and little else tells its tables from
 * another's that are a multiple of them. */
#define SIZE_WEIGHT 0.5F

/* Feeds the walker up to the start of its scan and no further. Gives how many bytes that took. */
static size_t walk_header(struct jpeg_walker *walker, const uint8_t *bytes, size_t size)
{
    size_t taken = 0;
    while (taken < size && !walker->scans && walker->status == JPEG_MORE) {
        size_t step = MIN(MAX(jpeg_blind_bytes(walker), 1), size - taken);
        jpeg_feed(walker, bytes + taken, step);
        taken += step;
    }
    return taken;
}

static bool can_be_mended(const struct jpeg_walker *walker)
{
    const struct jpeg_frame *frame = &walker->own_frame;
    if (walker->phase != PHASE_SCAN || (uint64_t)frame->width * frame->height > MOST_MENDED_PIXELS)
        return false;

    /* The later steps take the size of an MCU from its blocks of brightness. */
    const struct jpeg_component *brightness = &frame->components[BRIGHTNESS];
    for (size_t i = 0; i < frame->component_count; i++) {
        const struct jpeg_component *component = &frame->components[i];
        bool has_quant = frame->quant[component->quant_table][0] != 0;
        if (!has_quant || component->across > brightness->across ||
            component->down > brightness->down)
            return false;
    }
    return frame->component_count == 1 || frame->component_count == COLOURS;
}

/* Reads a header from the file's start, or from a marker at the offset AT within it. */
static bool try_header_at(struct salvage *salvage, size_t at)
{
    struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    if (at)
        jpeg_feed(&walker, (const uint8_t *)JPEG_SIGNATURE, MARKER_SIZE);
    salvage->scan_start = at + walk_header(&walker, salvage->bytes + at, salvage->size - at);
    salvage->frame = walker.own_frame;
    return can_be_mended(&walker);
}

static bool could_start_tables(const uint8_t *marker)
{
    uint8_t code = marker[1];
    return marker[0] == MARKER_PREFIX &&
           (code == MARKER_DQT || code == MARKER_DHT || code == MARKER_SOF0 || code == MARKER_DRI);
}

bool salvage_has_own_header(struct salvage *salvage)
{
    if (try_header_at(salvage, 0))
        return true;

    /* The tables come after the metadata, and may have survived damage to those. */
    const struct thumbnail *thumbnail = &salvage->thumbnail;
    size_t start = thumbnail->pixels ? thumbnail->end : 1;
    size_t end = MIN(salvage->size - 1, LONGEST_HEADER);
    size_t tried = 0;
    for (size_t at = start; at < end && tried < MOST_STARTS_TRIED; at++) {
        if (!could_start_tables(salvage->bytes + at))
            continue;
        tried++;
        if (!try_header_at(salvage, at))
            continue;

        /* A frame that is too small for the file is that of an embedded picture. */
        uint64_t pixels = (uint64_t)salvage->frame.width * salvage->frame.height;
        if (pixels > salvage->size / MOST_BYTES_PER_PIXEL)
            return true;
    }
    return false;
}

/* Makes the donor's frame the salvage's. */
static bool read_donor(struct salvage *salvage, const struct content *donor, bool *usable)
{
    struct window window = {.source = donor, .err = salvage->err};
    struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    while (!walker.scans && walker.status == JPEG_MORE) {
        size_t size;
        const uint8_t *bytes = window_until(&window, walker.position, LONGEST_HEADER, &size);
        if (!bytes)
            break;
        walk_header(&walker, bytes, size);
    }

    *usable = can_be_mended(&walker);
    salvage->frame = walker.own_frame;
    salvage_set_quant(salvage);
    return !window.failed;
}

/* The mean misfit between the rows of the longest stretch. It is infinite unless that has two rows,
 * and covers a quarter of the bytes that were sampled. */
static float misfit_of_rows(const struct salvage *salvage, size_t sampled_bytes)
{
    if (!salvage->stretches.count)
        return INFINITY;
    const struct stretch *longest = &salvage->stretches.items[0];
    vec_each (stretch, &salvage->stretches)
        if (stretch->count > longest->count)
            longest = stretch;

    uint32_t row = salvage->frame.row_mcus;
    if (longest->count < 2 * row || longest->end - longest->start < sampled_bytes / 4)
        return INFINITY;

    uint32_t step = salvage_sample_step(longest->count / MOST_MEETINGS);
    float sum = 0;
    float count = 0;
    for (uint32_t i = row; i < longest->count; i += step) {
        uint32_t mcu = longest->first + i;
        sum += salvage_meet_below(salvage, mcu - row, mcu).misfit;
        count++;
    }
    return sum / count;
}

/* The search among the donors. */
struct donor_search {
    struct salvage *salvage;
    const uint64_t *bad; /* The holes as they were before any header was tried. */

    /* One camera gives many pictures the same header, which is tried only once. */
    struct {
        uint32_t checksum;
        float misfit;
    } headers[MOST_DONORS];
    size_t header_count;
};

/* Gives the salvage's frame the restart interval that the scan shows, and decodes the end of the
 * scan under it. The holes are then restored, since a wrong header finds many that are none. */
static bool try_header(const struct donor_search *search, float *misfit)
{
    struct salvage *salvage = search->salvage;
    size_t sampled_bytes = MIN(salvage->scan_end - salvage->scan_start, SAMPLE_BYTES);
    size_t from = salvage->scan_end - sampled_bytes;
    if (!salvage_count_restart_interval(salvage, from, &salvage->frame.restart_interval) ||
        !salvage_decode_stretches(salvage, from))
        return false;

    memcpy(salvage->bad, search->bad, salvage_bad_size(salvage));
    *misfit = misfit_of_rows(salvage, sampled_bytes);
    return true;
}

/* Like try_header, unless the same header has been tried before. */
static bool try_header_once(struct donor_search *search, float *misfit)
{
    const struct jpeg_frame *frame = &search->salvage->frame;
    uint32_t checksum = (uint32_t)crc32_z(0, (const Bytef *)frame, sizeof *frame);
    for (size_t i = 0; i < search->header_count; i++)
        if (search->headers[i].checksum == checksum) {
            *misfit = search->headers[i].misfit;
            return true;
        }

    if (!try_header(search, misfit))
        return false;
    search->headers[search->header_count].checksum = checksum;
    search->headers[search->header_count].misfit = *misfit;
    search->header_count++;
    return true;
}

/* *COST is infinite if the donor's header does not fit. */
static bool find_cost(struct donor_search *search, const struct content *donor, float *cost)
{
    bool usable;
    float misfit = INFINITY;
    if (!read_donor(search->salvage, donor, &usable))
        return false;
    if (usable && !try_header_once(search, &misfit))
        return false;

    float size_ratio = (float)donor->size / (float)search->salvage->size;
    *cost = misfit < LINED_UP_MISFIT ? misfit + SIZE_WEIGHT * fabsf(logf(size_ratio)) : INFINITY;
    return true;
}

bool salvage_borrow_header(struct salvage *salvage, const struct mending *mending, uint64_t *tried,
                           bool *found)
{
    AUTO_FREE uint64_t *bad = allocate(salvage_bad_size(salvage), 1, salvage->err);
    if (!bad)
        return false;
    memcpy(bad, salvage->bad, salvage_bad_size(salvage));

    struct donor_search search = {.salvage = salvage, .bad = bad};
    float least_cost = INFINITY;
    size_t best = 0;
    for (size_t i = 0; i < MIN(mending->donor_count, MOST_DONORS); i++) {
        float cost;
        if (bitmap_get(tried, i))
            continue;
        if (!find_cost(&search, mending->donors[i].content, &cost))
            return false;
        if (cost == INFINITY)
            bitmap_put(tried, i, true);
        if (cost < least_cost) {
            least_cost = cost;
            best = i;
        }
    }
    *found = least_cost < INFINITY;
    if (!*found)
        return true;

    /* Later donors have replaced the best one's frame and its restart interval. */
    bool usable;
    float misfit;
    bitmap_put(tried, best, true);
    return read_donor(salvage, mending->donors[best].content, &usable) &&
           try_header(&search, &misfit);
}
