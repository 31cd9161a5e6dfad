/* A file's bytes, as a list of the places on a disk that hold them.
 *
 * A run is a stretch of the file that lies in one piece. Runs count in steps, each of which is a
 * fixed number of sectors: one cluster for a FAT chain, and one sector for a recovered file. So a
 * chain can be read as it is, and all files are read by the same code. */
#pragma once

#include "disk/ranges.h"

#define NO_SECTOR UINT64_MAX

/* All three members count in steps. */
struct run {
    uint64_t index; /* of its first step within the file */
    uint64_t start; /* NO_SECTOR for a stretch that is missing */
    uint64_t count;
};

typedef VEC(struct run) run_list;

/* The steps in all the runs together. */
static inline uint64_t runs_length(const run_list *runs)
{
    return runs->count ? vec_last(runs)->index + vec_last(runs)->count : 0;
}

/* Lengthens the last run if the new one continues it. */
bool runs_append(run_list *runs, uint64_t start, uint64_t count, struct error *err);

/* Keeps only the first LENGTH steps. */
void runs_cut(run_list *runs, uint64_t length);

/* Where step INDEX lies, which the runs must reach. LEFT, if not NULL, gets the length of the run
 * from there. */
uint64_t runs_at(const run_list *runs, uint64_t index, uint64_t *left);

struct content {
    struct disk *disk; /* required */
    run_list runs;
    uint64_t size;       /* in bytes; the runs may hold more or fewer */
    uint64_t origin;     /* the sector at which step 0 of the disk lies */
    unsigned step_shift; /* a step is 2 to this power sectors */

    /* If this is set, the bytes from `written` on read as zeros, whatever the disk holds. */
    bool has_unwritten_end;
    uint64_t written;
};

/* Makes the last UNWRITTEN bytes of the present size read as zeros. */
static inline void content_blank_end(struct content *content, uint64_t unwritten)
{
    content->has_unwritten_end = unwritten > 0;
    content->written = content->size - MIN(content->size, unwritten);
}

/* All of one run, which the content borrows. */
static inline struct content content_of_run(struct disk *disk, struct run *run)
{
    return (struct content){.disk = disk,
                            .runs = {.items = run, .count = 1, .capacity = 1},
                            .size = run->count * SECTOR_SIZE};
}

/* The sector that holds sector INDEX of the file, or NO_SECTOR. LEFT gets the length of the run
 * from there, which is 0 where the runs do not reach. */
uint64_t content_locate(const struct content *content, uint64_t index, uint64_t *left);

/* What the runs do not reach is zeros, and missing. */
bool content_read_sectors(const struct content *content, uint64_t first, size_t count,
                          uint8_t *data, enum health *health, struct error *err);

/* Raises *WORST, unless that is NULL, to the worst health among the bytes. */
bool content_read(const struct content *content, uint64_t offset, size_t size, uint8_t *data,
                  enum health *worst, struct error *err);

/* Takes the next bytes of a file, and the worst health among them. */
typedef bool byte_sink(void *context, uint64_t offset, const uint8_t *data, size_t size,
                       enum health worst, struct error *err);

/* Passes all the bytes to SINK, which may be NULL, and sums up their health. */
bool content_stream(const struct content *content, struct batch *batch, byte_sink *sink,
                    void *context, struct health_summary *summary, struct error *err);

static inline void content_free(struct content *content)
{
    free(content->runs.items);
}
