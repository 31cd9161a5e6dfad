/* Finding the length of an AAC frame.
 *
 * libavcodec does not say how many bytes it took. But a frame that lacks its last byte fails, and
 * one with bytes to spare makes the decoder try another frame. So each try of a length says "too
 * short", "exact" or "too long", and a search finds the end. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

enum fit { FIT_SHORT, FIT_EXACT, FIT_LONG };

struct trial {
    struct worker *worker;
    const uint8_t *bytes;
    size_t too_short;  /* The longest length that has failed. */
    size_t enough;     /* The shortest that has given a frame, or one more than there are bytes. */
    uint32_t duration; /* Of that frame. It is 0 until there is one. */
};

/* With spectral band replication, the decoder may give twice the rate that the track declares. */
static uint32_t duration_of(const struct decoding *decoding, const AVFrame *frame)
{
    if (frame->sample_rate <= 0)
        return 0;
    return (uint32_t)((int64_t)frame->nb_samples * decoding->settings.sample_rate /
                      frame->sample_rate);
}

static enum fit try_length(struct trial *trial, size_t length)
{
    struct worker *worker = trial->worker;
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    struct decoding *decoding = &worker->decoders[MEDIUM_SOUND];
    enum fit fit = FIT_SHORT;

    if (decoding_send(decoding, worker->packet, trial->bytes, length) >= 0 &&
        ffmpeg->codec.avcodec_receive_frame(decoding->context, worker->frame) >= 0) {
        trial->duration = duration_of(decoding, worker->frame);
        int next = ffmpeg->codec.avcodec_receive_frame(decoding->context, worker->frame);
        fit = next == AVERROR(EAGAIN) ? FIT_EXACT : FIT_LONG;
    }
    if (fit != FIT_EXACT)
        ffmpeg->codec.avcodec_flush_buffers(decoding->context);

    if (fit == FIT_SHORT)
        trial->too_short = length;
    else
        trial->enough = length;
    return fit;
}

/* A frame ends with three ones, and is then padded to a whole byte with zeros. After it comes
 * mostly another frame that begins with the same element, or the length of a NAL unit. */
static bool is_likely_end(const uint8_t *bytes, size_t length)
{
    enum { END_ELEMENT = 7 };
    unsigned last = (unsigned)bytes[length - 2] << 8 | bytes[length - 1];
    if (!bytes[length - 1] || (last >> __builtin_ctz(last) & END_ELEMENT) != END_ELEMENT)
        return false;
    return bytes[length] >> 1 == bytes[0] >> 1 || bytes[length] == 0;
}

/* Leaves the length in `enough`, if there is a frame. */
static void search_length(struct trial *trial, size_t size)
{
    enum { MOST_GUESSES = 3 };
    int guesses = 0;
    for (size_t length = 2; length < MIN(size, trial->enough) && guesses < MOST_GUESSES; length++) {
        if (!is_likely_end(trial->bytes, length))
            continue;
        guesses++;
        if (try_length(trial, length) == FIT_EXACT)
            return;
    }

    if (trial->enough > size && try_length(trial, size) != FIT_LONG)
        return;
    while (trial->too_short + 1 < trial->enough)
        if (try_length(trial, (trial->too_short + trial->enough) / 2) == FIT_EXACT)
            return;
}

/* The decoder silently takes in two kinds of byte after a frame: zeros, and those that begin with
 * three ones and so are an empty frame. A frame's own last byte is never 0. */
static void trim_length(struct trial *trial)
{
    enum { EMPTY_FRAME = 0xE0 };
    while (trial->too_short + 1 < trial->enough) {
        uint8_t last = trial->bytes[trial->enough - 1];
        if (last == 0)
            trial->enough--;
        else if (last >= EMPTY_FRAME)
            try_length(trial, trial->enough - 1);
        else
            break;
    }
}

bool worker_measure_sound(struct worker *worker, const byte_list *request, byte_list *answer,
                          struct error *err)
{
    struct decoding *decoding = &worker->decoders[MEDIUM_SOUND];
    if (!decoding->context)
        return fail(err, EINVAL, "FFmpeg has no open decoder of sound");

    struct trial trial = {.worker = worker, .bytes = request->items, .enough = request->count + 1};
    if (request->count)
        search_length(&trial, request->count);

    struct sound_frame frame = {.duration = trial.duration};
    if (trial.duration) {
        trim_length(&trial);
        frame.size = (uint32_t)trial.enough;
    }

    /* Chance bytes can talk the decoder into other channels. A mono track may come out as stereo.
     */
    uint32_t channels = (uint32_t)decoding->context->ch_layout.nb_channels;
    if (channels != decoding->settings.channels &&
        !(channels == 2 && decoding->settings.channels == 1)) {
        frame.size = 0;
        decoding_open_settings(decoding);
    }
    return bytes_append(answer, &frame, sizeof frame, err);
}

#endif
