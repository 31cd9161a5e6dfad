/* Having libavformat write the head and the index of a film.
 *
 * The muxer is given samples of the right sizes and times that hold only zeros. What it writes
 * before and after them is kept, and ssmfs puts the real samples in between. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include <stdio.h>

enum { BUFFER_SIZE = 32768 };

/* FFmpeg 7 made the bytes that are passed to a writer constant. */
#if LIBAVFORMAT_VERSION_MAJOR >= 61
typedef const uint8_t written_byte;
#else
typedef uint8_t written_byte;
#endif

/* It must not move. */
struct muxer {
    const struct ffmpeg *ffmpeg;
    AVFormatContext *context;
    AVIOContext *io;
    AVStream *streams[MEDIA];

    uint64_t position;
    uint64_t media_start, media_end; /* Each is UINT64_MAX until the muxer has come so far. */
    byte_list head, tail;
};

static void muxer_close(struct muxer *muxer)
{
    const struct ffmpeg *ffmpeg = muxer->ffmpeg;
    ffmpeg->format.avformat_free_context(muxer->context);
    if (muxer->io) {
        ffmpeg->util.av_freep(&muxer->io->buffer);
        ffmpeg->format.avio_context_free(&muxer->io);
    }
    free(muxer->head.items);
    free(muxer->tail.items);
}

