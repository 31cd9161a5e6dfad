/* WebP (RFC 9649). It is a RIFF file with one chunk of lossy or lossless pixels, or else with an
 * extended header and then chunks for transparency, frames and metadata. The pixels are not
 * decoded, so a file is at best plausible. */
#include "formats/exif.h"
#include "formats/still_map.h"
#include "formats/stream/riff.h"

/* A frame of an animation is a chunk that holds further chunks, after so many bytes of its own. */
enum { FRAME_HEAD_SIZE = 16 };

enum { LOSSY_START_CODE = 3, MOST_CHUNKS = 1 << 20 };

static bool is_webp(const uint8_t *head)
{
    return tag_is(head, "RIFF") && tag_is(head + RIFF_KIND, "WEBP") &&
           tag_in(head + RIFF_HEAD_SIZE, STRINGS("VP8 ", "VP8L", "VP8X"));
}

/* Whether the chunk at AT begins as pixels must, if it is one of pixels. */
static bool has_its_signature(struct window *window, uint64_t at)
{
    uint64_t body = at + CHUNK_HEAD_SIZE;
    if (window_has(window, at, "VP8 "))
        return window_has(window, body + LOSSY_START_CODE, "\x9D\x01\x2A");
    return !window_has(window, at, "VP8L") || window_has(window, body, "\x2F");
}

static uint64_t declared_end(struct window *window)
{
    const uint8_t *head = window_peek(window, 0, CHUNK_HEAD_SIZE);
    return head ? CHUNK_HEAD_SIZE + (uint64_t)get_le32(head + CHUNK_BODY_SIZE) : 0;
}

static enum verdict measure_webp(struct window *window, struct measurement *found)
{
    uint64_t end = declared_end(window);
    bool has_pixels = false;
    found->length = RIFF_HEAD_SIZE;

    for (size_t i = 0; i < MOST_CHUNKS && found->length + CHUNK_HEAD_SIZE <= end; i++) {
        const uint8_t *chunk = window_peek(window, found->length, CHUNK_HEAD_SIZE);
        if (!chunk || !is_tag(chunk))
            return VERDICT_INVALID;

        bool is_pixels = tag_in(chunk, STRINGS("VP8 ", "VP8L"));
        uint64_t size = tag_is(chunk, "ANMF") ? FRAME_HEAD_SIZE : get_le32(chunk + CHUNK_BODY_SIZE);
        uint64_t body = found->length + CHUNK_HEAD_SIZE;
        if (body + size > MIN(end, window->source->size) ||
            !has_its_signature(window, found->length))
            return VERDICT_INVALID;

        /* A chunk that follows pixels shows that they were of the declared length. */
        found->end_is_marked = has_pixels;
        has_pixels = has_pixels || is_pixels;
        found->length = MIN(body + riff_padded(size), window->source->size);
    }

    /* Some writers leave out the last byte of padding, or do not count it. */
    if (!has_pixels || found->length + CHUNK_HEAD_SIZE <= end)
        return VERDICT_INVALID;
    found->length = MIN(end, window->source->size);
    return VERDICT_PLAUSIBLE;
}

static void read_time(struct window *window, struct tm *wall)
{
    enum { EXIF_NAME_SIZE = 6 };
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size;
    uint64_t exif = riff_find_chunk(window, &at, "EXIF", &size);
    if (!exif)
        return;

    /* Some writers keep the name that Exif has in a JPEG. */
    exif_read_time(window, window_has(window, exif, "Exif") ? exif + EXIF_NAME_SIZE : exif, wall);
}

/* Lossy pixels that follow a long chunk may lie in another fragment, and are then not found. */
void webp_map(struct window *window, struct still_map *map)
{
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size;
    uint64_t pixels = riff_find_chunk(window, &at, "VP8 ", &size);
    map->length = declared_end(window);
    map->heads = HEADS_OF_RIFF;
    map->first_head = RIFF_HEAD_SIZE;
    if (pixels)
        still_map_add(window, map,
                      (struct region){.start = pixels, .end = pixels + size, .coding = CODING_VP8});
}

/* Browsers show WebP, and the report shows the file itself where a preview is left empty. */
static bool leave_to_browser(const struct content *content, byte_list *picture, struct error *err)
{
    (void)content;
    (void)picture;
    (void)err;
    return true;
}

/* No name promises it, since an 8.3 name does not tell WEBP from WEBM. */
const struct format webp_format = {
    .name = "WebP",
    .extension = "webp",
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_webp,
    .measure = measure_webp,
    .read_time = read_time,
    .preview = leave_to_browser,
    .preview_type = "webp",
};
