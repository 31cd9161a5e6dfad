/* Closing a RIFF file as its recorder would have: with lengths in the header, and for an AVI an
 * index. The copy is the corrected header, the file's own media, and a tail that ends with a
 * comment. */
#include "formats/mending.h"
#include "formats/stream/riff.h"

#include <stdio.h>

/* Offsets in an AVI's main header, and in a track's header. */
enum { MAIN_FLAGS = 12, MAIN_FRAMES = 16 };
enum { TRACK_LENGTH = 32, TRACK_SAMPLE_SIZE = 44, TRACK_READ_SIZE = 48 };

enum { MAIN_HAS_INDEX = 0x10, INDEX_IS_KEY_FRAME = 0x10 };

bool riff_pad_media(struct mending *mending, struct error *err)
{
    const uint8_t padding = 0;
    return bytes_append(&mending->tail, &padding, (mending->to - mending->from) % 2, err);
}

bool riff_add_chunk_head(byte_list *out, const char *tag, size_t size, struct error *err)
{
    uint8_t head[CHUNK_HEAD_SIZE];
    memcpy(head, tag, TAG_SIZE);
    put_le32(head + CHUNK_BODY_SIZE, (uint32_t)size);
    return bytes_append(out, head, sizeof head, err);
}

void riff_set_chunk_size(struct mending *mending, uint64_t body, uint64_t size)
{
    put_le32(mending->head.items + body - CHUNK_HEAD_SIZE + CHUNK_BODY_SIZE,
             (uint32_t)MIN(size, UINT32_MAX));
}

bool riff_begin_copy(struct mending *mending, uint64_t from, uint64_t to, struct error *err)
{
    mending->from = from;
    mending->to = to;
    mending->original = 1;

    if (!vec_reserve(&mending->head, from, err))
        return false;
    mending->head.count = from;
    return content_read(mending->source, 0, from, mending->head.items, NULL, err);
}

uint64_t riff_size_of_copy(const struct mending *mending)
{
    uint64_t media = mending->to - mending->from;
    return mending->head.count + media + mending->tail.count - CHUNK_HEAD_SIZE;
}

bool riff_finish_copy(struct mending *mending, struct error *err)
{
    byte_list *tail = &mending->tail;
    char comment[256] = "";
    int length = snprintf(comment, sizeof comment, MENDED_NOTICE "%s.", mending->method);
    size_t size = riff_padded((uint32_t)length + 1);
    if (!riff_add_chunk_head(tail, "LIST", TAG_SIZE + CHUNK_HEAD_SIZE + size, err) ||
        !bytes_append(tail, "INFO", TAG_SIZE, err) ||
        !riff_add_chunk_head(tail, "ICMT", size, err) || !bytes_append(tail, comment, size, err))
        return false;

    riff_set_chunk_size(mending, CHUNK_HEAD_SIZE, riff_size_of_copy(mending));
    return true;
}

/* What an AVI really holds. */
struct film {
    uint64_t movie; /* The body of the list of frames, from which an index counts its offsets. */
    uint64_t end;   /* Of the last whole chunk of a track. */

    /* How much each track has. */
    uint32_t chunks[MOST_TRACKS];
    uint64_t bytes[MOST_TRACKS];

    byte_list index; /* The body of a new index. */
    bool has_index;  /* It has a whole one of its own. */
};

static void film_free(struct film *film)
{
    free(film->index.items);
}

/* The body of the list of frames, or 0. */
static uint64_t find_movie(struct window *window)
{
    uint64_t at = RIFF_HEAD_SIZE;
    for (;;) {
        uint32_t size;
        uint64_t list = riff_find_chunk(window, &at, "LIST", &size);
        if (!list || window_has(window, list, "movi"))
            return list;
    }
}

/* Every frame is entered as a key frame. Cameras store every frame whole, and for other codecs a
 * wrong flag only makes seeking rough. */
static bool add_index_entry(struct film *film, const uint8_t *chunk, uint64_t at, struct error *err)
{
    uint8_t entry[INDEX_ENTRY_SIZE];
    memcpy(entry, chunk, TAG_SIZE);
    put_le32(entry + INDEX_FLAGS, INDEX_IS_KEY_FRAME);
    put_le32(entry + INDEX_OFFSET, (uint32_t)(at - film->movie));
    put_le32(entry + INDEX_BODY_SIZE, riff_body_size(chunk));
    return bytes_append(&film->index, entry, sizeof entry, err);
}

static bool index_frames(struct window *window, struct film *film)
{
    uint64_t at = film->movie + TAG_SIZE;
    const uint8_t *chunk;
    while ((chunk = window_peek(window, at, CHUNK_HEAD_SIZE)) && is_tag(chunk)) {
        uint32_t size = riff_body_size(chunk);
        uint64_t end = at + CHUNK_HEAD_SIZE + size;
        if (end > window->source->size)
            break;
        if (tag_is(chunk, "idx1")) {
            film->has_index = true;
            break;
        }

        int track = riff_track_of(chunk);
        if (track != NO_TRACK && track < MOST_TRACKS) {
            film->chunks[track]++;
            film->bytes[track] += size;
            film->end = end;
            if (!add_index_entry(film, chunk, at, window->err))
                return window_fail(window);
        }
        at += CHUNK_HEAD_SIZE + riff_padded(size);
    }
    return !window->failed;
}

/* Writes the length of each track into HEAD, which is a copy of the film's first bytes. */
static void set_track_lengths(struct window *window, const struct film *film, uint8_t *head)
{
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size;
    uint64_t main_at = riff_find_chunk(window, &at, "avih", &size);
    if (!main_at)
        return;

    for (size_t track = 0; track < MOST_TRACKS; track++) {
        uint64_t header_at = riff_find_chunk(window, &at, "strh", &size);
        if (!header_at || header_at + TRACK_READ_SIZE > film->movie)
            break;
        uint8_t *header = head + header_at;

        /* Sound with samples of one size is counted in samples, and all else in chunks. */
        uint32_t sample_size = tag_is(header, "auds") ? get_le32(header + TRACK_SAMPLE_SIZE) : 0;
        uint64_t length = sample_size ? film->bytes[track] / sample_size : film->chunks[track];
        put_le32(header + TRACK_LENGTH, (uint32_t)length);

        if (tag_is(header, "vids"))
            put_le32(head + main_at + MAIN_FRAMES, film->chunks[track]);
        head[main_at + MAIN_FLAGS] |= MAIN_HAS_INDEX;
    }
}

bool riff_mend_avi(struct mending *mending, struct error *err)
{
    struct window window = {.source = mending->source, .err = err};
    AUTO(film_free) struct film film = {.movie = find_movie(&window)};
    if (film.movie && !index_frames(&window, &film))
        return false;
    if (!film.index.count || film.has_index || film.movie > LONGEST_HEADER)
        return !window.failed;

    if (!riff_begin_copy(mending, film.movie + TAG_SIZE, film.end, err))
        return false;
    set_track_lengths(&window, &film, mending->head.items);
    riff_set_chunk_size(mending, film.movie, film.end + film.end % 2 - film.movie);
    if (window.failed)
        return false;

    mending->method = "the header has been given the lengths, and the frames an index";
    return riff_pad_media(mending, err) &&
           riff_add_chunk_head(&mending->tail, "idx1", film.index.count, err) &&
           bytes_append(&mending->tail, film.index.items, film.index.count, err) &&
           riff_finish_copy(mending, err);
}
