/* The second pass over the card, one file at a time.
 *
 * A file's stream reads its bytes once, in order. It hashes them, sums up their health, and hands
 * them to a sink that may write them out. If the file must be measured too, that reads the stream's
 * view, and so draws the stream along: each part is then in the host's cache for both of them,
 * however long the file is. */
#pragma once

#include "recover/measure.h"

/* Where a file's bytes go as they are read. A zeroed one takes nothing. */
struct file_sink {
    bool (*take)(void *context, uint64_t offset, const uint8_t *data, size_t size,
                 struct error *err);
    void *context;
};

/* Its view points at it, so it must not move. */
struct file_stream {
    struct disk disk; /* The file's own sectors, from 0 on. */
    struct run run;
    struct content view;

    struct recovered *file;
    struct batch *batch;
    struct file_sink sink;
    uint64_t done; /* So many bytes have been read. */
    struct sha256_ctx hash;

    /* Whoever wants it sets its length before anything is read. */
    struct fingerprint fingerprint;
};

void file_stream_begin(struct file_stream *stream, struct recovered *file, struct batch *batch,
                       struct file_sink sink);

/* Reads the rest, and gives the file its format, its digest and the health of its sectors. */
bool file_stream_finish(struct file_stream *stream, struct error *err);
