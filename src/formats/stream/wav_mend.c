/* Playable copies of WAVs that were never closed, or that have lost their headers. The samples are
 * copied as they are. */
#include "formats/mending.h"
#include "formats/stream/wav.h"

/* In a WAV that was closed, what follows the samples is a chunk, or a little padding. */
#define LONGEST_PADDING (4 * KIB)

/* Makes an RF64 of a finished copy, by putting a ds64 chunk before its others. */
static bool give_long_sizes(struct mending *mending, uint64_t frames, struct error *err)
{
    uint8_t chunk[CHUNK_HEAD_SIZE + DS64_SIZE] = "ds64";
    byte_list *head = &mending->head;
    size_t moved = head->count - RIFF_HEAD_SIZE;
    if (!bytes_append(head, chunk, sizeof chunk, err))
        return false;

    uint8_t *body = chunk + CHUNK_HEAD_SIZE;
    put_le32(chunk + CHUNK_BODY_SIZE, DS64_SIZE);
    put_le64(body + DS64_RIFF_SIZE, riff_size_of_copy(mending));
    put_le64(body + DS64_SAMPLES_SIZE, mending->to - mending->from);
    put_le64(body + DS64_FRAMES, frames);
    memmove(head->items + RIFF_HEAD_SIZE + sizeof chunk, head->items + RIFF_HEAD_SIZE, moved);
    memcpy(head->items + RIFF_HEAD_SIZE, chunk, sizeof chunk);

    memcpy(head->items, "RF64", TAG_SIZE);
    riff_set_chunk_size(mending, CHUNK_HEAD_SIZE, UINT32_MAX);
    riff_set_chunk_size(mending, head->count, UINT32_MAX);
    return true;
}

/* The head must end with that of the chunk of samples. The copy is a plain WAV if it can be. */
static bool finish_wav(struct mending *mending, uint64_t frames, struct error *err)
{
    memcpy(mending->head.items, "RIFF", TAG_SIZE);
    memcpy(mending->head.items + RIFF_KIND, "WAVE", TAG_SIZE);
    riff_set_chunk_size(mending, mending->head.count, mending->to - mending->from);
    if (!riff_pad_media(mending, err) || !riff_finish_copy(mending, err))
        return false;
    return riff_size_of_copy(mending) < UINT32_MAX || give_long_sizes(mending, frames, err);
}

/* Whether the samples are all there, and are of just the length that the header gives. */
static bool is_closed(struct window *window, const struct wav *wav)
{
    uint64_t held = window->source->size;
    uint64_t end = wav->start + riff_padded(wav->size);
    if (wav_lacks_lengths(window, wav) || wav->start + wav->size > held)
        return false;
    if (end + CHUNK_HEAD_SIZE > held)
        return true;

    const uint8_t *next = window_peek(window, end, CHUNK_HEAD_SIZE);
    if (next && is_tag(next) && end + get_le32(next + CHUNK_BODY_SIZE) <= held)
        return true;
    struct sound_layout layout = {.pcm = wav->pcm, .start = wav->start};
    return held - end < LONGEST_PADDING && !sound_goes_on(window, &layout, wav->start + wav->size);
}

/* Plain samples need no "fact" chunk, but one that is there must not give another length. */
static void set_frame_count(struct window *window, const struct wav *wav, uint64_t frames,
                            uint8_t *head)
{
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size = 0;
    uint64_t fact = wav->pcm.channels ? riff_find_chunk(window, &at, "fact", &size) : 0;
    if (fact && size >= sizeof(uint32_t) && fact + size <= wav->start)
        put_le32(head + fact, (uint32_t)MIN(frames, UINT32_MAX));
}

