/* Reading and writing the index of a film, and showing one of its frames, all through FFmpeg.
 *
 * A film here has at most one track of pictures and one of sound. A track is a list of samples,
 * each of which is a frame or a stretch of plain sound. Any other track is left out. */
#pragma once

#include "codec/codec.h"

enum medium { MEDIUM_PICTURES, MEDIUM_SOUND, MEDIA };

struct film_track {
    struct codec_settings settings;
    uint32_t ticks_per_second; /* The samples' times count in these. */
};

struct film_sample {
    uint64_t offset;
    int64_t decoding_time;
    uint32_t size;
    uint32_t duration;
    int32_t delay;  /* From its decoding to its showing. */
    uint8_t medium; /* An `enum medium`. */
    bool is_key;    /* Decoding can begin with it. */
};

typedef VEC(struct film_sample) sample_list;

/* That is more than a day of film. */
enum { MOST_SAMPLES = 1 << 23 };

struct film {
    struct film_track tracks[MEDIA];
    sample_list samples; /* Those of each track are in the order of their decoding. */
};

static inline bool film_has(const struct film *film, enum medium medium)
{
    return film->tracks[medium].settings.name[0] != '\0';
}

static inline void film_free(struct film *film)
{
    free(film->samples.items);
}

/* A file that the worker may read through us. */
struct codec_input {
    uint64_t size;
    bool (*read)(const void *context, uint64_t offset, size_t size, uint8_t *data,
                 struct error *err);
    const void *context;
};

/* Reads the tracks and up to MOST samples of a QuickTime or MP4 file into FILM, which must be all
 * zeros. It stays so if FFmpeg cannot read the file. */
bool codec_read_index(struct codec *codec, struct codec_input input, uint32_t most,
                      struct film *film, struct error *err);

struct index_style {
    bool is_quicktime;   /* Otherwise it is an MP4. */
    const char *comment; /* Required. */
};

/* Gives the bytes that go before and after FILM's samples to make a file of them. The samples must
 * then follow each other in the order of the list. FFmpeg is told only their sizes and times, so it
 * cannot alter them. */
bool codec_write_index(struct codec *codec, const struct film *film, struct index_style style,
                       byte_list *head, byte_list *tail, struct error *err);

/* Makes a small JPEG of an early frame, or leaves JPEG empty. DEMUXER is FFmpeg's name for the
 * file's format, such as "mov". */
bool codec_show_frame(struct codec *codec, const char *demuxer, struct codec_input input,
                      byte_list *jpeg, struct error *err);
