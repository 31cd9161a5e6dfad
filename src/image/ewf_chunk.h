/* Decoding an E01's chunks. Every chunk proves itself: a compressed one is a zlib stream, which
 * ends in a checksum, and a plain one is followed by one. */
#pragma once

#include "image/ewf_segment.h"

/* Room for one chunk at a time. */
struct ewf_decoder {
    size_t chunk_size;
    size_t final_size; /* of the medium's last chunk, in whole sectors */
    uint8_t *stored;   /* as it is in the file */
    uint8_t *data;     /* as it was on the medium */
    size_t length;     /* of that, or 0 if the chunk did not prove itself */
};

bool ewf_decoder_open(struct ewf_decoder *decoder, const struct ewf_geometry *geometry,
                      struct error *err);
void ewf_decoder_close(struct ewf_decoder *decoder);

/* Both of these fail only when the host does, and leave their result in the decoder. */
bool ewf_decode(struct ewf_decoder *decoder, const struct store *file, struct ewf_chunk chunk,
                struct error *err);

/* Finds the size and kind of the chunk at CHUNK's offset, which no table lists, if one that ends
 * by END is there. */
bool ewf_decode_unlisted(struct ewf_decoder *decoder, const struct store *file,
                         struct ewf_chunk *chunk, uint64_t end, struct error *err);
