/* How the parsers of file formats read.
 *
 * A window is a small buffer that slides over some content. A parser asks for bytes by their offset
 * and gets a pointer into the buffer, which is valid only until the next call on that window.
 *
 * A parser gets NULL both beyond the content's end and after the host has failed, and treats the
 * two alike: the bytes are not there. The window remembers a failure, and whoever made the window
 * looks at `failed` when the parser has returned. So parsers need no error handling of their own.
 */
#pragma once

#include "base/bytes.h"
#include "formats/format.h"

enum { WINDOW_SIZE = 16384 };

/* To make one, set the two required members and leave the rest zero. */
struct window {
    const struct content *source; /* Required. It may go on beyond the file's real end. */
    struct error *err;            /* Required. It gets the cause of a failure. */

    bool failed;     /* The host has failed, which says nothing about the file. */
    uint64_t effort; /* How many bytes have been read from the source. */

    /* The buffer holds `size` bytes from the offset `start`. */
    uint64_t start;
    size_t size;
    uint8_t bytes[WINDOW_SIZE];
};

/* Exactly SIZE bytes from OFFSET on, or NULL. SIZE must not exceed WINDOW_SIZE. */
const uint8_t *window_peek(struct window *window, uint64_t offset, size_t size);

/* As many bytes from OFFSET on as there are and as fit, or NULL if none. *SIZE gets their count. */
const uint8_t *window_next(struct window *window, uint64_t offset, size_t *size);

/* The same, but only bytes before the offset END. */
const uint8_t *window_until(struct window *window, uint64_t offset, uint64_t end, size_t *size);

/* Whether TEXT, without its NUL, lies at OFFSET. */
bool window_has(struct window *window, uint64_t offset, const char *text);

/* For a parser that has run out of memory. Returns false. */
static inline bool window_fail(struct window *window)
{
    window->failed = true;
    return fail(window->err, ENOMEM, "out of memory");
}

static inline bool starts_with(const uint8_t *bytes, const char *signature, size_t size)
{
    return memcmp(bytes, signature, size) == 0;
}

/* A tag is four printable characters that name a chunk, as in RIFF, PNG and QuickTime. */
enum { TAG_SIZE = 4 };

bool is_tag(const uint8_t *bytes);

static inline bool tag_is(const uint8_t *bytes, const char *tag)
{
    return starts_with(bytes, tag, TAG_SIZE);
}

/* Whether BYTES begin with one of the tags in a list that STRINGS has made. */
static inline bool tag_in(const uint8_t *bytes, const char *const *tags)
{
    for (; *tags; tags++)
        if (tag_is(bytes, *tags))
            return true;
    return false;
}

/* One row of a table that tells a more exact extension by some text in the file. */
struct extension_sign {
    const char *text;
    const char *extension;
};
