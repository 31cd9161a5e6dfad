/* What can be checked of a coded picture without decoding it.
 *
 * A picture of HEVC or H.264 is a row of NAL units, and one of AV1 is a row of OBUs. Each of these
 * gives its length, and together they must fill the picture. Most of their bytes come from an
 * arithmetic coder and look like noise, so blanks and the inside of a JPEG stand out among them.
 * Other noise does not: these checks can refute a picture, but never prove one.
 *
 * Each function takes the bytes from START up to END, and tells whether nothing is wrong. */
#pragma once

#include "formats/window.h"

enum nal_codec { CODEC_HEVC, CODEC_AVC };

/* The first byte of a NAL unit or an OBU never has this bit. */
enum { FORBIDDEN_BIT = 0x80 };

/* Whether a NAL unit with this first byte holds a slice of a picture. */
bool nal_is_slice(enum nal_codec codec, uint8_t first_byte);

/* Each NAL unit comes after its length, which has LENGTH_SIZE bytes, from 1 to 4. */
bool nal_units_hold(struct window *window, uint64_t start, uint64_t end, enum nal_codec codec,
                    unsigned length_size);

/* The bytes are any part of one slice. */
bool slice_looks_coded(struct window *window, uint64_t start, uint64_t end);

bool obus_hold(struct window *window, uint64_t start, uint64_t end);
