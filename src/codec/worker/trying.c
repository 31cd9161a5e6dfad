/* Trying one frame by itself. Each new picture is filled with a pattern of its own. In the frame's
 * picture that shows which blocks were never written, and in its references it makes every motion
 * vector matter. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include "base/bytes.h"
#include "codec/trial.h"

/* No macroblock or coding tree block is smaller. */
enum { BLOCK_SIDE = 16 };

struct trying {
    struct decoding decoding; /* It comes first, since a decoder's callbacks are given that. */
    uint64_t breaches;
    uint64_t buffers; /* How many pictures have been allocated. */

    AVFrame *picture; /* That of the frame on trial, or NULL while the primer is decoded. */
    uint64_t number;  /* Its number among the allocated ones. */
};

#define GOLDEN_RATIO UINT64_C(0x9E3779B97F4A7C15)

/* Eight bytes of the pattern. Each second byte is small, in case the pixels have 10 bits. */
static uint64_t pattern(uint64_t number, int row, size_t column)
{
    uint64_t value = ((number << 40) + ((uint64_t)row << 20) + column + 1) * GOLDEN_RATIO;
    return (value ^ value >> 29) & UINT64_C(0x03FF03FF03FF03FF);
}

static uint8_t *row_of(const AVFrame *frame, int row)
{
    return frame->data[0] + (ptrdiff_t)row * frame->linesize[0];
}

/* Stand-ins for missing references are allocated before a picture of H.264, and after one of HEVC.
 */
static int get_patterned_buffer(AVCodecContext *context, AVFrame *frame, int flags)
{
    struct trying *trying = context->opaque;
    const struct ffmpeg *ffmpeg = trying->decoding.ffmpeg;
    int result = ffmpeg->codec.avcodec_default_get_buffer2(context, frame, flags);
    if (result < 0)
        return result;

    trying->buffers++;
    for (int row = 0; row < frame->height; row++)
        for (size_t column = 0; column + sizeof(uint64_t) <= (size_t)frame->linesize[0];
             column += sizeof(uint64_t))
            put_le64(row_of(frame, row) + column, pattern(trying->buffers, row, column));

    if (!trying->picture || (trying->picture->data[0] && context->codec_id == AV_CODEC_ID_HEVC))
        return 0;
    trying->number = trying->buffers;
    ffmpeg->util.av_frame_unref(trying->picture);
    return ffmpeg->util.av_frame_ref(trying->picture, frame);
}

/* The decoder also complains of the missing references, which is no fault of the frame's. */
static void note_breach(void *source, int level, const char *format, va_list arguments)
{
    (void)level;
    (void)arguments;
    const AVClass *kind = source ? *(const AVClass **)source : NULL;
    if (!kind || strcmp(kind->class_name, "AVCodecContext") != 0)
        return;

    struct trying *trying = ((AVCodecContext *)source)->opaque;
    if (trying && trying->picture && strstr(format, "error while decoding MB"))
        trying->breaches++;
}

static void decode(struct worker *worker, struct trying *trying, const uint8_t *bytes, size_t size)
{
    decoding_send(&trying->decoding, worker->packet, bytes, size);
    while (worker->ffmpeg.codec.avcodec_receive_frame(trying->decoding.context, worker->frame) >= 0)
        worker->ffmpeg.util.av_frame_unref(worker->frame);
}

/* It takes in every plane, since a block's last bytes are those of its colours. FFmpeg's buffers
 * start as zeros, so even what was never written is the same on every run. */
static uint64_t digest_of(const AVFrame *picture)
{
    uint64_t digest = 0;
    for (size_t plane = 0; plane < AV_NUM_DATA_POINTERS && picture->buf[plane]; plane++) {
        const AVBufferRef *buffer = picture->buf[plane];
        for (size_t at = 0; at + sizeof digest <= (size_t)buffer->size; at += sizeof digest)
            digest = (digest ^ digest >> 32 ^ get_le64(buffer->data + at)) * GOLDEN_RATIO;
    }
    return digest;
}

static struct tried_frame examine(const struct trying *trying)
{
    const AVFrame *picture = trying->picture;
    struct tried_frame tried = {.digest = digest_of(picture), .breaches = trying->breaches};
    for (int row = 0; row < picture->height; row += BLOCK_SIDE)
        for (size_t column = 0; column + BLOCK_SIDE <= (size_t)picture->linesize[0];
             column += BLOCK_SIDE) {
            tried.blocks++;
            if (get_le64(row_of(picture, row) + column) != pattern(trying->number, row, column))
                tried.blocks_written++;
        }
    return tried;
}

bool worker_try_frame(struct worker *worker, const byte_list *request, byte_list *answer,
                      struct error *err)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    struct trial_request head;
    memcpy(&head, request->items, sizeof head);
    const uint8_t *primer = request->items + sizeof head;
    size_t frame_size = request->count - sizeof head - head.primer_size;

    struct trying trying = {.decoding = {.ffmpeg = ffmpeg, .settings = head.settings}};
    struct tried_frame tried = {0};
    decoding_open_settings(&trying.decoding);
    AVCodecContext *context = trying.decoding.context;
    if (!context)
        return bytes_append(answer, &tried, sizeof tried, err);

    context->get_buffer2 = get_patterned_buffer;
    context->error_concealment = 0;
    context->flags |= AV_CODEC_FLAG_OUTPUT_CORRUPT;
    context->flags2 |= AV_CODEC_FLAG2_SHOW_ALL;
    ffmpeg->util.av_log_set_callback(note_breach);
    decode(worker, &trying, primer, head.primer_size);

    trying.picture = ffmpeg->util.av_frame_alloc();
    if (!trying.picture)
        return worker_out_of_memory(err);
    decode(worker, &trying, primer + head.primer_size, frame_size);
    if (trying.picture->data[0])
        tried = examine(&trying);

    ffmpeg->codec.avcodec_free_context(&trying.decoding.context);
    ffmpeg->util.av_frame_free(&trying.picture);
    ffmpeg->util.av_log_set_callback(decoding_note_log);
    return bytes_append(answer, &tried, sizeof tried, err);
}

#endif
