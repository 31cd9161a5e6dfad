#include "formats/bmff/track.h"

/* Offsets in the body of a table. That of sizes has one more field, before its count. */
enum { TABLE_COUNT = 4, TABLE_ENTRIES = 8 };
enum { SIZES_COMMON = 4, SIZES_COUNT = 8, SIZES_ENTRIES = 12 };
enum { RUN_FIRST_CHUNK = 0, RUN_SAMPLES = 4, RUN_SIZE = 12 };

/* Offsets in the description of a track of sound. Only its version 1 has the last two. */
enum { SOUND_VERSION = 16, SOUND_PACKET_SAMPLES = 36, SOUND_PACKET_BYTES = 44 };

enum { MOST_SAMPLES = 1 << 22, MOST_TRACKS_WALKED = 32 };

/* No file is as large, and no sum of such an offset and of sizes overflows. */
#define LARGEST_OFFSET (UINT64_C(1) << 48)

static size_t offset_width(const struct track *track)
{
    return tag_is(track->chunks.tag, "co64") ? sizeof(uint64_t) : sizeof(uint32_t);
}

/* Whether TABLE has room for as many entries as the number at COUNT_AT in its body says. */
static bool holds_entries(struct window *window, struct box table, size_t count_at,
                          size_t entry_size)
{
    uint64_t count = box_number_at(window, table.body + count_at);
    return table.body + count_at + sizeof(uint32_t) + count * entry_size <= table.end;
}

bool track_read(struct window *window, struct box trak, struct track *track)
{
    struct box information = box_child(window, box_child(window, trak, "mdia"), "minf");
    struct box tables = box_child(window, information, "stbl");
    struct box descriptions = box_child(window, tables, "stsd");

    *track = (struct track){
        .sizes = box_child(window, tables, "stsz"),
        .chunks = box_find(window, tables.body, tables.end, STRINGS("stco", "co64")),
        .runs = box_child(window, tables, "stsc"),
    };
    if (descriptions.end)
        track->description = box_at(window, descriptions.body + TABLE_ENTRIES);
    if (!track->sizes.end || !track->chunks.end || !track->runs.end)
        return false;

    bool lists_sizes = !box_number_at(window, track->sizes.body + SIZES_COMMON);
    return holds_entries(window, track->chunks, TABLE_COUNT, offset_width(track)) &&
           (!lists_sizes || holds_entries(window, track->sizes, SIZES_COUNT, sizeof(uint32_t)));
}

/* The number at OFFSET in TABLE, or 0 if it lies outside. */
static uint32_t number_in(struct window *window, struct box table, struct table_cache *cache,
                          uint64_t offset)
{
    uint64_t end = offset + sizeof(uint32_t);
    if (end > table.end)
        return 0;

    if (offset < cache->start || end > cache->start + cache->size) {
        size_t size;
        uint64_t limit = MIN(table.end, offset + sizeof cache->bytes);
        const uint8_t *bytes = window_until(window, offset, limit, &size);
        if (!bytes || size < sizeof(uint32_t))
            return 0;
        memcpy(cache->bytes, bytes, size);
        cache->start = offset;
        cache->size = size;
    }
    return get_be32(cache->bytes + (offset - cache->start));
}

/* QuickTime gives the samples of uncompressed or simply compressed sound the size 1, and leaves
 * their real size to the description. */
static void read_packets(struct sample_walk *walk)
{
    struct box description = walk->track->description;
    const uint8_t *entry =
        description.end ? window_peek(walk->window, description.start, SOUND_DESCRIPTION_SIZE)
                        : NULL;
    if (!entry)
        return;

    uint32_t channels = get_be16(entry + SOUND_CHANNELS);
    uint32_t bits = get_be16(entry + SOUND_BITS);
    bool has_packets = get_be16(entry + SOUND_VERSION) == 1;
    bool is_plain = tag_in(description.tag, STRINGS("raw ", "twos", "sowt"));
    bool is_wide = tag_in(description.tag, STRINGS("in24", "in32", "fl32", "lpcm", "ipcm", "fpcm"));

    walk->packet_samples = 1;
    if (walk->common_size > 1 && (is_plain || is_wide)) {
        walk->packet_bytes = walk->common_size;
    } else if (walk->common_size == 1 && has_packets) {
        walk->packet_samples =
            box_number_at(walk->window, description.start + SOUND_PACKET_SAMPLES);
        walk->packet_bytes = box_number_at(walk->window, description.start + SOUND_PACKET_BYTES);
    } else if (walk->common_size == 1 && is_plain) {
        walk->packet_bytes = channels * (bits / 8);
    } else if (walk->common_size == 1 && tag_in(description.tag, STRINGS("ulaw", "alaw"))) {
        walk->packet_bytes = channels;
    }
}

