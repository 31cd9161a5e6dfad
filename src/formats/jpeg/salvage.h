/* What is left of a damaged JPEG, on its way to a mended copy. walker.h explains JPEG's own terms.
 *
 * A hole is a run of bad sectors in the scan, and a stretch is the MCUs that decode between two
 * holes. A hole takes two things from the stretch after it. One is its place, which is the number
 * of its first MCU in the picture, since nothing says how many MCUs the hole held. The other is its
 * level of brightness and colour, since those are stored as differences. The places that no stretch
 * covers are the gaps.
 *
 * So an MCU has two numbers, which must not be confused: an `mcu` counts in the order of decoding,
 * and a `place` counts in the picture.
 *
 * mend.c takes the steps in the order in which they are declared below. Each that gives a bool
 * fails only if the host does, and then fills `err`. docs/mending.md has the measured rates. */
#pragma once

#include "formats/jpeg/walker.h"
#include "formats/mending.h"

#define NO_MCU UINT32_MAX

enum { MOST_MENDED_PIXELS = 50000000, MOST_STRETCHES = 4096 };

/* A colour is a component of a picture that can be mended, which has one or three. */
enum { BRIGHTNESS = 0, COLOURS = 3 };

/* A level is a pixel's value less 128. A block's DC is its mean level times DC_PER_LEVEL. */
enum { LOWEST_LEVEL = -128, HIGHEST_LEVEL = 127, DC_PER_LEVEL = 8 };

/* A block's coefficients by row and column, as quantised. The DC is no longer a difference. */
struct dct_block {
    int16_t at[DCT_COEFFICIENTS];
};

struct stretch {
    uint32_t first, count; /* Among the decoded MCUs. */
    size_t start, end;     /* Its offsets in the file. */
    bool starts_scan, ends_scan;

    /* So many of its first MCUs are off by an unknown level. A restart marker ends that. */
    uint32_t floating;

    /* Its place modulo salvage_restart_period, as its markers show, or NO_MCU if it has none. */
    uint32_t phase;
    uint32_t place; /* It is NO_MCU until the stretch has been placed. */
};

/* The Exif thumbnail, which shows roughly what the gaps held. */
struct thumbnail {
    uint8_t *pixels; /* In YCbCr, or NULL if there is no usable thumbnail. */
    uint32_t width, height;
    size_t start, end; /* Its offsets in the file. */

    /* The part of it that shows the picture, which is less than all if it has black bars. */
    float left, top, across, down;
    float bias[COLOURS]; /* By how many levels the picture usually exceeds it. */
};

struct salvage {
    const uint8_t *bytes; /* The whole damaged file. */
    size_t size;
    uint64_t *bad; /* A bitmap of its sectors that are holes. */
    struct error *err;
    struct thumbnail thumbnail;

    struct jpeg_frame frame;
    bool is_borrowed; /* The frame is another picture's, so the scan's start is lost too. */
    float quant[MOST_COMPONENTS][DCT_COEFFICIENTS]; /* Its steps by component, row and column. */

    size_t scan_start, scan_end; /* Offsets in the file. */
    bool has_end_mark;           /* The end marker lies at `scan_end`. */

    VEC(struct dct_block) blocks; /* Of the decoded MCUs, and after those of the made-up ones. */
    number_list offsets;          /* For each decoded MCU, about where it ends in the file. */
    VEC(struct stretch) stretches;

    uint32_t *mcu_at;   /* For each place, its MCU, or NO_MCU in a gap that is not yet filled. */
    uint64_t *levelled; /* A bitmap of the places whose MCUs are decoded and at the right level. */
};

/* Block number INDEX of an MCU. */
static inline struct dct_block *salvage_block(const struct salvage *salvage, uint32_t mcu,
                                              uint32_t index)
{
    return &salvage->blocks.items[(size_t)mcu * salvage->frame.block_count + index];
}

/* The size of the bitmap `bad`, in bytes. */
static inline size_t salvage_bad_size(const struct salvage *salvage)
{
    return bitmap_words(salvage->size / SECTOR_SIZE + 1) * sizeof *salvage->bad;
}

