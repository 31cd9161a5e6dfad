/* The tracks of a QuickTime or MP4 file, and where the index puts their samples.
 *
 * A track's samples lie in chunks. One table gives each chunk's offset in the file, another how
 * many samples the chunks of each run have, and a third each sample's size. Uncompressed sound
 * counts every instant as a sample, so a walk gives a whole chunk of it at once. */
#pragma once

#include "formats/bmff/box.h"

struct track {
    struct box description; /* The first one. Its tag names the codec, and it may be no box. */
    struct box sizes, chunks, runs;
};

/* Reads the box TRAK. False if it lacks a table, or if that of its sizes or of its chunks
 * is too short for its count. */
bool track_read(struct window *window, struct box trak, struct track *track);

/* Offsets in the description of a track of sound. */
enum { SOUND_CHANNELS = 24, SOUND_BITS = 26, SOUND_DESCRIPTION_SIZE = 28 };

struct sample {
    uint64_t offset;
    uint64_t size;
};

/* A part of a table. Three tables are read in step, which would have a window jump at each. */
struct table_cache {
    uint64_t start;
    size_t size;
    uint8_t bytes[SECTOR_SIZE];
};

/* Its members are private. */
struct sample_walk {
    struct window *window;
    const struct track *track;
    uint32_t common_size; /* Of every sample, or 0 if each has its own in the table. */
    uint32_t size_count, chunk_count, run_count;

    /* For sound that is given by the chunk: so many samples take so many bytes. Otherwise 0. */
    uint32_t packet_samples, packet_bytes;

    uint32_t samples_done, chunks_begun, run;
    uint32_t left_in_chunk;
    uint64_t offset;
    struct table_cache sizes, chunks, runs;
};

void sample_walk_begin(struct sample_walk *walk, struct window *window, const struct track *track);

/* Gives the next sample, or false after the last. A walk gives a few million at most. */
bool sample_walk_next(struct sample_walk *walk, struct sample *sample);

/* Where the last sample of any track in INDEX ends, or 0 if it lists none. */
uint64_t track_samples_end(struct window *window, struct box index);
