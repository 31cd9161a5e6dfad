/* Translating the description of a track between FFmpeg's form and ours. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include "base/bytes.h"

#include <stdio.h>

enum { MOST_CHANNELS = 64, LONGEST_SIDE = 65535, HIGHEST_SAMPLE_RATE = 768000 };

static bool is_known(enum AVCodecID id)
{
    static const enum AVCodecID known[] = {
        AV_CODEC_ID_H264,      AV_CODEC_ID_HEVC,      AV_CODEC_ID_MJPEG,     AV_CODEC_ID_AAC,
        AV_CODEC_ID_PCM_U8,    AV_CODEC_ID_PCM_S8,    AV_CODEC_ID_PCM_S16LE, AV_CODEC_ID_PCM_S16BE,
        AV_CODEC_ID_PCM_S24LE, AV_CODEC_ID_PCM_S24BE, AV_CODEC_ID_PCM_S32LE, AV_CODEC_ID_PCM_S32BE,
        AV_CODEC_ID_PCM_F32LE, AV_CODEC_ID_PCM_F32BE};
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (known[i] == id)
            return true;
    return false;
}

bool settings_to_parameters(const struct ffmpeg *ffmpeg, const struct codec_settings *settings,
                            AVCodecParameters *parameters)
{
    const AVCodecDescriptor *codec = ffmpeg->codec.avcodec_descriptor_get_by_name(settings->name);
    if (!codec || !is_known(codec->id) || settings->channels > MOST_CHANNELS ||
        settings->record_size > sizeof settings->record)
        return false;

    parameters->codec_type = codec->type;
    parameters->codec_id = codec->id;
    parameters->width = (int)MIN(settings->width, LONGEST_SIDE);
    parameters->height = (int)MIN(settings->height, LONGEST_SIDE);
    parameters->sample_rate = (int)MIN(settings->sample_rate, HIGHEST_SAMPLE_RATE);
    if (settings->channels)
        ffmpeg->util.av_channel_layout_default(&parameters->ch_layout, (int)settings->channels);
    if (!settings->record_size)
        return true;

    parameters->extradata =
        ffmpeg->util.av_mallocz(settings->record_size + AV_INPUT_BUFFER_PADDING_SIZE);
    if (!parameters->extradata)
        return false;
    memcpy(parameters->extradata, settings->record, settings->record_size);
    parameters->extradata_size = (int)settings->record_size;
    return true;
}

static uint8_t *add_matrix(const struct ffmpeg *ffmpeg, AVStream *stream, size_t size)
{
#if SIDE_DATA_IS_THE_CODECS
    AVCodecParameters *parameters = stream->codecpar;
    AVPacketSideData *added = ffmpeg->codec.av_packet_side_data_new(
        &parameters->coded_side_data, &parameters->nb_coded_side_data, AV_PKT_DATA_DISPLAYMATRIX,
        size, 0);
    return added ? added->data : NULL;
#else
    return ffmpeg->format.av_stream_new_side_data(stream, AV_PKT_DATA_DISPLAYMATRIX, size);
#endif
}

static const uint8_t *find_matrix(const struct ffmpeg *ffmpeg, const AVStream *stream, size_t *size)
{
#if SIDE_DATA_IS_THE_CODECS
    const AVCodecParameters *parameters = stream->codecpar;
    const AVPacketSideData *found = ffmpeg->codec.av_packet_side_data_get(
        parameters->coded_side_data, parameters->nb_coded_side_data, AV_PKT_DATA_DISPLAYMATRIX);
    *size = found ? found->size : 0;
    return found ? found->data : NULL;
#else
    return ffmpeg->format.av_stream_get_side_data(stream, AV_PKT_DATA_DISPLAYMATRIX, size);
#endif
}

bool settings_to_stream(const struct ffmpeg *ffmpeg, const struct codec_settings *settings,
                        AVStream *stream)
{
    if (!settings_to_parameters(ffmpeg, settings, stream->codecpar))
        return false;

    /* Apple's players refuse the tag that FFmpeg would choose. */
    if (stream->codecpar->codec_id == AV_CODEC_ID_HEVC)
        stream->codecpar->codec_tag = get_le32((const uint8_t *)"hvc1");
    if (is_filled(settings->matrix, sizeof settings->matrix, 0))
        return true;

    uint8_t *matrix = add_matrix(ffmpeg, stream, sizeof settings->matrix);
    if (matrix)
        memcpy(matrix, settings->matrix, sizeof settings->matrix);
    return matrix;
}

void settings_from_stream(const struct ffmpeg *ffmpeg, const AVStream *stream,
                          struct codec_settings *settings)
{
    const AVCodecParameters *parameters = stream->codecpar;
    if (!is_known(parameters->codec_id) || parameters->extradata_size > MOST_RECORD_BYTES)
        return;

    snprintf(settings->name, sizeof settings->name, "%s",
             ffmpeg->codec.avcodec_get_name(parameters->codec_id));
    settings->width = (uint32_t)parameters->width;
    settings->height = (uint32_t)parameters->height;
    settings->sample_rate = (uint32_t)parameters->sample_rate;
    settings->channels = (uint32_t)parameters->ch_layout.nb_channels;
    settings->record_size = (uint32_t)parameters->extradata_size;
    if (settings->record_size)
        memcpy(settings->record, parameters->extradata, settings->record_size);

    size_t size = 0;
    const uint8_t *matrix = find_matrix(ffmpeg, stream, &size);
    if (matrix && size == sizeof settings->matrix)
        memcpy(settings->matrix, matrix, size);
}

#endif
