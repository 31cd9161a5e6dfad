/* Following a JPEG of any kind through cells, with a decoder that can be copied.
 *
 * The JPEG may be a file's first picture or lie anywhere within a file. A baseline picture is
 * judged by its seams, one of several scans by the strict decoder, and any other by its markers. */
#pragma once

#include "formats/window.h"

struct picture_follower;

/* What some bytes have shown. */
struct picture_step {
    enum { PICTURE_GOES_ON, PICTURE_ENDED, PICTURE_BROKE } outcome;
    uint64_t end;    /* The offset in the file after the last byte that was taken. */
    bool is_decoded; /* Some of the bytes lie in a scan that was decoded. */
    bool has_begun;  /* The picture has a valid header, and its first scan has been reached. */
    uint64_t work;   /* How many bytes were decoded, or something that takes as long. */
};

/* Follows the picture that begins at the offset START of its file. NULL on failure. */
struct picture_follower *picture_follower_open(uint64_t start, struct error *err);
void picture_follower_close(struct picture_follower *follower);

/* *WORK grows by what the copy has cost. NULL on failure. */
struct picture_follower *picture_follower_copy(const struct picture_follower *original,
                                               uint64_t *work, struct error *err);

/* Whether the picture's first scan has yet to begin. */
bool picture_follower_is_in_header(const struct picture_follower *follower);

/* How well some bytes would continue a picture. It is all zeros if there is nothing to measure. */
struct picture_seam {
    float score;   /* On the scale of continuation.h. */
    bool is_short; /* The bytes fill less than half a row, so the next meet the same row above. */
};

struct picture_seam picture_follower_seam(const struct picture_follower *follower,
                                          const uint8_t *bytes, size_t size);

/* Takes the picture's next BYTES, which are the last of the window's source. */
struct picture_step picture_follower_feed(struct picture_follower *follower, struct window *window,
                                          const uint8_t *bytes, size_t size);

enum { MOST_PICTURES_NOTED = 4 };

/* What a file's first picture declares of the parts after it. */
struct further_parts {
    uint64_t end;                         /* Of the last, or else of the first picture. */
    uint64_t starts[MOST_PICTURES_NOTED]; /* Of the first few pictures, and then zeros. */
};

/* The first picture ends at FIRST_END. */
struct further_parts picture_further_parts(struct window *window, uint64_t first_end);
