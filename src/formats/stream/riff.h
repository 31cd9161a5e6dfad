/* What reading and mending RIFF files share. */
#pragma once

#include "formats/stream/stream.h"

enum { RIFF_HEAD_SIZE = 12, CHUNK_HEAD_SIZE = 8, INDEX_ENTRY_SIZE = 16 };

static inline uint64_t padded(uint32_t size)
{
    return (uint64_t)size + size % 2;
}

/* The number of the track whose frame or sound a chunk is, or -1. */
int track_of(const uint8_t *tag);

/* The body of the first chunk of the header with this tag from *AT on, which then moves past it; or
 * 0. Lists are entered. */
uint64_t find_chunk(struct window *window, uint64_t *at, const char *tag, uint32_t *size);

/* riff_mend.c */
bool mend_wav(struct mending *mending, struct error *err);
bool mend_avi(struct mending *mending, struct error *err);
