/* RIFF, the structure of both WAV and AVI.
 *
 * A chunk is a tag, a size and a body, and is padded to an even length. The body of a list, tagged
 * "LIST", is another tag for its kind and then further chunks. The whole file is such a list,
 * tagged "RIFF". A WAV has its samples in one chunk. An AVI has a chunk for each frame and for each
 * stretch of sound, whose tag begins with the number of its track, and then an index of those.
 *
 * riff.c reads both file formats, and riff_mend.c closes files that their recorder never did. */
#pragma once

#include "formats/stream/stream.h"

enum { CHUNK_BODY_SIZE = 4, CHUNK_HEAD_SIZE = 8, RIFF_KIND = 8, RIFF_HEAD_SIZE = 12 };

/* An entry of an AVI's index begins with its chunk's tag. */
enum { INDEX_FLAGS = 4, INDEX_OFFSET = 8, INDEX_BODY_SIZE = 12, INDEX_ENTRY_SIZE = 16 };

enum { NO_TRACK = -1 };

static inline uint64_t riff_padded(uint64_t size)
{
    return size + size % 2;
}

/* How much of a chunk's body a walk steps over. Of a list that is only its kind, so that the walk
 * enters the list and sees each chunk in it. */
static inline uint32_t riff_body_size(const uint8_t *chunk)
{
    return tag_is(chunk, "LIST") ? TAG_SIZE : get_le32(chunk + CHUNK_BODY_SIZE);
}

/* The number of the track that a chunk with this tag belongs to, or NO_TRACK. */
int riff_track_of(const uint8_t *tag);

/* Finds the next chunk with this tag from *AT on, among those before the first frame. Gives the
 * offset of its body, or 0. *AT moves past the last chunk seen, and *SIZE gets its riff_body_size.
 */
uint64_t riff_find_chunk(struct window *window, uint64_t *at, const char *tag, uint32_t *size);

/* Whether the file is an RF64 or a BW64, which are WAVs whose sizes have 64 bits. */
bool riff_is_rf64(struct window *window);

/* Whether a WAV's header has been given its sizes, and all its samples are there. */
bool riff_wav_is_closed(struct window *window);

/* riff_mend.c: the formats' `mend` hooks. */
bool riff_mend_wav(struct mending *mending, struct error *err);
bool riff_mend_avi(struct mending *mending, struct error *err);