/* The muxer goes back to fill in sizes, but it leaves no gaps. */
static bool keep_bytes(byte_list *list, uint64_t offset, const uint8_t *data, size_t size)
{
    struct error err;
    if (offset > list->count || !vec_reserve(list, offset + size, &err))
        return false;
    memcpy(list->items + offset, data, size);
    list->count = MAX(list->count, offset + size);
    return true;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is FFmpeg's */
static int write_output(void *context, written_byte *data, int count)
{
    struct muxer *muxer = context;
    size_t size = (size_t)count;
    uint64_t start = muxer->position;
    muxer->position += size;

    bool is_kept = true;
    if (start >= muxer->media_end)
        is_kept = keep_bytes(&muxer->tail, start - muxer->media_end, data, size);
    else if (start < muxer->media_start)
        is_kept = keep_bytes(&muxer->head, start, data, MIN(size, muxer->media_start - start));
    return is_kept ? count : AVERROR(ENOMEM);
}

static int64_t seek_output(void *context, int64_t offset, int whence)
{
    struct muxer *muxer = context;
    if (whence != SEEK_SET || offset < 0)
        return AVERROR(EINVAL);
    muxer->position = (uint64_t)offset;
    return offset;
}

/* This and the functions below give 0, or one of FFmpeg's negative codes. */
static int add_stream(struct muxer *muxer, enum medium medium, const struct film_track *track)
{
    enum { AAC_FRAME_SAMPLES = 1024 };
    if (!track->settings.name[0])
        return 0;

    AVStream *stream = muxer->ffmpeg->format.avformat_new_stream(muxer->context, NULL);
    if (!stream || !settings_to_stream(muxer->ffmpeg, &track->settings, stream))
        return AVERROR(EINVAL);
    if (stream->codecpar->codec_id == AV_CODEC_ID_AAC)
        stream->codecpar->frame_size = AAC_FRAME_SAMPLES;
    stream->time_base = (AVRational){.num = 1, .den = (int)track->ticks_per_second};
    muxer->streams[medium] = stream;
    return 0;
}

static int write_head(struct muxer *muxer, const struct index_request *index)
{
    const struct ffmpeg *ffmpeg = muxer->ffmpeg;
    const char *format = index->is_quicktime ? "mov" : "mp4";
    int result = ffmpeg->format.avformat_alloc_output_context2(&muxer->context, NULL, format, NULL);
    uint8_t *buffer = result < 0 ? NULL : ffmpeg->util.av_mallocz(BUFFER_SIZE);
    muxer->io = buffer ? ffmpeg->format.avio_alloc_context(buffer, BUFFER_SIZE, 1, muxer, NULL,
                                                           write_output, seek_output)
                       : NULL;
    if (!muxer->io)
        return AVERROR(ENOMEM);

    /* The same film must give the same copy, and no filter may look into the samples. */
    muxer->context->pb = muxer->io;
    muxer->context->flags = AVFMT_FLAG_BITEXACT | AVFMT_FLAG_CUSTOM_IO;
    result = ffmpeg->util.av_dict_set(&muxer->context->metadata, "comment", index->comment, 0);
    for (enum medium medium = 0; result >= 0 && medium < MEDIA; medium++)
        result = add_stream(muxer, medium, &index->tracks[medium]);
    if (result >= 0)
        result = ffmpeg->format.avformat_write_header(muxer->context, NULL);

    ffmpeg->format.avio_flush(muxer->io);
    muxer->media_start = muxer->position;
    return result;
}

static int write_sample(struct muxer *muxer, const struct film_track *track,
                        const struct film_sample *sample, AVPacket *packet)
{
    const struct ffmpeg *ffmpeg = muxer->ffmpeg;
    const AVStream *stream = muxer->streams[sample->medium];
    AVRational ours = {.num = 1, .den = (int)track->ticks_per_second};
    int64_t shown = sample->decoding_time + sample->delay;

    packet->stream_index = stream->index;
    packet->size = (int)sample->size;
    packet->flags = sample->is_key ? AV_PKT_FLAG_KEY : 0;
    packet->dts = ffmpeg->util.av_rescale_q(sample->decoding_time, ours, stream->time_base);
    packet->pts = ffmpeg->util.av_rescale_q(shown, ours, stream->time_base);
    packet->duration = ffmpeg->util.av_rescale_q(sample->duration, ours, stream->time_base);
    return ffmpeg->format.av_write_frame(muxer->context, packet);
}

static int write_samples(struct muxer *muxer, const struct index_request *index,
                         const struct film_sample *samples, size_t count)
{
    /* Pages that are only read take no memory. */
    AUTO_FREE uint8_t *zeros = calloc(LARGEST_SAMPLE + AV_INPUT_BUFFER_PADDING_SIZE, 1);
    AVPacket *packet = muxer->ffmpeg->codec.av_packet_alloc();
    int result = zeros && packet ? 0 : AVERROR(ENOMEM);

    uint64_t end = muxer->media_start;
    for (const struct film_sample *sample = samples; result >= 0 && sample < samples + count;
         sample++) {
        packet->data = zeros;
        result = write_sample(muxer, &index->tracks[sample->medium], sample, packet);
        end += sample->size;
        worker_renew_time();
    }
    muxer->ffmpeg->codec.av_packet_free(&packet);

    /* If the muxer has added or dropped a byte, its index does not fit the real samples. */
    muxer->ffmpeg->format.avio_flush(muxer->io);
    muxer->media_end = end;
    return result >= 0 && muxer->position != end ? AVERROR_INVALIDDATA : result;
}

bool worker_write_index(struct worker *worker, const byte_list *request, byte_list *answer,
                        struct error *err)
{
    const struct index_request *index = (const void *)request->items;
    const struct film_sample *samples = (const void *)(index + 1);
    size_t count = (request->count - sizeof *index) / sizeof *samples;
    AUTO(muxer_close)
    struct muxer muxer = {
        .ffmpeg = &worker->ffmpeg, .media_start = UINT64_MAX, .media_end = UINT64_MAX};

    int result = write_head(&muxer, index);
    if (result >= 0)
        result = write_samples(&muxer, index, samples, count);
    if (result >= 0)
        result = worker->ffmpeg.format.av_write_trailer(muxer.context);
    if (result < 0) {
        char cause[AV_ERROR_MAX_STRING_SIZE];
        worker->ffmpeg.util.av_strerror(result, cause, sizeof cause);
        return fail(err, EINVAL, "FFmpeg could not write an index: %s", cause);
    }

    uint32_t head_size = (uint32_t)muxer.head.count;
    return bytes_append(answer, &head_size, sizeof head_size, err) &&
           bytes_append(answer, muxer.head.items, muxer.head.count, err) &&
           bytes_append(answer, muxer.tail.items, muxer.tail.count, err);
}

#endif
