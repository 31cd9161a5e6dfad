#include "formats/format.h"

#include "formats/window.h"

/* Each names a struct format. Those with weak signatures come last. */
// clang-format off
#define FORMATS(X) \
    X(jpeg_format) X(png_format) X(tiff_format) X(wav_format) X(avi_format) \
    X(mxf_format) X(orf_format) X(raf_format) X(crw_format) X(ogg_format) \
    X(zip_format) X(pdf_format) X(gif_format) X(midi_format) X(mpeg_format) \
    X(bmp_format) X(quicktime_format) X(mp3_format)
// clang-format on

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

bool format_measure(const struct content *source, struct measurement *found, struct error *err)
{
    struct window window = {.source = source, .err = err};
    size_t size = MIN(source->size, SECTOR_SIZE);
    const uint8_t *head = size < FORMAT_HEAD_SIZE ? NULL : window_peek(&window, 0, size);
    const struct format *format = head ? format_recognise(head) : NULL;
    *found = (struct measurement){0};
    if (!format)
        return !window.failed;
    found->extension = format->extension;
    found->may_be_inner = format_may_be_inner(format, head, size);
    found->verdict = format->measure(&window, found);
    if (format->validate && found->verdict == VERDICT_PLAUSIBLE)
        found->verdict = format->validate(&window);
    found->format = found->verdict == VERDICT_UNKNOWN ? NULL : format;
    found->effort = window.effort;
    return !window.failed;
}

bool format_has_unchecked_unit(const struct format *format, const struct content *source,
                               uint32_t unit_bytes, bool *yes, struct error *err)
{
    struct window window = {.source = source, .err = err};
    *yes = format->has_unchecked_unit && format->has_unchecked_unit(&window, unit_bytes);
    return !window.failed;
}

bool format_read_time(const struct format *format, const struct content *source, struct tm *wall,
                      struct error *err)
{
    struct window window = {.source = source, .err = err};
    *wall = (struct tm){0};
    if (format->read_time)
        format->read_time(&window, wall);
    return !window.failed;
}
