/* The waypoints (formats/waypoints.h) of a QuickTime or MP4 film.
 *
 * Those of the outline are the heads of boxes and the entries of the index's tables. Those of the
 * body are the starts of frames, which the index gives, and within a frame of H.264 or HEVC the
 * length before each NAL unit, which leads to the next. */
#pragma once

#include "formats/bmff/coded.h"
#include "formats/waypoints.h"

enum __attribute__((packed)) coding {
    CODING_OTHER,
    CODING_NAL_UNITS,
    CODING_JPEG,
    CODING_AAC,
    CODING_PCM,
};

struct charted_track {
    enum coding coding;

    /* For CODING_NAL_UNITS. */
    enum nal_codec codec;
    unsigned length_size; /* In bytes, of the length before each NAL unit. */
    byte_list settings;   /* The body of the box avcC or hvcC. */
};

struct charted_sample {
    uint64_t offset;
    uint32_t size;
    uint8_t track;
};

enum { MOST_FILM_TRACKS = 16 };

/* A smaller JPEG is empty, and repeats the one before. */
enum { SMALLEST_JPEG_FRAME = 128 };

struct film_chart {
    struct chart chart;
    struct charted_track tracks[MOST_FILM_TRACKS];
    VEC(struct charted_sample) samples; /* Of all tracks, by offset. None is empty or overlaps. */
};

static inline uint64_t charted_sample_end(const struct charted_sample *sample)
{
    return sample->offset + sample->size;
}

/* The number of the first sample that ends after OFFSET, which may be their count. */
static inline size_t film_sample_at(const struct film_chart *film, uint64_t offset)
{
    return partition_point(i, film->samples.count,
                           charted_sample_end(&film->samples.items[i]) <= offset);
}

/* The number of SIZE bytes that comes before a NAL unit. */
static inline uint64_t film_nal_length(const uint8_t *bytes, unsigned size)
{
    uint64_t length = 0;
    for (unsigned i = 0; i < size; i++)
        length = length << 8 | bytes[i];
    return length;
}

/* The hooks that film.c puts together. waypoints.h describes them. */

/* film_outline.c */
enum fit film_probe_outline(const struct chart *chart, struct bearing *bearing,
                            struct window *window, uint64_t end);

/* film_body.c */
enum fit film_probe_body(const struct chart *chart, struct bearing *bearing, struct window *window,
                         uint64_t end);
void film_skip(const struct chart *chart, struct bearing *bearing, uint64_t offset);

/* film_appraisal.c */
struct appraisal film_appraise(const struct inquiry *inquiry);
uint64_t film_locate_flaw(const struct inquiry *inquiry, uint32_t step, uint64_t *work);
