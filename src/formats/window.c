#include "formats/window.h"

const uint8_t *window_peek(struct window *window, uint64_t offset, size_t size)
{
    const struct content *source = window->source;
    if (window->failed || offset > source->size || size > source->size - offset)
        return NULL;
    if (offset < window->start || offset + size > window->start + window->size) {
        window->start = offset;
        window->size = MIN(MAX(size, 2 * (size_t)SECTOR_SIZE), source->size - offset);
        window->effort += window->size;
        window->failed =
            !content_read(source, offset, window->size, window->bytes, NULL, window->err);
    }
    return window->failed ? NULL : window->bytes + (offset - window->start);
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

bool is_tag(const uint8_t *tag)
{
    for (size_t i = 0; i < 4; i++)
        if (tag[i] < ' ' || tag[i] > '~')
            return false;
    return true;
}

bool tag_in(const uint8_t *tag, const char *tags)
{
    for (; *tags; tags += 4)
        if (memcmp(tag, tags, 4) == 0)
            return true;
    return false;
}
