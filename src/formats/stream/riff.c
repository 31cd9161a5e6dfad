/* RIFF, which holds both WAV and AVI. */
#include "formats/window.h"

/* Lists are entered, not skipped, so that every frame of a film is a checkpoint. */
static bool walk_riff(struct window *window, uint64_t end, uint64_t *length)
{
    bool has_media = false;
    for (*length += 12; *length + 8 <= end;) {
        const uint8_t *chunk = window_peek(window, *length, 8);
        if (!chunk || !is_tag(chunk))
            return false;
        uint64_t size = tag_in(chunk, "LIST") ? 4 : get_le32(chunk + 4);
        has_media |= tag_in(chunk, "dataLIST");
        if (*length + 8 + size > MIN(end, window->source->size))
            return false;
        *length += 8 + size + size % 2;
    }
    *length = end;
    return has_media && end <= window->source->size;
}

/* An AVI above a gigabyte goes on in further RIFF chunks. */
static enum verdict measure_riff(struct window *window, uint64_t *length)
{
    const uint8_t *head = window_peek(window, 0, 12);
    do {
        if (!head || !walk_riff(window, *length + 8 + MAX(get_le32(head + 4), 4), length))
            return VERDICT_INVALID;
        head = window_peek(window, *length, 12);
    } while (head && tag_in(head, "RIFF") && tag_in(head + 8, "AVIX"));
    return VERDICT_PLAUSIBLE;
}

static bool is_wav(const uint8_t *head)
{
    return tag_in(head, "RIFF") && tag_in(head + 8, "WAVE");
}

static bool is_avi(const uint8_t *head)
{
    return tag_in(head, "RIFF") && tag_in(head + 8, "AVI ");
}

const struct format wav_format = {"WAV",           "wav",  "WAV",
                                  SCRUTINY_HEADER, is_wav, .measure = measure_riff};
const struct format avi_format = {"AVI",           "avi",  "AVI",
                                  SCRUTINY_FRAMES, is_avi, .measure = measure_riff};
