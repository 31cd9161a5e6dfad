/* A small JPEG of a film's first frame, for the report. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

enum { LONGER_SIDE = 240, QUANTISER = 4, MOST_PACKETS = 2000 };

static const AVStream *stream_of(const struct demuxer *demuxer, const AVPacket *packet)
{
    return demuxer->context->streams[packet->stream_index];
}

/* Draining the decoder gives the frame at once, though it would be shown after later ones. */
static bool decode_alone(struct worker *worker, struct decoding *decoding, const AVStream *stream)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    decoding_open(decoding, stream->codecpar);
    if (!decoding->context)
        return false;

    decoding->context->flags2 |= AV_CODEC_FLAG2_SHOW_ALL;
    return ffmpeg->codec.avcodec_send_packet(decoding->context, worker->packet) >= 0 &&
           ffmpeg->codec.avcodec_send_packet(decoding->context, NULL) >= 0 &&
           ffmpeg->codec.avcodec_receive_frame(decoding->context, worker->frame) >= 0;
}

/* Leaves the first key frame that decodes in the worker's frame. */
static bool find_frame(struct worker *worker, struct demuxer *demuxer)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    struct decoding decoding = {.ffmpeg = ffmpeg};
    bool is_found = false;
    for (int i = 0; !is_found && i < MOST_PACKETS && demuxer->bytes_read < LARGEST_SAMPLE; i++) {
        if (ffmpeg->format.av_read_frame(demuxer->context, worker->packet) < 0)
            break;
        const AVStream *stream = stream_of(demuxer, worker->packet);
        if (stream->codecpar->codec_type == AVMEDIA_TYPE_VIDEO &&
            worker->packet->flags & AV_PKT_FLAG_KEY)
            is_found = decode_alone(worker, &decoding, stream);
        ffmpeg->codec.av_packet_unref(worker->packet);
    }
    ffmpeg->codec.avcodec_free_context(&decoding.context);
    return is_found;
}

static bool shrink(const struct ffmpeg *ffmpeg, const AVFrame *frame, AVFrame *small)
{
    int longer = MAX(MAX(frame->width, frame->height), LONGER_SIDE);
    small->width = MAX(frame->width * LONGER_SIDE / longer, 2);
    small->height = MAX(frame->height * LONGER_SIDE / longer, 2);
    small->format = AV_PIX_FMT_YUVJ420P;
    small->color_range = AVCOL_RANGE_JPEG;
    small->quality = QUANTISER * FF_QP2LAMBDA;
    if (ffmpeg->util.av_frame_get_buffer(small, 0) < 0)
        return false;

    struct SwsContext *scaler =
        ffmpeg->scale.sws_getContext(frame->width, frame->height, frame->format, small->width,
                                     small->height, small->format, SWS_AREA, NULL, NULL, NULL);
    bool done = scaler && ffmpeg->scale.sws_scale(scaler, (const uint8_t *const *)frame->data,
                                                  frame->linesize, 0, frame->height, small->data,
                                                  small->linesize) > 0;
    ffmpeg->scale.sws_freeContext(scaler);
    return done;
}

static bool encode(const struct ffmpeg *ffmpeg, const AVFrame *small, AVPacket *jpeg)
{
    const AVCodec *codec = ffmpeg->codec.avcodec_find_encoder(AV_CODEC_ID_MJPEG);
    AVCodecContext *context = codec ? ffmpeg->codec.avcodec_alloc_context3(codec) : NULL;
    if (!context)
        return false;

    context->width = small->width;
    context->height = small->height;
    context->pix_fmt = small->format;
    context->color_range = small->color_range;
    context->time_base = (AVRational){.num = 1, .den = 1};
    context->flags |= AV_CODEC_FLAG_QSCALE | AV_CODEC_FLAG_BITEXACT;
    context->thread_count = 1;
    bool done = ffmpeg->codec.avcodec_open2(context, codec, NULL) >= 0 &&
                ffmpeg->codec.avcodec_send_frame(context, small) >= 0 &&
                ffmpeg->codec.avcodec_receive_packet(context, jpeg) >= 0;
    ffmpeg->codec.avcodec_free_context(&context);
    return done;
}

bool worker_show_frame(struct worker *worker, const byte_list *request, byte_list *answer,
                       struct error *err)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    AUTO(demuxer_close) struct demuxer demuxer = {0};
    if (!demuxer_open(&demuxer, ffmpeg, request, 0, err))
        return false;
    if (!demuxer.context || !find_frame(worker, &demuxer))
        return true;

    AVFrame *small = ffmpeg->util.av_frame_alloc();
    bool done = true;
    if (small && shrink(ffmpeg, worker->frame, small) && encode(ffmpeg, small, worker->packet))
        done = bytes_append(answer, worker->packet->data, (size_t)worker->packet->size, err);

    ffmpeg->codec.av_packet_unref(worker->packet);
    ffmpeg->util.av_frame_unref(worker->frame);
    ffmpeg->util.av_frame_free(&small);
    return done;
}

#endif