/* Whether the byte at OFFSET lies in a hole. */
static inline bool salvage_is_bad(const struct salvage *salvage, size_t offset)
{
    return bitmap_get(salvage->bad, offset / SECTOR_SIZE);
}

/* After so many MCUs the same restart marker comes again. */
static inline uint32_t salvage_restart_period(const struct salvage *salvage)
{
    return RESTART_CODES * salvage->frame.restart_interval;
}

/* The step by which to take samples, given the least that will do. It is odd, so that the samples
 * do not keep falling into the same few columns of a picture of even width. */
static inline uint32_t salvage_sample_step(uint32_t least)
{
    return least | 1;
}

/* The steps */

/* thumbnail.c: decodes the first small picture within the file's start, if there is one. */
bool salvage_find_thumbnail(struct salvage *salvage);

/* headers.c: sets the frame and the scan's start from the file's own header. This cannot fail, and
 * gives whether the header was found. */
bool salvage_has_own_header(struct salvage *salvage);

/* headers.c: sets the frame from the donor that fits best, and *FOUND if any fits. It passes over
 * the donors whose bits in *TRIED are set, and sets those of the best and of all that do not fit.
 */
bool salvage_borrow_header(struct salvage *salvage, const struct mending *mending, uint64_t *tried,
                           bool *found);

/* holes.c: finds the scan's end, and marks the sectors whose bytes cannot be part of a scan. */
void salvage_find_holes(struct salvage *salvage);

/* stretches.c: decodes afresh from the offset FROM on, and marks the sectors in which that fails.
 */
bool salvage_decode_stretches(struct salvage *salvage, size_t from);

/* holes.c: marks the sector at which the rows of a stretch stop lining up, if there is one. */
bool salvage_find_hidden_hole(struct salvage *salvage, bool *found);

/* placing.c: gives the stretches their places. There must be at least one stretch. */
bool salvage_place_stretches(struct salvage *salvage);

/* levels.c: shifts the floating MCUs to their right levels. */
void salvage_level_stretches(struct salvage *salvage);

/* filling.c: makes up an MCU for each place that has none. */
bool salvage_fill_gaps(struct salvage *salvage);

/* encode.c: writes the copy. OUT stays empty if libjpeg refuses it. */
bool salvage_encode(const struct salvage *salvage, const char *comment, byte_list *out);

/* What the steps share */

/* stretches.c: counts the MCUs between two restart markers after FROM, or gives 0. It discards the
 * MCUs that have been decoded. */
bool salvage_count_restart_interval(struct salvage *salvage, size_t from, uint32_t *interval);

/* edges.c */

/* How two decoded MCUs would meet. */
struct meeting {
    float misfit;         /* Of their brightness, as misfit.h defines it. */
    float steps[COLOURS]; /* In levels, from the first to the second. */
};

/* Fills in `quant` from the frame. */
void salvage_set_quant(struct salvage *salvage);

struct meeting salvage_meet_below(const struct salvage *salvage, uint32_t upper, uint32_t lower);
struct meeting salvage_meet_beside(const struct salvage *salvage, uint32_t left, uint32_t right);

/* The mean level of an MCU. */
float salvage_level_of(const struct salvage *salvage, uint32_t mcu, size_t colour);

/* The value below which this share of the values lie, or 0 if there are none. It sorts them. */
float salvage_quantile(float *values, size_t count, float share);

static inline float salvage_median(float *values, size_t count)
{
    return salvage_quantile(values, count, 0.5F);
}

/* thumbnail.c */

/* Finds how the thumbnail lies over the levelled MCUs, and drops it if it shows something else. */
void salvage_align_thumbnail(struct salvage *salvage);

/* The level that the thumbnail shows. X and Y are shares of the picture's width and height. */
float thumbnail_level(const struct thumbnail *thumbnail, float x, float y, size_t colour);

/* The same for the middle of the MCU at PLACE. */
float salvage_thumbnail_level(const struct salvage *salvage, uint32_t place, size_t colour);

/* encode.c: leaves the pixels NULL unless a small, valid picture begins at `thumbnail->start`. */
bool salvage_decode_thumbnail(const struct salvage *salvage, struct thumbnail *thumbnail);
