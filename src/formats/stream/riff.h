/* RIFF, the structure of both WAV and AVI.
 *
 * A chunk is a tag, a size and a body, and is padded to an even length. The body of a list, tagged
 * "LIST", is another tag for its kind and then further chunks. The whole file is such a list,
 * tagged "RIFF". A WAV has its samples in one chunk. An AVI has a chunk for each frame and for each
 * stretch of sound, whose tag begins with the number of its track, and then an index of those.
 *
 * riff.c walks the chunks and reads AVI, and riff_mend.c closes an AVI that its recorder never did.
 * wav.h has what is particular to WAV. */
#pragma once

#include "base/bounds.h"
#include "formats/stream/stream.h"

enum { CHUNK_BODY_SIZE = 4, CHUNK_HEAD_SIZE = 8, RIFF_KIND = 8, RIFF_HEAD_SIZE = 12 };

/* An entry of an AVI's index begins with its chunk's tag. */
enum { INDEX_FLAGS = 4, INDEX_OFFSET = 8, INDEX_BODY_SIZE = 12, INDEX_ENTRY_SIZE = 16 };

enum { NO_TRACK = -1 };

/* A copy's header is held in memory, so a file with a longer one is not mended. */
enum { LONGEST_HEADER = MAX_TEXT_BYTES };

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

/* Moves `found->length` through the RIFF chunk that starts there and declares SIZE. True if its
 * chunks hold to its end, and some of them are media. SAMPLES_SIZE, unless it is 0, stands in for
 * the size that the chunk of samples declares. */
bool riff_walk(struct window *window, uint64_t size, uint64_t samples_size,
               struct measurement *found);

/* riff_mend.c */

bool riff_add_chunk_head(byte_list *out, const char *tag, size_t size, struct error *err);

/* Corrects the size of the chunk whose body lies at the offset BODY in the copy's head. */
void riff_set_chunk_size(struct mending *mending, uint64_t body, uint64_t size);

/* Keeps the media from FROM up to TO, and makes what lies before them the head, to be corrected. */
bool riff_begin_copy(struct mending *mending, uint64_t from, uint64_t to, struct error *err);

/* Begins the tail with a byte of padding, if the media are of an odd length. */
bool riff_pad_media(struct mending *mending, struct error *err);

/* Adds the comment that tells the method, and gives the file its size as far as 32 bits allow. */
bool riff_finish_copy(struct mending *mending, struct error *err);

/* The size of the body of the copy's RIFF chunk. */
uint64_t riff_size_of_copy(const struct mending *mending);

/* AVI's `mend` hook. */
bool riff_mend_avi(struct mending *mending, struct error *err);
