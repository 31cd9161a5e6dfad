/* Opening a decoder, feeding it, and hearing its complaints. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include "base/bounds.h"

/* Decoders hide most errors from their caller, so that a film plays on, and only log them. That of
 * H.264 reports the parts of a picture that never arrived as mere information. */
void decoding_note_log(void *source, int level, const char *format, va_list arguments)
{
    (void)arguments;
    const AVClass *kind = source ? *(const AVClass **)source : NULL;
    if (!kind || strcmp(kind->class_name, "AVCodecContext") != 0)
        return;

    struct decoding *decoding = ((AVCodecContext *)source)->opaque;
    if (decoding && (level <= AV_LOG_ERROR || strstr(format, "concealing")))
        decoding->complaints++;
}

void decoding_open(struct decoding *decoding, const AVCodecParameters *parameters)
{
    const struct ffmpeg *ffmpeg = decoding->ffmpeg;
    ffmpeg->codec.avcodec_free_context(&decoding->context);
    const AVCodec *codec = ffmpeg->codec.avcodec_find_decoder(parameters->codec_id);
    AVCodecContext *context = codec ? ffmpeg->codec.avcodec_alloc_context3(codec) : NULL;
    if (!context)
        return;

    /* With one thread a frame is decoded as it is sent, so its errors are known at once. Nothing
     * here needs the exact pixels, which the loop filter would take a third of the time to give. */
    context->opaque = decoding;
    context->thread_count = 1;
    context->max_pixels = MAX_FRAME_PIXELS;
    context->err_recognition = AV_EF_BITSTREAM | AV_EF_BUFFER;
    context->skip_loop_filter = AVDISCARD_ALL;
    if (parameters->codec_id == AV_CODEC_ID_HEVC)
        context->get_buffer2 = decoding_get_marked_buffer;

    if (ffmpeg->codec.avcodec_parameters_to_context(context, parameters) < 0 ||
        ffmpeg->codec.avcodec_open2(context, codec, NULL) < 0)
        ffmpeg->codec.avcodec_free_context(&context);
    decoding->context = context;
}

void decoding_open_settings(struct decoding *decoding)
{
    const struct ffmpeg *ffmpeg = decoding->ffmpeg;
    ffmpeg->codec.avcodec_free_context(&decoding->context);
    AVCodecParameters *parameters = ffmpeg->codec.avcodec_parameters_alloc();
    if (parameters && settings_to_parameters(ffmpeg, &decoding->settings, parameters))
        decoding_open(decoding, parameters);
    ffmpeg->codec.avcodec_parameters_free(&parameters);
}

int decoding_send(struct decoding *decoding, AVPacket *packet, const uint8_t *bytes, size_t size)
{
    const struct ffmpeg *ffmpeg = decoding->ffmpeg;
    int result = ffmpeg->codec.av_new_packet(packet, (int)size);
    if (result < 0)
        return result;

    memcpy(packet->data, bytes, size);
    result = ffmpeg->codec.avcodec_send_packet(decoding->context, packet);
    ffmpeg->codec.av_packet_unref(packet);
    return result;
}

bool worker_open_decoder(struct worker *worker, const byte_list *request, byte_list *answer,
                         struct error *err)
{
    struct codec_settings settings;
    memcpy(&settings, request->items, sizeof settings);
    const AVCodecDescriptor *codec =
        worker->ffmpeg.codec.avcodec_descriptor_get_by_name(settings.name);
    bool is_sound = codec && codec->type == AVMEDIA_TYPE_AUDIO;

    struct decoding *decoding = &worker->decoders[is_sound ? MEDIUM_SOUND : MEDIUM_PICTURES];
    decoding->settings = settings;
    decoding_open_settings(decoding);
    return vec_push(answer, err, decoding->context != NULL);
}

#endif
