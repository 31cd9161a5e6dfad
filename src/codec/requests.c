/* The requests that ssmfs puts to a worker, and the checks of their answers. */
#include "codec/internal.h"

#include <stdio.h>

/* For an answer that is one struct of SIZE bytes. */
static bool ask_for_struct(struct codec *codec, struct message request, void *result, size_t size,
                           struct error *err)
{
    AUTO_FREE byte_list answer = {0};
    if (!codec_ask(codec, request, NULL, &answer, err))
        return false;
    if (answer.count != size)
        return codec_refuse_answer(codec, err);
    memcpy(result, answer.items, size);
    return true;
}

bool codec_open_decoder(struct codec *codec, const struct codec_settings *settings, bool *is_open,
                        struct error *err)
{
    struct message request = {
        .kind = REQUEST_OPEN_DECODER, .first = settings, .first_size = sizeof *settings};
    uint8_t answer = 0;
    if (!ask_for_struct(codec, request, &answer, sizeof answer, err))
        return false;
    *is_open = answer != 0;
    return true;
}

bool codec_decode_picture(struct codec *codec, const uint8_t *frame, size_t size,
                          struct decoded *decoded, struct error *err)
{
    *decoded = (struct decoded){0};
    if (!size || size > LARGEST_SAMPLE)
        return true;

    struct message request = {.kind = REQUEST_DECODE_PICTURE, .first = frame, .first_size = size};
    struct picture_answer answer = {0};
    if (!ask_for_struct(codec, request, &answer, sizeof answer, err))
        return false;
    *decoded = (struct decoded){.is_clean = answer.is_clean != 0,
                                .end_hash = answer.end_hash,
                                .width = answer.width,
                                .height = answer.height,
                                .rate_frames = answer.rate_frames,
                                .rate_seconds = answer.rate_seconds};
    return true;
}

bool codec_measure_sound(struct codec *codec, const uint8_t *bytes, size_t size,
                         struct sound_frame *frame, struct error *err)
{
    enum { LONGEST_FRAME = 8192 }; /* In samples. */
    struct message request = {.kind = REQUEST_MEASURE_SOUND, .first = bytes, .first_size = size};
    if (!ask_for_struct(codec, request, frame, sizeof *frame, err))
        return false;
    return (frame->size <= size && frame->duration <= LONGEST_FRAME) ||
           codec_refuse_answer(codec, err);
}

static bool ask_about_input(struct codec *codec, enum message_kind kind, const char *demuxer,
                            const struct codec_input *input, uint32_t most_samples,
                            byte_list *answer, struct error *err)
{
    struct input_request about = {.size = input->size, .most_samples = most_samples};
    snprintf(about.demuxer, sizeof about.demuxer, "%s", demuxer);
    struct message request = {.kind = kind, .first = &about, .first_size = sizeof about};
    return codec_ask(codec, request, input, answer, err);
}

static bool is_sane_track(const struct film_track *track)
{
    const struct codec_settings *settings = &track->settings;
    return memchr(settings->name, '\0', sizeof settings->name) &&
           settings->record_size <= sizeof settings->record &&
           (track->ticks_per_second || !settings->name[0]);
}

static bool take_sample(const uint8_t *bytes, struct film *film)
{
    struct film_sample sample;
    if (bytes[offsetof(struct film_sample, is_key)] > 1)
        return false;
    memcpy(&sample, bytes, sizeof sample);

    if (sample.medium >= MEDIA || !film_has(film, sample.medium) || !sample_is_sane(&sample))
        return false;
    film->samples.items[film->samples.count++] = sample;
    return true;
}

bool codec_read_index(struct codec *codec, struct codec_input input, uint32_t most,
                      struct film *film, struct error *err)
{
    AUTO_FREE byte_list answer = {0};
    if (!ask_about_input(codec, REQUEST_READ_INDEX, "mov", &input, most, &answer, err))
        return false;
    if (answer.count < sizeof film->tracks)
        return true;

    size_t count = (answer.count - sizeof film->tracks) / sizeof(struct film_sample);
    memcpy(film->tracks, answer.items, sizeof film->tracks);
    if (count > most || !is_sane_track(&film->tracks[MEDIUM_PICTURES]) ||
        !is_sane_track(&film->tracks[MEDIUM_SOUND]))
        return codec_refuse_answer(codec, err);
    if (!vec_reserve(&film->samples, count, err))
        return false;

    for (size_t i = 0; i < count; i++)
        if (!take_sample(answer.items + sizeof film->tracks + i * sizeof(struct film_sample), film))
            return codec_refuse_answer(codec, err);
    return true;
}

bool codec_write_index(struct codec *codec, const struct film *film, struct index_style style,
                       byte_list *head, byte_list *tail, struct error *err)
{
    struct index_request index = {.is_quicktime = style.is_quicktime};
    memcpy(index.tracks, film->tracks, sizeof index.tracks);
    snprintf(index.comment, sizeof index.comment, "%s", style.comment);
    struct message request = {.kind = REQUEST_WRITE_INDEX,
                              .first = &index,
                              .first_size = sizeof index,
                              .second = film->samples.items,
                              .second_size = film->samples.count * sizeof(struct film_sample)};
    if (!codec_ask(codec, request, NULL, tail, err))
        return false;

    uint32_t head_size;
    if (tail->count < sizeof head_size)
        return codec_refuse_answer(codec, err);
    memcpy(&head_size, tail->items, sizeof head_size);
    if (!head_size || head_size > tail->count - sizeof head_size)
        return codec_refuse_answer(codec, err);

    /* The answer was received into TAIL, from whose front the head is now taken. */
    if (!vec_reserve(head, head_size, err))
        return false;
    memcpy(head->items, tail->items + sizeof head_size, head_size);
    head->count = head_size;
    tail->count -= sizeof head_size + head_size;
    memmove(tail->items, tail->items + sizeof head_size + head_size, tail->count);
    return true;
}

bool codec_show_frame(struct codec *codec, const char *demuxer, struct codec_input input,
                      byte_list *jpeg, struct error *err)
{
    enum { LARGEST_JPEG = 1 << 20 };
    bool done = ask_about_input(codec, REQUEST_SHOW_FRAME, demuxer, &input, 0, jpeg, err) &&
                (jpeg->count <= LARGEST_JPEG || codec_refuse_answer(codec, err));
    if (!done)
        jpeg->count = 0;
    return done;
}
