#include "media/window.h"

static const struct {
    const char *name, *extension;
    const char *extensions; /* on a card, three letters each */
    enum verdict (*measure)(struct window *window, uint64_t *length);
} formats[MEDIA_FORMATS] = {
    [MEDIA_NONE] = {NULL, "bin", "", NULL},
    [MEDIA_JPEG] = {"JPEG", "jpg", "JPGJPETHM", measure_jpeg},
    [MEDIA_PNG] = {"PNG", "png", "PNG", measure_png},
    [MEDIA_TIFF] = {"TIFF", "tif", "TIF", measure_tiff},
    [MEDIA_WAV] = {"WAV", "wav", "WAV", measure_riff},
    [MEDIA_AVI] = {"AVI", "avi", "AVI", measure_riff},
    [MEDIA_QUICKTIME] = {"QuickTime", "mov", "MOVMP4", measure_quicktime},
    [MEDIA_MXF] = {"MXF", "mxf", "MXF", measure_mxf},
};

static bool has(const uint8_t *at, const char *text, size_t size)
{
    return memcmp(at, text, size) == 0;
}

enum media_format media_recognise(const uint8_t head[MEDIA_HEAD_SIZE])
{
    static const char first_atoms[] = "ftypmoovmdatwidepnot";
    if (has(head, "\xFF\xD8\xFF", 3) && head[3] >= 0xC0)
        return MEDIA_JPEG;
    if (has(head, "\x89PNG\r\n\x1A\n", 8))
        return MEDIA_PNG;
    if (has(head, "II*\0", 4) || has(head, "MM\0*", 4))
        return MEDIA_TIFF;
    if (has(head, "RIFF", 4))
        return has(head + 8, "WAVE", 4)   ? MEDIA_WAV
               : has(head + 8, "AVI ", 4) ? MEDIA_AVI
                                          : MEDIA_NONE;
    if (has(head, "\x06\x0E\x2B\x34\x02\x05\x01\x01\x0D\x01\x02\x01\x01\x02", 14))
        return MEDIA_MXF;
    for (const char *atom = first_atoms; *atom; atom += 4)
        if (has(head + 4, atom, 4))
            return MEDIA_QUICKTIME;
    return MEDIA_NONE;
}

enum media_format media_of_extension(const uint8_t extension[3])
{
    for (enum media_format format = 0; format < MEDIA_FORMATS; format++)
        for (const char *known = formats[format].extensions; *known; known += 3)
            if (has(extension, known, 3))
                return format;
    return MEDIA_NONE;
}

const char *media_name(enum media_format format)
{
    return formats[format].name;
}

const char *media_extension(enum media_format format)
{
    return formats[format].extension;
}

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

const uint8_t *window_next(struct window *window, uint64_t offset, size_t *size)
{
    *size = offset < window->source->size ? MIN(WINDOW_SIZE, window->source->size - offset) : 0;
    return *size ? window_peek(window, offset, *size) : NULL;
}

bool media_measure(const struct content *source, struct measurement *measurement, struct error *err)
{
    struct window window = {.source = source, .err = err};
    const uint8_t *head = window_peek(&window, 0, MEDIA_HEAD_SIZE);
    *measurement = (struct measurement){.format = head ? media_recognise(head) : MEDIA_NONE};
    if (measurement->format != MEDIA_NONE)
        measurement->verdict = formats[measurement->format].measure(&window, &measurement->length);
    measurement->effort = window.effort;
    return !window.failed;
}
