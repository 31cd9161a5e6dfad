/* The inside of the worker process, which is the only code that calls FFmpeg.
 *
 * The libraries are loaded when the worker starts, and are called through `struct ffmpeg`. Each
 * kind of request has a handler, which appends its answer to a list of bytes. A handler fails only
 * if the worker cannot go on, and the process then ends, which frees whatever it held. */
#pragma once

#ifdef HAVE_FFMPEG

#include "codec/messages.h"
#include "host/library.h"

/* FFmpeg's inline functions do not pass our warnings. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wconversion"
#pragma GCC diagnostic ignored "-Wsign-conversion"
#include <libavcodec/avcodec.h>
#include <libavformat/avformat.h>
#include <libavutil/display.h>
#include <libswscale/swscale.h>
#pragma GCC diagnostic pop

/* clang-format off */
#define AVUTIL_FUNCTIONS(X) \
    X(av_channel_layout_default) X(av_dict_free) X(av_dict_set) X(av_frame_alloc) \
    X(av_frame_free) X(av_frame_get_buffer) X(av_frame_ref) X(av_frame_unref) X(av_freep) \
    X(av_log_set_callback) X(av_mallocz) X(av_rescale_q) X(av_strerror)
#define AVCODEC_FUNCTIONS(X) \
    X(av_new_packet) X(av_packet_alloc) X(av_packet_free) X(av_packet_unref) \
    X(avcodec_alloc_context3) X(avcodec_default_get_buffer2) X(avcodec_descriptor_get_by_name) \
    X(avcodec_find_decoder) X(avcodec_find_encoder) X(avcodec_flush_buffers) \
    X(avcodec_free_context) X(avcodec_get_name) X(avcodec_open2) X(avcodec_parameters_alloc) \
    X(avcodec_parameters_free) X(avcodec_parameters_to_context) X(avcodec_receive_frame) \
    X(avcodec_receive_packet) X(avcodec_send_frame) X(avcodec_send_packet) \
    AVCODEC_MATRIX_FUNCTIONS(X)
#define AVFORMAT_FUNCTIONS(X) \
    X(av_find_input_format) X(av_read_frame) X(av_write_frame) X(av_write_trailer) \
    X(avformat_alloc_context) X(avformat_alloc_output_context2) X(avformat_close_input) \
    X(avformat_free_context) X(avformat_new_stream) X(avformat_open_input) \
    X(avformat_write_header) X(avio_alloc_context) X(avio_context_free) X(avio_flush) \
    AVFORMAT_MATRIX_FUNCTIONS(X)
#define SWSCALE_FUNCTIONS(X) X(sws_freeContext) X(sws_getContext) X(sws_scale)

/* FFmpeg 6.1 moved a stream's side data, which has the matrix, into its codec's parameters. */
#define SIDE_DATA_IS_THE_CODECS (LIBAVCODEC_VERSION_INT >= AV_VERSION_INT(60, 30, 100))
#if SIDE_DATA_IS_THE_CODECS
#define AVCODEC_MATRIX_FUNCTIONS(X) X(av_packet_side_data_get) X(av_packet_side_data_new)
#define AVFORMAT_MATRIX_FUNCTIONS(X)
#else
#define AVCODEC_MATRIX_FUNCTIONS(X)
#define AVFORMAT_MATRIX_FUNCTIONS(X) X(av_stream_get_side_data) X(av_stream_new_side_data)
#endif
/* clang-format on */

struct ffmpeg {
    struct {
        AVUTIL_FUNCTIONS(LIBRARY_MEMBER)
    } util;
    struct {
        AVCODEC_FUNCTIONS(LIBRARY_MEMBER)
    } codec;
    struct {
        AVFORMAT_FUNCTIONS(LIBRARY_MEMBER)
    } format;
    struct {
        SWSCALE_FUNCTIONS(LIBRARY_MEMBER)
    } scale;
};

/* An open decoder, with what its callbacks note. It must not move. */
struct decoding {
    const struct ffmpeg *ffmpeg;
    AVCodecContext *context; /* NULL if it is not open. */
    struct codec_settings settings;
    unsigned complaints; /* How many errors it has logged. */
    AVFrame *marked;     /* The picture that is being decoded; see pictures.c. */
};

struct worker {
    struct ffmpeg ffmpeg;
    struct decoding decoders[MEDIA];
    AVPacket *packet; /* Any handler may use these two. */
    AVFrame *frame;
};

typedef bool request_handler(struct worker *worker, const byte_list *request, byte_list *answer,
                             struct error *err);

request_handler worker_open_decoder, worker_decode_picture, worker_measure_sound, worker_read_index,
    worker_write_index, worker_show_frame, worker_try_frame;

/* serve.c: the time for which the worker may compute starts anew. */
void worker_renew_time(void);

static inline bool worker_out_of_memory(struct error *err)
{
    return fail(err, ENOMEM, "FFmpeg went beyond its limit of memory");
}

/* settings.c: between FFmpeg's description of a track and ours. */
bool settings_to_parameters(const struct ffmpeg *ffmpeg, const struct codec_settings *settings,
                            AVCodecParameters *parameters);
bool settings_to_stream(const struct ffmpeg *ffmpeg, const struct codec_settings *settings,
                        AVStream *stream);

/* Leaves SETTINGS alone unless the stream has one of the codecs that codec.h names. */
void settings_from_stream(const struct ffmpeg *ffmpeg, const AVStream *stream,
                          struct codec_settings *settings);

/* decoder.c. If FFmpeg does not accept the parameters or settings, `context` is NULL. */
void decoding_open(struct decoding *decoding, const AVCodecParameters *parameters);
void decoding_open_settings(struct decoding *decoding);

/* Sends a copy of the bytes, and gives what avcodec_send_packet does. */
int decoding_send(struct decoding *decoding, AVPacket *packet, const uint8_t *bytes, size_t size);

/* For av_log_set_callback. It prints nothing, and counts each decoder's complaints. */
void decoding_note_log(void *source, int level, const char *format, va_list arguments);

/* pictures.c: for a decoder's get_buffer2. */
int decoding_get_marked_buffer(AVCodecContext *context, AVFrame *frame, int flags);

/* input.c: a demuxer on the file that ssmfs serves. It must not move. */
struct demuxer {
    const struct ffmpeg *ffmpeg;
    struct input_request request;
    uint64_t position;
    uint64_t bytes_read;
    AVIOContext *io;
    AVFormatContext *context; /* NULL if FFmpeg cannot read the file. */
};

/* FLAGS are those of an AVFormatContext. */
bool demuxer_open(struct demuxer *demuxer, const struct ffmpeg *ffmpeg, const byte_list *request,
                  int flags, struct error *err);
void demuxer_close(struct demuxer *demuxer);

#endif
