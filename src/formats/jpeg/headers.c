/* A header for a damaged picture: its own if the tables survive, or else another picture's. */
#include "formats/jpeg/salvage.h"
#include "formats/window.h"

#include <math.h>
#include <zlib.h>

enum {
    LONGEST_HEADER = 256 << 10,
    MOST_STARTS_TRIED = 32,
    MOST_DONORS = 64,
    SAMPLE_BYTES = 192 << 10, /* several rows of any picture */
    MOST_MEETINGS = 2048,
};

/* The mean misfit of rows that line up is about 0. */
#define MOST_MISFIT 0.9F
/* One camera's pictures at one quality are of about one size, and little else tells its tables from
 * another's that are a multiple of them. */
#define SIZE_WEIGHT 0.5F

/* Feeds the walker up to its scan. Gives how many bytes that took. */
static size_t walk_header(struct jpeg_walker *walker, const uint8_t *bytes, size_t size)
{
    size_t taken = 0;
    for (size_t step; taken < size && !walker->scans && walker->status == JPEG_MORE;
         taken += step) {
        step = MIN(MAX(jpeg_blind_bytes(walker), 1), size - taken);
        jpeg_feed(walker, bytes + taken, step);
    }
    return taken;
}

static bool can_be_mended(const struct jpeg_walker *walker)
{
    const struct jpeg_frame *frame = &walker->own_frame;
    if (walker->phase != PHASE_SCAN || (uint64_t)frame->width * frame->height > MOST_MENDED_PIXELS)
        return false;
    for (size_t i = 0; i < frame->component_count; i++)
        if (frame->quant[frame->components[i].quant_table][0] == 0 ||
            frame->components[i].across > frame->components[0].across ||
            frame->components[i].down > frame->components[0].down)
            return false;
    return frame->component_count == 1 || frame->component_count == COLOURS;
}

static bool try_header_at(struct salvage *salvage, size_t at)
{
    struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    if (at)
        jpeg_feed(&walker, (const uint8_t *)"\xFF\xD8", 2);
    salvage->scan_start = at + walk_header(&walker, salvage->bytes + at, salvage->size - at);
    salvage->frame = walker.own_frame;
    return can_be_mended(&walker);
}

/* The tables come after the applications' segments, and may survive those. */
bool find_own_header(struct salvage *salvage, bool *found)
{
    const struct thumbnail *thumbnail = &salvage->thumbnail;
    size_t end = MIN(salvage->size - 1, LONGEST_HEADER), tried = 0;
    *found = try_header_at(salvage, 0);
    for (size_t at = thumbnail->pixels ? thumbnail->end : 1;
         at < end && !*found && tried < MOST_STARTS_TRIED; at++) {
        if (salvage->bytes[at] != 0xFF || !memchr("\xDB\xC4\xC0\xDD", salvage->bytes[at + 1], 4))
            continue;
        tried++;
        /* No picture takes more than a few bytes for each pixel, so that was a preview's. */
        *found = try_header_at(salvage, at) &&
                 (uint64_t)salvage->frame.width * salvage->frame.height > salvage->size / 2;
    }
    return true;
}

static bool read_donor(struct salvage *salvage, const struct content *donor, bool *usable)
{
    struct window window = {.source = donor, .err = salvage->err};
    struct jpeg_walker walker;
    const uint8_t *bytes;
    size_t size;
    jpeg_start_unmeasured(&walker);
    while (!walker.scans && walker.status == JPEG_MORE &&
           (bytes = window_until(&window, walker.position, LONGEST_HEADER, &size)))
        walk_header(&walker, bytes, size);
    *usable = can_be_mended(&walker);
    salvage->frame = walker.own_frame;
    set_steps(salvage);
    return !window.failed;
}

/* The mean misfit between the rows of the longest stretch. */
static float misfit_of_rows(const struct salvage *salvage, size_t sampled)
{
    const struct stretch *longest = salvage->stretches.items;
    uint32_t row = salvage->frame.row_mcus;
    float sum = 0, count = 0;
    vec_each (stretch, &salvage->stretches)
        longest = stretch->count > longest->count ? stretch : longest;
    if (!salvage->stretches.count || longest->count < 2 * row ||
        longest->end - longest->start < sampled / 4)
        return INFINITY;
    for (uint32_t i = row; i < longest->count; i += (longest->count / MOST_MEETINGS) | 1, count++)
        sum += meet(salvage, longest->first + i - row, longest->first + i, false).misfit;
    return sum / count;
}

/* Decodes the end of the scan under the header that was read last. BAD is restored, since a wrong
 * one condemns much. */
static bool try_header(struct salvage *salvage, const uint64_t *bad, float *misfit)
{
    size_t from = salvage->scan_end - MIN(salvage->scan_end - salvage->scan_start, SAMPLE_BYTES);
    bool done = count_restart_interval(salvage, from, &salvage->frame.restart_interval) &&
                decode_stretches(salvage, from);
    memcpy(salvage->bad, bad, bitmap_words(salvage->size / SECTOR_SIZE + 1) * sizeof *bad);
    *misfit = done ? misfit_of_rows(salvage, salvage->scan_end - from) : INFINITY;
    return done;
}

/* One camera gives many pictures the same header, which is tried once. */
struct tried_headers {
    uint32_t checksums[MOST_DONORS];
    float misfits[MOST_DONORS];
    size_t count;
};

static bool try_donor(struct salvage *salvage, const struct content *donor, const uint64_t *bad,
                      struct tried_headers *tried, float *cost)
{
    bool usable;
    size_t index = 0;
    *cost = INFINITY;
    if (!read_donor(salvage, donor, &usable))
        return false;
    if (!usable)
        return true;
    uint32_t checksum = (uint32_t)crc32_z(0, (const Bytef *)&salvage->frame, sizeof salvage->frame);
    while (index < tried->count && tried->checksums[index] != checksum)
        index++;
    if (index == tried->count) {
        tried->checksums[tried->count++] = checksum;
        if (!try_header(salvage, bad, &tried->misfits[index]))
            return false;
    }
    if (tried->misfits[index] < MOST_MISFIT)
        *cost = tried->misfits[index] +
                SIZE_WEIGHT * fabsf(logf((float)donor->size / (float)salvage->size));
    return true;
}

bool borrow_header(struct salvage *salvage, const struct mending *mending, uint64_t *tried,
                   bool *found)
{
    size_t words = bitmap_words(salvage->size / SECTOR_SIZE + 1), best = 0;
    AUTO_FREE uint64_t *bad = allocate(words, sizeof *bad, salvage->err);
    struct tried_headers headers = {0};
    float least = INFINITY, cost;
    if (!bad)
        return false;
    memcpy(bad, salvage->bad, words * sizeof *bad);
    for (size_t i = 0; i < MIN(mending->donor_count, MOST_DONORS); i++) {
        if (*tried >> i & 1)
            continue;
        if (!try_donor(salvage, mending->donors[i].content, bad, &headers, &cost))
            return false;
        *tried |= (uint64_t)(cost == INFINITY) << i;
        best = cost < least ? i : best;
        least = MIN(least, cost);
    }
    *found = least < INFINITY;
    *tried |= (uint64_t)1 << best;
    /* Once more, to leave its header in the salvage. */
    return !*found || try_donor(salvage, mending->donors[best].content, bad,
                                &(struct tried_headers){0}, &cost);
}
