/* Telling by decoding whether a slice of H.264 or HEVC has all its own bytes.
 *
 * Wrong bytes need not break any rule, least of all in HEVC. But they put the decoder out of step,
 * so that it no longer finishes just at the slice's end. Where it finishes is found by experiment:
 * bytes that it has read change the picture when they are spoilt, and others do not.
 *
 * FFmpeg may be missing, or may die of a frame. The finding is then APPRAISED_UNKNOWN, and the
 * codec counts the failure. */
#pragma once

#include "codec/trial.h"
#include "formats/waypoints.h"
#include "formats/window.h"

/* A primer needs no more of its first slice than this, which holds any usual header. */
enum { PRIMER_SLICE_BYTES = 160 };

/* The slice in question is the last NAL unit of the trial's frame. */
struct slice_trial {
    struct frame_trial trial;
    size_t start;         /* The offset in the frame of that unit's first byte. */
    unsigned length_size; /* Of the length before it, or 0 if it follows a start code. */

    bool is_hevc;
    struct codec *codec;
    struct window *window; /* It is told if the host fails. */
    uint64_t work;         /* How many bytes have been decoded. */

    struct tried_frame tried; /* What slice_appraise found. */
};

static inline void slice_trial_free(struct slice_trial *slice)
{
    frame_trial_free(&slice->trial);
}

void slice_name_codec(struct slice_trial *slice, bool is_hevc);

/* Appends the window's bytes from START up to END. False if they are not all there. */
bool slice_read(struct window *window, uint64_t start, uint64_t end, byte_list *bytes);

/* Gives the NAL unit that begins at START in BYTES the length that reaches to their end. */
void slice_set_length(byte_list *bytes, size_t start, unsigned length_size);

enum finding_of_appraisal slice_appraise(struct slice_trial *slice);

/* For a slice that was appraised as flawed: an offset in the frame before which the decoder has
 * stopped. It is sought from FROM on, to within STEP bytes. */
size_t slice_find_stop(struct slice_trial *slice, size_t from, size_t step);