static bool close_recording(struct mending *mending, struct window *window, const struct wav *wav)
{
    struct error *err = window->err;
    const uint8_t *head = window_peek(window, 0, FORMAT_HEAD_SIZE);
    bool has_signature = head && format_is_sound(format_recognise(head));
    bool was_closed = is_closed(window, wav);
    if (was_closed && has_signature)
        return true;

    /* The copy ends with a whole frame. */
    uint64_t end =
        was_closed ? wav->start + wav->size : wav_end_of_samples(window, wav->pcm, wav->start);
    size_t frame_size = MAX(wav->frame_size, 1U);
    uint64_t frames = (end - wav->start) / frame_size;
    if (!riff_begin_copy(mending, wav->start, wav->start + frames * frame_size, err))
        return false;

    set_frame_count(window, wav, frames, mending->head.items);
    if (wav->has_long_sizes)
        memcpy(mending->head.items + RIFF_HEAD_SIZE, "JUNK", TAG_SIZE);
    mending->method = was_closed ? "the header has been given its signature"
                                 : "the header has been given the lengths";
    return finish_wav(mending, frames, err);
}

/* A donor's other chunks tell of another recording, so the copy gets only a description. */
static bool add_plain_header(byte_list *head, const struct bare_sound *sound, struct error *err)
{
    uint8_t wave[WAVE_PLAIN_SIZE];
    uint16_t frame_size = (uint16_t)pcm_frame_bytes(sound->pcm);
    put_le16(wave, sound->pcm.is_float ? ENCODING_FLOAT : ENCODING_PCM);
    put_le16(wave + WAVE_CHANNELS, sound->pcm.channels);
    put_le32(wave + WAVE_RATE, sound->rate);
    put_le32(wave + WAVE_BYTE_RATE, sound->rate * frame_size);
    put_le16(wave + WAVE_FRAME_SIZE, frame_size);
    put_le16(wave + WAVE_BITS, (uint16_t)(8 * sound->pcm.sample_bytes));

    return riff_add_chunk_head(head, "RIFF", 0, err) && bytes_append(head, "WAVE", TAG_SIZE, err) &&
           riff_add_chunk_head(head, "fmt ", sizeof wave, err) &&
           bytes_append(head, wave, sizeof wave, err) && riff_add_chunk_head(head, "data", 0, err);
}

/* The share of the copy's samples that do not lie in a hole. */
static float surviving_share(const struct mending *mending)
{
    uint64_t size = mending->to - mending->from;
    uint64_t lost = 0;
    vec_each (range, &mending->health->damaged) {
        uint64_t from = MAX(range->offset, mending->from);
        uint64_t to = MIN(range->offset + range->length, mending->to);
        lost += to - MIN(from, to);
    }
    return (float)((double)(size - MIN(lost, size)) / (double)size);
}

static bool borrow_header(struct mending *mending, struct window *window)
{
    static const char *const methods[] = {
        [RATE_OF_ITS_OWN] = "the header was made from what is left of its own",
        [RATE_OF_LIKE_DONOR] =
            "the header is that of another recording whose kind of samples fits, "
            "so the sample rate is borrowed and may be wrong",
        [RATE_OF_UNLIKE_DONOR] = "the header was made to fit the samples, but the sample rate is "
                                 "borrowed from a recording of another kind and may be wrong",
    };
    struct bare_sound sound = wav_identify_bare(window, mending);
    if (!sound.pcm.channels)
        return true;

    mending->from = sound.from;
    mending->to = sound.to;
    mending->original = surviving_share(mending);
    mending->method = methods[sound.rate_source];
    uint64_t frames = (sound.to - sound.from) / pcm_frame_bytes(sound.pcm);
    return add_plain_header(&mending->head, &sound, window->err) &&
           finish_wav(mending, frames, window->err);
}

bool wav_mend(struct mending *mending, struct error *err)
{
    struct window window = {.source = mending->source, .err = err};
    struct wav wav = wav_read(&window);
    bool done = true;
    if (!wav.description || !wav.start)
        done = borrow_header(mending, &window);
    else if (wav.start < mending->source->size && wav.start <= LONGEST_HEADER)
        done = close_recording(mending, &window, &wav);
    return done && !window.failed;
}