void sample_walk_begin(struct sample_walk *walk, struct window *window, const struct track *track)
{
    *walk = (struct sample_walk){
        .window = window,
        .track = track,
        .common_size = box_number_at(window, track->sizes.body + SIZES_COMMON),
        .size_count = box_number_at(window, track->sizes.body + SIZES_COUNT),
        .chunk_count = box_number_at(window, track->chunks.body + TABLE_COUNT),
        .run_count = box_number_at(window, track->runs.body + TABLE_COUNT),
    };
    read_packets(walk);
}

static uint32_t field_of_run(struct sample_walk *walk, uint64_t run, size_t field)
{
    struct box table = walk->track->runs;
    uint64_t offset = table.body + TABLE_ENTRIES + run * RUN_SIZE + field;
    return number_in(walk->window, table, &walk->runs, offset);
}

static void begin_chunk(struct sample_walk *walk)
{
    struct box table = walk->track->chunks;
    size_t width = offset_width(walk->track);
    uint64_t entry = table.body + TABLE_ENTRIES + (uint64_t)walk->chunks_begun * width;
    walk->offset = 0;
    for (size_t done = 0; done < width; done += sizeof(uint32_t))
        walk->offset =
            walk->offset << 32 | number_in(walk->window, table, &walk->chunks, entry + done);
    walk->offset = MIN(walk->offset, LARGEST_OFFSET);

    /* Chunks are numbered from 1. */
    walk->chunks_begun++;
    if (walk->run + 1 < walk->run_count &&
        field_of_run(walk, walk->run + 1, RUN_FIRST_CHUNK) == walk->chunks_begun)
        walk->run++;
    walk->left_in_chunk = field_of_run(walk, walk->run, RUN_SAMPLES);
}

/* Takes one sample off the chunk, or all that is left of it if it holds plain sound. */
static uint64_t take_size(struct sample_walk *walk)
{
    if (walk->packet_samples && walk->packet_bytes) {
        uint64_t packets = walk->left_in_chunk / walk->packet_samples;
        walk->left_in_chunk = 0;
        return MIN(packets * walk->packet_bytes, UINT32_MAX);
    }

    walk->left_in_chunk--;
    if (walk->common_size)
        return walk->common_size;

    struct box table = walk->track->sizes;
    uint64_t entry = table.body + SIZES_ENTRIES + (uint64_t)walk->samples_done * sizeof(uint32_t);
    return number_in(walk->window, table, &walk->sizes, entry);
}

bool sample_walk_next(struct sample_walk *walk, struct sample *sample)
{
    if (walk->samples_done >= MIN(walk->size_count, MOST_SAMPLES))
        return false;
    while (!walk->left_in_chunk) {
        if (walk->chunks_begun >= MIN(walk->chunk_count, MOST_SAMPLES))
            return false;
        begin_chunk(walk);
    }

    *sample = (struct sample){.offset = walk->offset, .size = take_size(walk)};
    walk->offset += sample->size;
    walk->samples_done++;

    /* A few bytes can list millions of samples, so each counts as if its size had been read. */
    walk->window->effort += sizeof(uint32_t);
    return true;
}

uint64_t track_samples_end(struct window *window, struct box index)
{
    uint64_t end = 0;
    struct box trak = box_child(window, index, "trak");
    for (int count = 0; trak.end && count < MOST_TRACKS_WALKED; count++) {
        struct track track;
        if (!track_read(window, trak, &track))
            return 0;

        struct sample_walk walk;
        struct sample sample;
        sample_walk_begin(&walk, window, &track);

        /* Samples of one size need not be counted singly, so each chunk is taken at once. */
        if (!walk.packet_samples || !walk.packet_bytes) {
            walk.packet_samples = 1;
            walk.packet_bytes = walk.common_size;
        }
        while (sample_walk_next(&walk, &sample))
            end = MAX(end, sample.offset + sample.size);
        trak = box_find(window, trak.end, index.end, STRINGS("trak"));
    }
    return end;
}
