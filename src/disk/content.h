/* A file's bytes as runs on a disk. FAT chains and recovered files are both read through this. */
#pragma once

#include "disk/ranges.h"

#define NO_SECTOR UINT64_MAX

/* Counts in sectors, or in clusters for a FAT chain. */
struct run {
    uint64_t index; /* of its first unit within the file */
    uint64_t start; /* NO_SECTOR for a stretch that is missing */
    uint64_t count;
};

typedef VEC(struct run) run_list;

static inline uint64_t runs_length(const run_list *runs)
{
    return runs->count ? vec_last(runs)->index + vec_last(runs)->count : 0;
}

bool runs_append(run_list *runs, uint64_t start, uint64_t count, struct error *err);
void runs_cut(run_list *runs, uint64_t length);

/* Where unit INDEX lies, which the runs must reach. LEFT, if not NULL, gets the length of the run
 * from there. */
uint64_t runs_at(const run_list *runs, uint64_t index, uint64_t *left);

struct content {
    struct disk *disk;
    run_list runs;
    uint64_t size;
    uint64_t origin;     /* the sector of unit 0 */
    unsigned unit_shift; /* a unit is 2 to this power sectors */
};

/* All of one run, which the content borrows. */
static inline struct content content_of_run(struct disk *disk, struct run *run)
{
    return (struct content){.disk = disk, .runs = {run, 1, 1}, .size = run->count * SECTOR_SIZE};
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

typedef bool byte_sink(void *context, uint64_t offset, const uint8_t *data, size_t size,
                       enum health worst, struct error *err);

/* Passes all the bytes to SINK, which may be NULL, and sums up their health. */
bool content_stream(const struct content *content, struct batch *batch, byte_sink *sink,
                    void *context, struct health_summary *summary, struct error *err);

static inline void content_free(struct content *content)
{
    free(content->runs.items);
}
