/* Trying one frame of H.264 or HEVC by itself, to learn how far a decoder gets in it.
 *
 * How the bits of a slice are parsed does not depend on other pictures. So a frame needs none of
 * its references for that, and a trial gives it made-up ones. Its pixels then mean nothing, but
 * they are the same on every run, and so tell whether a change in the frame's bytes was noticed.
 * A trial has a decoder of its own, and leaves those of codec.h alone. */
#pragma once

#include "codec/codec.h"

struct frame_trial {
    struct codec_settings settings;

    /* The film's first frame, up to a little way into its first slice. It brings any settings that
     * are within the stream, and makes the decoder ready for a frame that is no key frame. */
    byte_list primer;
    byte_list frame; /* It may end after any of its slices. */
};

static inline void frame_trial_free(struct frame_trial *trial)
{
    free(trial->primer.items);
    free(trial->frame.items);
}

struct tried_frame {
    uint64_t digest; /* Of the picture's pixels. */

    /* The picture has so many blocks, or 0 if none was begun, and so many of them were written. */
    uint32_t blocks, blocks_written;

    /* How often the data of a slice broke a rule. Only the decoder of H.264 tells. */
    uint64_t breaches;
};

/* A failure may take the worker's whole limit of time, so trials stop after a few. */
static inline bool codec_takes_trials(const struct codec *codec)
{
    enum { MOST_FAILURES = 4 };
    return !codec->is_missing && codec->failures < MOST_FAILURES;
}

bool codec_try_frame(struct codec *codec, const struct frame_trial *trial,
                     struct tried_frame *tried, struct error *err);

/* A request to the worker is this struct, followed by the primer and then the frame. */
struct trial_request {
    struct codec_settings settings;
    uint32_t primer_size;
};
