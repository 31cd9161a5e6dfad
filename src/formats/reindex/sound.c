#include "formats/reindex/sound.h"

#include "base/text.h"

#include <math.h>

enum { PLAIN_BLOCK = 2048, FEWEST_VALUES = 16, MOST_CHANNELS = 64 };

struct plain_format plain_format_of(const struct codec_settings *settings)
{
    /* A name such as pcm_s24le gives the kind of number, its bits, and the order of its bytes. */
    const char *kind = settings->name + strlen("pcm_");
    if (strncmp(settings->name, "pcm_", strlen("pcm_")) != 0 || !*kind ||
        settings->channels > MOST_CHANNELS || !settings->channels)
        return (struct plain_format){0};

    char *order;
    unsigned width = (unsigned)MIN(strtoul(kind + 1, &order, 10) / 8, sizeof(uint32_t));
    return (struct plain_format){.width = width,
                                 .frame_bytes = width * settings->channels,
                                 .is_big_endian = *order == 'b',
                                 .is_float = *kind == 'f',
                                 .is_unsigned = *kind == 'u'};
}

/* From -0.5 to 0.5. A float that no recorder would write is NAN. */
static float value_at(struct plain_format format, const uint8_t *bytes)
{
    uint32_t bits = 0;
    for (unsigned i = 0; i < format.width; i++)
        bits |= (uint32_t)bytes[format.is_big_endian ? i : format.width - 1 - i] << (24 - 8 * i);
    if (!format.is_float)
        return (float)(int32_t)(format.is_unsigned ? bits ^ 0x80000000 : bits) / 0x1p32F;

    float value;
    memcpy(&value, &bits, sizeof value);
    return fabsf(value) <= 4 ? value / 2 : NAN;
}

float plain_roughness(struct window *window, struct plain_format format, uint64_t start,
                      uint64_t end)
{
    size_t size = MIN(end - start, PLAIN_BLOCK);
    const uint8_t *bytes = window_peek(window, start, size);
    if (!bytes)
        return 1;

    float sum = 0;
    unsigned count = 0;
    for (size_t at = format.frame_bytes; at + format.width <= size; at += format.width, count++) {
        float step =
            value_at(format, bytes + at) - value_at(format, bytes + at - format.frame_bytes);
        sum += isnan(step) ? 1 : fabsf(step);
    }
    return count < FEWEST_VALUES ? 0 : sum / (float)count;
}

static uint64_t find_block(struct window *window, struct plain_format format, uint64_t start,
                           uint64_t end, bool wants_rough)
{
    uint64_t block = (uint64_t)SMOOTHNESS_BLOCK / format.frame_bytes * format.frame_bytes;
    for (uint64_t at = start; at < end; at += block) {
        bool is_rough = plain_roughness(window, format, at, MIN(at + block, end)) > ROUGHEST_SOUND;
        if (is_rough == wants_rough)
            return at;
    }
    return end;
}

uint64_t plain_smooth_end(struct window *window, struct plain_format format, uint64_t start,
                          uint64_t end)
{
    return find_block(window, format, start, end, true);
}

uint64_t plain_rough_end(struct window *window, struct plain_format format, uint64_t start,
                         uint64_t end)
{
    return find_block(window, format, start, end, false);
}

bool aac_reader_open(struct aac_reader *reader, struct codec *codec,
                     const struct codec_settings *settings, struct error *err)
{
    bool is_open = false;
    if (equal(settings->name, "aac") && !codec_open_decoder(codec, settings, &is_open, err))
        return false;
    *reader = (struct aac_reader){.codec = is_open ? codec : NULL, .channels = settings->channels};
    return true;
}

/* A frame's first three bits name its first element, and the next four number that. */
static bool may_start_frame(const struct aac_reader *reader, const uint8_t *head, bool is_expected)
{
    enum { SINGLE_CHANNEL = 0, CHANNEL_PAIR = 1, DATA = 4, FILL = 6 };
    unsigned element = head[0] >> 5;
    unsigned usual = reader->channels == 2 ? CHANNEL_PAIR : SINGLE_CHANNEL;
    if (!get_be32(head))
        return false;
    if (is_expected)
        return element == usual || element == DATA || element == FILL;
    return head[0] >> 1 == usual << 4 ||
           (reader->last_size && head[0] >> 1 == reader->last_start >> 1);
}

struct sound_frame aac_frame_at(struct aac_reader *reader, struct window *window, uint64_t start,
                                uint64_t end, bool is_expected)
{
    /* Small numbers in telemetry can decode as a frame of silence, which is shorter than this. */
    enum { SHORTEST_SURE_FRAME = 16 };
    struct sound_frame frame = {0};
    const uint8_t *head = window_peek(window, start, sizeof(uint32_t));
    if (!head || start >= end || !may_start_frame(reader, head, is_expected))
        return frame;

    /* Some encoders exceed the standard's limit a little. */
    size_t size = MIN(MIN(end - start, WINDOW_SIZE), MOST_AAC_BYTES * (reader->channels + 1));
    const uint8_t *bytes = window_peek(window, start, size);
    if (!bytes)
        return frame;
    if (!codec_measure_sound(reader->codec, bytes, size, &frame, window->err)) {
        window->failed = true;
        return (struct sound_frame){0};
    }

    bool is_doubtful = frame.size < SHORTEST_SURE_FRAME && reader->last_size >= SHORTEST_SURE_FRAME;
    if (!frame.size || !frame.duration || (is_doubtful && !is_expected))
        return (struct sound_frame){0};
    reader->last_start = bytes[0];
    reader->last_size = frame.size;
    return frame;
}
