/* Telling whether a frame decodes cleanly.
 *
 * Wrong bytes in a slice of HEVC seldom break a rule. Mostly they soon happen to say that the slice
 * has ended, and FFmpeg then leaves the rest of the picture as it was, without a word. So each new
 * picture is dotted with marks, and one that is still there afterwards shows a part left out. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

/* No coding tree block is smaller than the spacing. */
enum { MARK_SIZE = 8, MARK_SPACING = 16 };

static const uint8_t mark[MARK_SIZE] = {0x9E, 0x01, 0xD3, 0x02, 0x17, 0x03, 0xE8, 0x00};

static uint8_t *mark_at(const AVFrame *frame, int row, int column)
{
    return frame->data[0] + (ptrdiff_t)row * frame->linesize[0] + column;
}

/* Where pixels have two bytes, a column of bytes reaches only half-way across. The end of a picture
 * is its last rows, so that is enough. */
int decoding_get_marked_buffer(AVCodecContext *context, AVFrame *frame, int flags)
{
    struct decoding *decoding = context->opaque;
    const struct ffmpeg *ffmpeg = decoding->ffmpeg;
    int result = ffmpeg->codec.avcodec_default_get_buffer2(context, frame, flags);

    /* Any further buffers for the same frame stand in for missing references. */
    if (result < 0 || !decoding->marked || decoding->marked->data[0])
        return result;

    for (int row = 0; row < frame->height; row += MARK_SPACING)
        for (int column = 0; column + MARK_SIZE <= frame->width; column += MARK_SPACING)
            memcpy(mark_at(frame, row, column), mark, sizeof mark);
    return ffmpeg->util.av_frame_ref(decoding->marked, frame);
}

static bool has_mark(const AVFrame *frame)
{
    for (int row = 0; row < frame->height; row += MARK_SPACING)
        for (int column = 0; column + MARK_SIZE <= frame->width; column += MARK_SPACING)
            if (memcmp(mark_at(frame, row, column), mark, sizeof mark) == 0)
                return true;
    return false;
}

/* This is FNV-1a. A row is twice as long as the picture is wide if its pixels have two bytes. */
static uint32_t hash_last_rows(const AVFrame *frame)
{
    enum { ROWS = 64, PRIME = 16777619 };
    int row_bytes = frame->linesize[0] / 2 >= frame->width ? 2 * frame->width : frame->width;
    uint32_t hash = 0;
    for (int row = MAX(frame->height - ROWS, 0); row < frame->height; row++)
        for (int column = 0; column < row_bytes; column++)
            hash = (hash ^ *mark_at(frame, row, column)) * PRIME;
    return hash;
}

static bool decodes_cleanly(struct worker *worker, struct decoding *decoding,
                            const byte_list *bytes)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    decoding->complaints = 0;
    int sent = decoding_send(decoding, worker->packet, bytes->items, bytes->count);

    int received;
    do
        received = ffmpeg->codec.avcodec_receive_frame(decoding->context, worker->frame);
    while (received >= 0);

    return sent >= 0 && received == AVERROR(EAGAIN) && !decoding->complaints &&
           !has_mark(decoding->marked);
}

bool worker_decode_picture(struct worker *worker, const byte_list *request, byte_list *answer,
                           struct error *err)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    struct decoding *decoding = &worker->decoders[MEDIUM_PICTURES];
    const AVCodecContext *context = decoding->context;
    if (!context)
        return fail(err, EINVAL, "FFmpeg has no open decoder of pictures");
    if (!(decoding->marked = ffmpeg->util.av_frame_alloc()))
        return worker_out_of_memory(err);

    struct picture_answer result = {.is_clean = decodes_cleanly(worker, decoding, request)};
    result.end_hash = hash_last_rows(decoding->marked);
    ffmpeg->util.av_frame_free(&decoding->marked);
    result.width = (uint32_t)context->width;
    result.height = (uint32_t)context->height;
    if (context->framerate.num > 0 && context->framerate.den > 0) {
        result.rate_frames = (uint32_t)context->framerate.num;
        result.rate_seconds = (uint32_t)context->framerate.den;
    }
    return bytes_append(answer, &result, sizeof result, err);
}

#endif
