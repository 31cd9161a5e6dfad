#include "formats/format.h"

#include "formats/window.h"

/* Each names a struct format. Those with weak signatures come last. */
#define FORMATS(X)                                                                                 \
    X(jpeg_format)                                                                                 \
    X(png_format)                                                                                  \
    X(tiff_format)                                                                                 \
    X(wav_format)                                                                                  \
    X(avi_format)                                                                                  \
    X(mxf_format)                                                                                  \
    X(quicktime_format)

#define DECLARE(name) extern const struct format name;
#define LIST(name) &(name),
FORMATS(DECLARE)

static const struct format *const formats[MAX_FORMATS] = {FORMATS(LIST) NULL};

const struct format *format_at(size_t index)
{
    return formats[index];
}

const struct format *format_recognise(const uint8_t head[FORMAT_HEAD_SIZE])
{
    for (size_t i = 0; formats[i]; i++)
        if (formats[i]->recognise(head))
            return formats[i];
    return NULL;
}

const struct format *format_of_extension(const uint8_t extension[3])
{
    for (size_t i = 0; formats[i]; i++)
        for (const char *known = formats[i]->extensions; *known; known += 3)
            if (starts_with(extension, known, 3))
                return formats[i];
    return NULL;
}

bool format_measure(const struct content *source, struct measurement *measurement,
                    struct error *err)
{
    struct window window = {.source = source, .err = err};
    const uint8_t *head = window_peek(&window, 0, FORMAT_HEAD_SIZE);
    const struct format *format = head ? format_recognise(head) : NULL;
    *measurement = (struct measurement){.format = format};
    if (format)
        measurement->verdict = format->measure(&window, &measurement->length);
    if (format && format->validate && measurement->verdict != VERDICT_INVALID)
        measurement->verdict = format->validate(&window);
    measurement->effort = window.effort;
    return !window.failed;
}

bool format_has_unchecked_unit(const struct format *format, const struct content *source,
                               uint32_t unit_bytes, bool *yes, struct error *err)
{
    struct window window = {.source = source, .err = err};
    *yes = format->has_unchecked_unit && format->has_unchecked_unit(&window, unit_bytes);
    return !window.failed;
}
