#include "formats/window.h"

/* A parser usually wants the bytes that follow next, so at least so many are read at a time. */
enum { LEAST_READ = 2 * SECTOR_SIZE };

const uint8_t *window_peek(struct window *window, uint64_t offset, size_t size)
{
    const struct content *source = window->source;
    if (window->failed || offset > source->size || size > source->size - offset)
        return NULL;

    bool is_buffered = offset >= window->start && offset + size <= window->start + window->size;
    if (!is_buffered) {
        window->start = offset;
        window->size = MIN(MAX(size, LEAST_READ), source->size - offset);
        window->effort += window->size;
        if (!content_read(source, offset, window->size, window->bytes, NULL, window->err)) {
            window->failed = true;
            return NULL;
        }
    }
    return window->bytes + (offset - window->start);
}

const uint8_t *window_until(struct window *window, uint64_t offset, uint64_t end, size_t *size)
{
    end = MIN(end, window->source->size);
    *size = offset < end ? MIN(WINDOW_SIZE, end - offset) : 0;
    return *size ? window_peek(window, offset, *size) : NULL;
}

const uint8_t *window_next(struct window *window, uint64_t offset, size_t *size)
{
    return window_until(window, offset, UINT64_MAX, size);
}

bool window_has(struct window *window, uint64_t offset, const char *text)
{
    const uint8_t *bytes = window_peek(window, offset, strlen(text));
    return bytes && starts_with(bytes, text, strlen(text));
}

bool is_tag(const uint8_t *bytes)
{
    for (size_t i = 0; i < TAG_SIZE; i++)
        if (bytes[i] < ' ' || bytes[i] > '~')
            return false;
    return true;
}
