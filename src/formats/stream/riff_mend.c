/* Closing a WAV or an AVI as its recorder would have: lengths in the header, and an index. */
#include "base/bounds.h"
#include "formats/mending.h"
#include "formats/stream/riff.h"

#include <stdio.h>

enum {
    WAVE_FRAME_SIZE = 12,
    MAIN_FLAGS = 12,
    MAIN_FRAMES = 16,
    TRACK_LENGTH = 32,
    TRACK_SAMPLE_SIZE = 44
};
enum { HAS_INDEX = 0x10, IS_KEY_FRAME = 0x10 };

static bool add_chunk_head(byte_list *out, const char *tag, size_t size, struct error *err)
{
    uint8_t head[CHUNK_HEAD_SIZE];
    memcpy(head, tag, 4);
    put_le32(head + 4, (uint32_t)size);
    return bytes_append(out, head, sizeof head, err);
}

/* The source's bytes up to the media become the head, to be corrected. */
static bool copy_head(struct mending *mending, uint64_t from, uint64_t to, struct error *err)
{
    mending->from = from;
    mending->to = to;
    mending->original = 1;
    if (!vec_reserve(&mending->head, from, err))
        return false;
    mending->head.count = from;
    return content_read(mending->source, 0, from, mending->head.items, NULL, err) &&
           bytes_append(&mending->tail, "", to % 2, err);
}

static bool finish(struct mending *mending, struct error *err)
{
    char comment[256] = "";
    size_t size = padded(
        (uint32_t)snprintf(comment, sizeof comment, MENDED_NOTICE "%s.", mending->method) + 1);
    if (!add_chunk_head(&mending->tail, "LIST", 4 + CHUNK_HEAD_SIZE + size, err) ||
        !bytes_append(&mending->tail, "INFO", 4, err) ||
        !add_chunk_head(&mending->tail, "ICMT", size, err) ||
        !bytes_append(&mending->tail, comment, size, err))
        return false;
    put_le32(mending->head.items + 4,
             (uint32_t)MIN(mending->to + mending->tail.count - CHUNK_HEAD_SIZE, UINT32_MAX));
    return true;
}

bool mend_wav(struct mending *mending, struct error *err)
{
    struct window window = {.source = mending->source, .err = err};
    uint64_t at = RIFF_HEAD_SIZE, held = mending->source->size;
    uint32_t size;
    uint64_t format = find_chunk(&window, &at, "fmt ", &size),
             start = find_chunk(&window, &at, "data", &size);
    const uint8_t *frame_size =
        format && start ? window_peek(&window, format + WAVE_FRAME_SIZE, 2) : NULL;
    /* What follows samples of the right length is a list of tags, or a little padding. */
    bool is_closed = size && at <= held && held - at < 4 * KIB && window_has(&window, 0, "RIFF");
    if (!frame_size || is_closed || start >= held || start > MAX_TEXT_BYTES)
        return !window.failed;
    uint64_t samples = held - start - (held - start) % MAX(get_le16(frame_size), 1);
    if (!copy_head(mending, start, start + samples, err))
        return false;
    put_le32(mending->head.items + start - 4, (uint32_t)samples);
    mending->method = "the header has been given the lengths";
    return finish(mending, err);
}

struct film {
    uint64_t movie, end; /* the tag of the list of frames, and the last whole chunk's end */
    uint32_t chunks[MOST_TRACKS]; /* by track */
    uint64_t bytes[MOST_TRACKS];
    byte_list index;
    bool has_index;
};

static void film_free(struct film *film)
{
    free(film->index.items);
}

/* Cameras store every frame whole. For other codecs a wrong flag only makes seeking rough. */
static bool index_frames(struct window *window, struct film *film)
{
    const uint8_t *chunk;
    for (uint64_t at = film->movie + 4;
         (chunk = window_peek(window, at, CHUNK_HEAD_SIZE)) && is_tag(chunk);) {
        uint8_t entry[INDEX_ENTRY_SIZE];
        uint32_t size = tag_in(chunk, "LIST") ? 4 : get_le32(chunk + 4);
        int track = track_of(chunk);
        film->has_index =
            tag_in(chunk, "idx1") && at + CHUNK_HEAD_SIZE + size <= window->source->size;
        if (tag_in(chunk, "idx1") || at + CHUNK_HEAD_SIZE + size > window->source->size)
            break;
        memcpy(entry, chunk, 4);
        put_le32(entry + 4, IS_KEY_FRAME);
        put_le32(entry + 8, (uint32_t)(at - film->movie));
        put_le32(entry + 12, size);
        if (track >= 0 && track < MOST_TRACKS) {
            film->chunks[track]++;
            film->bytes[track] += size;
            film->end = at + CHUNK_HEAD_SIZE + size;
            if (!bytes_append(&film->index, entry, sizeof entry, window->err))
                return window_fail(window);
        }
        at += CHUNK_HEAD_SIZE + padded(size);
    }
    return !window->failed;
}

static void count_in_header(struct window *window, const struct film *film, uint8_t *head)
{
    uint64_t at = RIFF_HEAD_SIZE, header;
    uint32_t size;
    uint64_t main = find_chunk(window, &at, "avih", &size);
    for (size_t track = 0;
         main && track < MOST_TRACKS && (header = find_chunk(window, &at, "strh", &size)) &&
         header + TRACK_SAMPLE_SIZE + 4 <= film->movie;
         track++) {
        uint32_t sample_size =
            tag_in(head + header, "auds") ? get_le32(head + header + TRACK_SAMPLE_SIZE) : 0;
        put_le32(head + header + TRACK_LENGTH,
                 sample_size ? (uint32_t)(film->bytes[track] / sample_size) : film->chunks[track]);
        if (tag_in(head + header, "vids"))
            put_le32(head + main + MAIN_FRAMES, film->chunks[track]);
        head[main + MAIN_FLAGS] |= HAS_INDEX;
    }
}

bool mend_avi(struct mending *mending, struct error *err)
{
    struct window window = {.source = mending->source, .err = err};
    AUTO(film_free) struct film film = {0};
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size;
    do
        film.movie = find_chunk(&window, &at, "LIST", &size);
    while (film.movie && !window_has(&window, film.movie, "movi"));
    if (film.movie && !index_frames(&window, &film))
        return false;
    if (!film.index.count || film.has_index || film.movie > MAX_TEXT_BYTES)
        return !window.failed;
    if (!copy_head(mending, film.movie + 4, film.end, err))
        return false;
    count_in_header(&window, &film, mending->head.items);
    put_le32(mending->head.items + film.movie - 4,
             (uint32_t)(film.end + film.end % 2 - film.movie));
    mending->method = "the header has been given the lengths, and the frames an index";
    return !window.failed && add_chunk_head(&mending->tail, "idx1", film.index.count, err) &&
           bytes_append(&mending->tail, film.index.items, film.index.count, err) &&
           finish(mending, err);
}
