/* The table of file formats, and the calls that go through it. */
#include "formats/format.h"

#include "formats/continuation.h"
#include "formats/window.h"

/* Each names a struct format. The first that recognises a file wins, so those with weak signatures
 * come last. */
// clang-format off
#define FORMATS(X) \
    X(heif_format) X(avif_format) X(cr3_format) \
    X(jpeg_format) X(png_format) X(tiff_format) X(wav_format) X(avi_format) \
    X(mxf_format) X(orf_format) X(raf_format) X(crw_format) X(ogg_format) \
    X(transport_format) X(rw2_format) X(webp_format) X(flac_format) X(asf_format) \
    X(zip_format) X(pdf_format) X(gif_format) X(midi_format) X(mpeg_format) \
    X(bmp_format) X(quicktime_format) X(mp3_format) X(jxl_format)
// clang-format on

#define DECLARE(name) extern const struct format name;
#define LIST(name) &(name),
FORMATS(DECLARE)

static const struct format *const formats[] = {FORMATS(LIST) NULL};
_Static_assert(COUNT_OF(formats) <= MAX_FORMATS, "raise MAX_FORMATS for one more file format");

/* The name of a required member that is missing, or NULL. */
static const char *missing_member(const struct format *format)
{
    if (!format->extension)
        return "extension";
    if (!format->recognise)
        return "recognise";
    if (!format->measure)
        return "measure";
    if (format->preview && !format->preview_type)
        return "preview_type";
    return NULL;
}

bool format_check(const struct format *format, struct error *err)
{
    if (!format->name)
        return fail(err, EINVAL, "a file format has no `name`");

    const char *missing = missing_member(format);
    if (missing)
        return fail(err, EINVAL, "the file format %s has no `%s`", format->name, missing);

    struct continuation complete;
    return !format->continuation || continuation_with_defaults(format, &complete, err);
}

const struct format *format_at(size_t index)
{
    return formats[index];
}

const struct format *format_recognise(const uint8_t head[FORMAT_HEAD_SIZE])
{
    for (size_t i = 0; formats[i]; i++)
        if (formats[i]->recognise && formats[i]->recognise(head))
            return formats[i];
    return NULL;
}

bool format_recognise_content(const struct content *source, const struct format **format,
                              struct error *err)
{
    uint8_t head[FORMAT_HEAD_SIZE];
    *format = NULL;
    if (source->size < sizeof head)
        return true;
    if (!content_read(source, 0, sizeof head, head, NULL, err))
        return false;

    *format = format_recognise(head);
    return true;
}

/* Whether an 8.3 name would keep EXTENSION as STORED: "HEIC" as "HEI", and "ts" as "TS ". */
static bool shortens_to(const char *extension, const uint8_t stored[SHORT_EXTENSION_SIZE])
{
    size_t length = strlen(extension);
    for (size_t i = 0; i < SHORT_EXTENSION_SIZE; i++) {
        int letter = i < length ? extension[i] : ' ';
        if (letter >= 'a' && letter <= 'z')
            letter += 'A' - 'a';
        if (stored[i] != letter)
            return false;
    }
    return true;
}

bool format_has_extension(const struct format *format,
                          const uint8_t extension[SHORT_EXTENSION_SIZE])
{
    for (size_t i = 0; format->extensions && format->extensions[i]; i++)
        if (shortens_to(format->extensions[i], extension))
            return true;
    return false;
}

const struct format *format_of_extension(const uint8_t extension[SHORT_EXTENSION_SIZE])
{
    for (size_t i = 0; formats[i]; i++)
        if (format_has_extension(formats[i], extension))
            return formats[i];
    return NULL;
}

bool format_measure(const struct content *source, struct measurement *found, struct error *err)
{
    struct window window = {.source = source, .err = err};
    size_t head_size = MIN(source->size, SECTOR_SIZE);
    *found = (struct measurement){.verdict = VERDICT_UNKNOWN};
    if (head_size < FORMAT_HEAD_SIZE)
        return true;

    const uint8_t *head = window_peek(&window, 0, head_size);
    const struct format *format = head ? format_recognise(head) : NULL;
    if (!format)
        return !window.failed;
    if (!format_check(format, err))
        return false;

    found->extension = format->extension;
    found->may_be_inner = format_may_be_inner(format, head, head_size);
    found->verdict = format->measure(&window, found);
    if (format->validate && found->verdict == VERDICT_PLAUSIBLE)
        found->verdict = format->validate(&window);

    found->format = found->verdict == VERDICT_UNKNOWN ? NULL : format;
    found->effort = window.effort;
    return !window.failed;
}

bool format_has_unchecked_cell(const struct format *format, const struct content *source,
                               uint32_t cell_bytes, bool *yes, struct error *err)
{
    struct window window = {.source = source, .err = err};
    *yes = format->has_unchecked_cell && format->has_unchecked_cell(&window, cell_bytes);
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
