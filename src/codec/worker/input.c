/* A demuxer whose file is read through ssmfs, and the listing of that file's samples. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include <stdio.h>

enum { BUFFER_SIZE = 32768 };

static int read_input(void *context, uint8_t *data, int size)
{
    struct demuxer *demuxer = context;
    if (demuxer->position >= demuxer->request.size)
        return AVERROR_EOF;

    uint64_t left = demuxer->request.size - demuxer->position;
    struct input_range range = {.offset = demuxer->position,
                                .size = MIN(MIN((uint64_t)size, left), LARGEST_READ)};
    struct message wanted = {.kind = MESSAGE_READ, .first = &range, .first_size = sizeof range};
    AUTO_FREE byte_list bytes = {0};
    struct error err;
    uint32_t kind;
    if (!message_send(WORKER_SOCKET, wanted, &err) ||
        !message_receive(WORKER_SOCKET, &kind, &bytes, &err) || bytes.count != range.size)
        return AVERROR(EIO);

    memcpy(data, bytes.items, bytes.count);
    demuxer->position += bytes.count;
    demuxer->bytes_read += bytes.count;
    return (int)bytes.count;
}

static int64_t seek_input(void *context, int64_t offset, int whence)
{
    struct demuxer *demuxer = context;
    if (whence & AVSEEK_SIZE)
        return (int64_t)demuxer->request.size;
    if ((whence & ~AVSEEK_FORCE) != SEEK_SET || offset < 0)
        return AVERROR(EINVAL);

    demuxer->position = (uint64_t)offset;
    return offset;
}

bool demuxer_open(struct demuxer *demuxer, const struct ffmpeg *ffmpeg, const byte_list *request,
                  int flags, struct error *err)
{
    demuxer->ffmpeg = ffmpeg;
    memcpy(&demuxer->request, request->items, sizeof demuxer->request);
    const AVInputFormat *format = ffmpeg->format.av_find_input_format(demuxer->request.demuxer);
    if (!format)
        return true;

    uint8_t *buffer = ffmpeg->util.av_mallocz(BUFFER_SIZE);
    demuxer->io = buffer ? ffmpeg->format.avio_alloc_context(buffer, BUFFER_SIZE, 0, demuxer,
                                                             read_input, NULL, seek_input)
                         : NULL;
    demuxer->context = ffmpeg->format.avformat_alloc_context();
    if (!demuxer->io || !demuxer->context)
        return worker_out_of_memory(err);
    demuxer->context->pb = demuxer->io;
    demuxer->context->flags |= flags;

    /* An edit list then only shifts the times, and neither hides nor repeats samples. */
    AVDictionary *options = NULL;
    ffmpeg->util.av_dict_set(&options, "advanced_editlist", "0", 0);
    ffmpeg->format.avformat_open_input(&demuxer->context, NULL, format, &options);
    ffmpeg->util.av_dict_free(&options);
    return true;
}

void demuxer_close(struct demuxer *demuxer)
{
    const struct ffmpeg *ffmpeg = demuxer->ffmpeg;
    if (demuxer->context)
        ffmpeg->format.avformat_close_input(&demuxer->context);
    if (demuxer->io) {
        ffmpeg->util.av_freep(&demuxer->io->buffer);
        ffmpeg->format.avio_context_free(&demuxer->io);
    }
}

/* Takes the first known stream of each medium, and tells the demuxer to pass over the others. */
static void choose_tracks(const struct demuxer *demuxer, struct film_track tracks[MEDIA])
{
    for (unsigned i = 0; i < demuxer->context->nb_streams; i++) {
        AVStream *stream = demuxer->context->streams[i];
        bool is_sound = stream->codecpar->codec_type == AVMEDIA_TYPE_AUDIO;
        struct film_track *track = &tracks[is_sound ? MEDIUM_SOUND : MEDIUM_PICTURES];
        stream->discard = AVDISCARD_ALL;
        if (track->settings.name[0] || stream->disposition & AV_DISPOSITION_ATTACHED_PIC ||
            stream->time_base.num != 1 || stream->time_base.den <= 0)
            continue;

        settings_from_stream(demuxer->ffmpeg, stream, &track->settings);
        if (track->settings.name[0]) {
            track->ticks_per_second = (uint32_t)stream->time_base.den;
            stream->discard = AVDISCARD_NONE;
        }
    }
}

static bool add_sample(const struct demuxer *demuxer, const AVPacket *packet, byte_list *answer,
                       struct error *err)
{
    const AVStream *stream = demuxer->context->streams[packet->stream_index];
    bool is_sound = stream->codecpar->codec_type == AVMEDIA_TYPE_AUDIO;
    struct film_sample sample = {.offset = (uint64_t)packet->pos,
                                 .decoding_time = packet->dts,
                                 .size = (uint32_t)packet->size,
                                 .duration = (uint32_t)packet->duration,
                                 .medium = is_sound ? MEDIUM_SOUND : MEDIUM_PICTURES,
                                 .is_key = packet->flags & AV_PKT_FLAG_KEY};
    if (stream->discard != AVDISCARD_NONE || !sample_is_sane(&sample))
        return true;

    if (packet->pts > packet->dts && packet->pts < packet->dts + INT32_MAX)
        sample.delay = (int32_t)(packet->pts - packet->dts);
    return bytes_append(answer, &sample, sizeof sample, err);
}

bool worker_read_index(struct worker *worker, const byte_list *request, byte_list *answer,
                       struct error *err)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    AUTO(demuxer_close) struct demuxer demuxer = {0};
    if (!demuxer_open(&demuxer, ffmpeg, request, AVFMT_FLAG_NOPARSE | AVFMT_FLAG_NOFILLIN, err))
        return false;
    if (!demuxer.context)
        return true;

    struct film_track tracks[MEDIA] = {0};
    choose_tracks(&demuxer, tracks);
    bool done = bytes_append(answer, tracks, sizeof tracks, err);
    for (uint64_t i = 0; done && i < demuxer.request.most_samples; i++) {
        if (ffmpeg->format.av_read_frame(demuxer.context, worker->packet) < 0)
            break;
        done = add_sample(&demuxer, worker->packet, answer, err);
        ffmpeg->codec.av_packet_unref(worker->packet);
        worker_renew_time();
    }
    return done;
}

#endif
