/* A decompressor gives an archive's bytes in order, with any compression of the whole undone.
 *
 * It is apart from the reading of members because a tar file ends before its stream's checksum,
 * and because libarchive does not check gzip's. */
#pragma once

#include "host/archive_source.h"
#include "host/libarchive.h"

#include <zlib.h>

/* So many bytes at the start of a file show whether it is compressed or an archive. */
enum { PACKED_HEAD_SIZE = 8 };

struct decompressor {
    const struct libarchive *lib;
    struct archive_source source;
    uint64_t position; /* in the source. It may be moved if there is no compression */
    uint8_t *input;    /* a buffer for the source's bytes */
    uint8_t *output;   /* one for the decompressed bytes, in the same allocation */
    bool is_compressed;

    /* zlib undoes gzip, and libarchive the other kinds of compression. */
    bool is_gzip;
    bool is_between_members; /* of the gzip file, where it may end */
    z_stream gzip;
    struct archive *others;

    struct error trouble; /* kept, since libarchive takes some failures for the end of the file */
};

/* Whether a file starts like a gz, xz, bzip2 or zstd file. */
bool is_compressed(const uint8_t head[PACKED_HEAD_SIZE]);

/* STREAM needs closing even on failure. */
bool decompressor_open(struct decompressor *stream, const struct libarchive *lib,
                       struct archive_source source, struct error *err);
void decompressor_close(struct decompressor *stream);

/* A read callback for libarchive: the size of the next bytes, 0 at the end, or -1. */
la_ssize_t decompressor_read(struct archive *reader, void *context, const void **data);

/* Reads the rest, up to MOST bytes of it, so that every checksum is checked. */
bool decompressor_finish(struct decompressor *stream, uint64_t most, struct error *err);

/* Replaces the BYTES of a small file with what they unpack to, up to MAX_TEXT_BYTES. Bytes that are
 * not compressed stay as they are. */
bool decompress_small_file(byte_list *bytes, struct error *err);

/* Fails with libarchive's account of what went wrong. */
bool fail_archive(const struct libarchive *lib, struct archive *archive, struct error *err);
