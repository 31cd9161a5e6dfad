/* How the format parsers read: through a window that slides over the source. */
#ifndef SSMFS_MEDIA_WINDOW_H
#define SSMFS_MEDIA_WINDOW_H

#include "base/bytes.h"
#include "media/media.h"

enum { WINDOW_SIZE = 16384 };

struct window {
    const struct content *source; /* may go on beyond the file's real end */
    struct error *err;
    bool failed; /* the host did, and not the file */
    uint64_t start, effort;
    size_t size;
    uint8_t bytes[WINDOW_SIZE];
};

/* SIZE bytes, valid until the next call. NULL past the end, or after a failure. */
const uint8_t *window_peek(struct window *window, uint64_t offset, size_t size);

/* As much as fits in the window from OFFSET on. */
const uint8_t *window_next(struct window *window, uint64_t offset, size_t *size);

/* Each parser sets *LENGTH as far as the structure holds. */
enum verdict measure_jpeg(struct window *window, uint64_t *length);
enum verdict measure_png(struct window *window, uint64_t *length);
enum verdict measure_tiff(struct window *window, uint64_t *length);
enum verdict measure_riff(struct window *window, uint64_t *length);
enum verdict measure_quicktime(struct window *window, uint64_t *length);
enum verdict measure_mxf(struct window *window, uint64_t *length);

#endif
