/* The route through a film's frames. A JPEG begins with its signature. The NAL units of a frame of
 * H.264 or HEVC must fill it exactly, so the last one's length proves all those before it. */
#include "formats/bmff/film.h"
#include "formats/jpeg/walker.h"

/* The slots of a bearing. */
enum { SAMPLE, HAS_SLICE };

/* After a NAL unit's header, which has one byte in H.264 and two in HEVC, a slice begins with a
 * bit that tells whether it is the first of its picture. */
enum { AVC_HEADER_SIZE = 1, HEVC_HEADER_SIZE = 2, FIRST_SLICE_BIT = 0x80 };

/* The size of a waypoint in a frame of TRACK. */
static size_t head_size(const struct charted_track *track)
{
    if (track->coding == CODING_JPEG)
        return JPEG_SIGNATURE_SIZE;
    return track->length_size + (track->codec == CODEC_AVC ? AVC_HEADER_SIZE : HEVC_HEADER_SIZE) +
           1;
}

static bool has_waypoints(const struct film_chart *film, const struct charted_sample *sample)
{
    const struct charted_track *track = &film->tracks[sample->track];
    if (track->coding == CODING_JPEG)
        return sample->size >= SMALLEST_JPEG_FRAME;
    return track->coding == CODING_NAL_UNITS && sample->size >= head_size(track);
}

/* Goes to the start of the first frame from sample NUMBER on. */
static void go_to_frame(const struct film_chart *film, struct bearing *bearing, size_t number)
{
    while (number < film->samples.count && !has_waypoints(film, &film->samples.items[number]))
        number++;
    bearing->slots[SAMPLE] = number;
    bearing->slots[HAS_SLICE] = false;
    bearing->next = number < film->samples.count ? film->samples.items[number].offset : NO_WAYPOINT;
}

void film_skip(const struct chart *chart, struct bearing *bearing, uint64_t offset)
{
    const struct film_chart *film = (const struct film_chart *)chart;
    go_to_frame(film, bearing,
                partition_point(i, film->samples.count, film->samples.items[i].offset < offset));
}

static enum fit pass_nal_unit(const struct film_chart *film, struct bearing *bearing,
                              const uint8_t *head)
{
    const struct charted_sample *sample = &film->samples.items[bearing->slots[SAMPLE]];
    const struct charted_track *track = &film->tracks[sample->track];
    uint64_t length = film_nal_length(head, track->length_size);
    uint64_t end = bearing->next + track->length_size + length;
    uint8_t first_byte = head[track->length_size];
    if (!length || end > charted_sample_end(sample) || first_byte & FORBIDDEN_BIT)
        return FIT_REFUTED;

    /* The first slice is the frame's only one if it fills it, and then needs no further proof. */
    bool is_last = end + head_size(track) > charted_sample_end(sample);
    if (nal_is_slice(track->codec, first_byte)) {
        bool begins_picture = head[head_size(track) - 1] & FIRST_SLICE_BIT;
        if (!bearing->slots[HAS_SLICE] && !begins_picture && !is_last)
            return FIT_REFUTED;
        bearing->slots[HAS_SLICE] = true;
    }

    if (!is_last) {
        bearing->next = end;
        return FIT_CHAINED;
    }
    go_to_frame(film, bearing, bearing->slots[SAMPLE] + 1);
    return FIT_SURE;
}

static enum fit pass_waypoint(const struct film_chart *film, struct bearing *bearing,
                              struct window *window, const struct charted_track *track)
{
    const uint8_t *head = window_peek(window, bearing->next, head_size(track));
    if (!head)
        return FIT_REFUTED;
    if (track->coding == CODING_NAL_UNITS)
        return pass_nal_unit(film, bearing, head);

    if (!starts_with(head, JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE))
        return FIT_REFUTED;
    go_to_frame(film, bearing, bearing->slots[SAMPLE] + 1);
    return FIT_ALONE;
}

enum fit film_probe_body(const struct chart *chart, struct bearing *bearing, struct window *window,
                         uint64_t end)
{
    const struct film_chart *film = (const struct film_chart *)chart;
    enum fit best = FIT_BLIND;
    while (bearing->next < end) {
        size_t number = bearing->slots[SAMPLE];
        const struct charted_track *track = &film->tracks[film->samples.items[number].track];
        bool straddles = bearing->next + head_size(track) > end;
        enum fit fit = pass_waypoint(film, bearing, window, track);

        /* The file may break off within a waypoint. The rest of that frame is then blind. */
        if (fit == FIT_REFUTED && straddles && best != FIT_BLIND)
            go_to_frame(film, bearing, number + 1);
        else if (fit == FIT_REFUTED)
            return FIT_REFUTED;

        best = fit == FIT_ALONE && best == FIT_ALONE ? FIT_SURE : MAX(best, fit);
    }
    return best;
}
