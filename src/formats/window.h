/* How the format parsers read: through a window that slides over the source. */
#pragma once

#include "base/bytes.h"
#include "formats/format.h"

enum { WINDOW_SIZE = 16384 };

struct window {
    const struct content *source; /* may go on beyond the file's real end */
    struct error *err;
    bool failed; /* the host did, and not the file */
    uint64_t start, effort;
    size_t size;
    uint8_t bytes[WINDOW_SIZE];
};

/* SIZE bytes, valid until the next call. NULL past the end, or after a failure. */
const uint8_t *window_peek(struct window *window, uint64_t offset, size_t size);

/* As much as fits in the window from OFFSET on. */
const uint8_t *window_next(struct window *window, uint64_t offset, size_t *size);

/* The same, but no further than END. */
const uint8_t *window_until(struct window *window, uint64_t offset, uint64_t end, size_t *size);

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

/* Four printable characters, as name a chunk. */
bool is_tag(const uint8_t *tag);

/* TAGS has four characters for each. */
bool tag_in(const uint8_t *tag, const char *tags);
