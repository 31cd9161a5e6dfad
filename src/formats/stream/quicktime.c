/* QuickTime and MP4. A file is a row of boxes, each a size, a tag and a body that may hold further
 * boxes. The media lie in "mdat". The index, "moov", gives the place and size of every sample, and
 * a camera writes it last. */
#include "base/bounds.h"
#include "formats/bmff/file.h"
#include "formats/stream/stream.h"

/* Offsets in the body of a table. That of sizes has one more field, before its count. */
enum { TABLE_COUNT = 4, TABLE_ENTRIES = 8, SIZES_COMMON = 4, SIZES_ENTRIES = 12 };
enum { RUN_FIRST_CHUNK = 0, RUN_SAMPLES = 4, RUN_SIZE = 12 };

/* Offsets in a track's description, which is tagged with its codec. */
enum { SOUND_CHANNELS = 24, SOUND_BITS = 26, DESCRIPTION_SIZE = 28 };

#define LARGEST_INDEX (64 * MIB)

static bool is_quicktime(const uint8_t *head)
{
    return tag_in(head + BOX_TAG, STRINGS("ftyp", "moov", "mdat", "wide", "pnot"));
}

/* The index at the end of a file may happen to start a sector. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    (void)size;
    return tag_is(bytes + BOX_TAG, "moov");
}

/* The first box's body begins with the file's brand. */
static const char *extension_of(struct window *window)
{
    static const struct extension_sign brands[] = {
        {.text = "qt", .extension = "mov"},
        {.text = "M4A", .extension = "m4a"},
        {.text = "3g", .extension = "3gp"},
    };
    for (size_t i = 0; i < COUNT_OF(brands); i++)
        if (window_has(window, MAIN_BRAND, brands[i].text))
            return brands[i].extension;
    return window_has(window, BOX_TAG, "ftyp") ? "mp4" : "mov";
}

static enum verdict measure_quicktime(struct window *window, struct measurement *found)
{
    struct outline outline = outline_read(window);
    found->extension = extension_of(window);

    /* A recorder that was cut off never came back to give the media their size. */
    if (outline.open_media) {
        found->length = stream_recording_end(window, outline.open_media, NULL);
        return VERDICT_UNFINISHED;
    }

    found->length = outline.length;
    return outline.index.end && outline.media.end ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

/* If the media come before the index, it follows them. */
static uint64_t locate_index(struct window *start)
{
    struct box first = box_find(start, 0, UINT64_MAX, STRINGS("moov", "mdat"));
    return tag_is(first.tag, "mdat") ? first.end : 0;
}

/* Padding may lie between the media and the index. */
static bool is_index(const uint8_t *head)
{
    if (tag_is(head + BOX_TAG, "moov"))
        return is_tag(head + BOX_HEAD_SIZE + BOX_TAG);
    return tag_in(head + BOX_TAG, STRINGS("free", "skip", "wide", "uuid"));
}

/* A track's samples lie in chunks, and the chunks of a run have equally many samples each. */
struct track {
    enum payload payload;
    uint32_t frame_bytes; /* It is 0 except for plain sound, of which a chunk is one section. */
    struct box sizes;     /* The table of the samples' sizes. */
    struct box chunks;    /* The table of the chunks' offsets. */
    struct box runs;
};

/* Sets the track's payload by the first description in LIST. Only one track of sound is followed.
 */
static void read_description(struct window *window, struct box list, struct track *track,
                             struct plan *plan)
{
    const uint8_t *entry =
        list.end ? window_peek(window, list.body + TABLE_ENTRIES, DESCRIPTION_SIZE) : NULL;
    if (!entry)
        return;

    const uint8_t *codec = entry + BOX_TAG;
    if (tag_in(codec, STRINGS("jpeg", "mjpa"))) {
        track->payload = PAYLOAD_PICTURE;
    } else if (tag_in(codec, STRINGS("avc1", "avc3", "hvc1", "hev1"))) {
        track->payload = PAYLOAD_NAL_UNITS;
    } else if (tag_in(codec, STRINGS("raw ", "twos", "sowt")) && !plan->sound.frame_bytes) {
        bool big_endian = !tag_is(codec, "sowt");
        plan->sound = sample_format_of(get_be16(entry + SOUND_CHANNELS),
                                       get_be16(entry + SOUND_BITS), big_endian);
        plan->sound.is_unsigned = tag_is(codec, "raw ");
        track->frame_bytes = plan->sound.frame_bytes;
        track->payload = track->frame_bytes ? PAYLOAD_SOUND : PAYLOAD_OPAQUE;
    }
}

/* How far the reading of a track's samples has come. */
struct sample_walk {
    struct window *window;
    const struct track *track;
    struct box media;
    uint32_t common_size; /* Of every sample, or 0 if each has its own in the table. */
    uint64_t sizes_read;
};

/* Adds the sections of the chunk at OFFSET. False if one lies outside the media. */
static bool add_chunk(struct sample_walk *walk, uint64_t offset, uint32_t samples,
                      struct plan *plan)
{
    const struct track *track = walk->track;
    uint32_t sections = track->frame_bytes ? 1 : samples;
    for (uint32_t i = 0; i < sections; i++) {
        uint32_t size = track->frame_bytes ? samples * track->frame_bytes : walk->common_size;
        if (!size) {
            uint64_t entry = track->sizes.body + SIZES_ENTRIES + walk->sizes_read * sizeof size;
            size = box_number_at(walk->window, entry);
            walk->sizes_read++;
        }

        struct section section = {.offset = offset, .size = size, .payload = track->payload};
        if (offset < walk->media.body || offset + size > walk->media.end ||
            !plan_add(walk->window, plan, section))
            return false;
        offset += size;
    }
    return true;
}

static uint32_t field_of_run(struct window *window, const struct track *track, uint64_t run,
                             size_t field)
{
    return box_number_at(window, track->runs.body + TABLE_ENTRIES + run * RUN_SIZE + field);
}

static bool add_samples(struct window *window, const struct track *track, struct box media,
                        struct plan *plan)
{
    struct sample_walk walk = {.window = window, .track = track, .media = media};
    walk.common_size = box_number_at(window, track->sizes.body + SIZES_COMMON);
    uint32_t run_count = box_number_at(window, track->runs.body + TABLE_COUNT);
    uint64_t chunk_count = box_number_at(window, track->chunks.body + TABLE_COUNT);

    uint64_t offsets = track->chunks.body + TABLE_ENTRIES;
    uint64_t width = tag_is(track->chunks.tag, "co64") ? sizeof(uint64_t) : sizeof(uint32_t);
    if (offsets + chunk_count * width > track->chunks.end)
        return false;

    /* Chunks are numbered from 1. Only the low 32 bits of an offset are read. */
    uint64_t run = 0;
    for (uint64_t chunk = 1; chunk <= chunk_count; chunk++) {
        uint64_t offset = box_number_at(window, offsets + chunk * width - sizeof(uint32_t));
        if (run + 1 < run_count && field_of_run(window, track, run + 1, RUN_FIRST_CHUNK) == chunk)
            run++;
        if (!add_chunk(&walk, offset, field_of_run(window, track, run, RUN_SAMPLES), plan))
            return false;
    }
    return true;
}

static bool add_track(struct window *window, struct box trak, struct box media, struct plan *plan)
{
    struct box information = box_child(window, box_child(window, trak, "mdia"), "minf");
    struct box tables = box_child(window, information, "stbl");

    struct track track = {.payload = PAYLOAD_OPAQUE};
    track.sizes = box_child(window, tables, "stsz");
    track.chunks = box_find(window, tables.body, tables.end, STRINGS("stco", "co64"));
    track.runs = box_child(window, tables, "stsc");
    read_description(window, box_child(window, tables, "stsd"), &track, plan);
    if (!track.sizes.end || !track.chunks.end || !track.runs.end)
        return false;

    return track.payload == PAYLOAD_OPAQUE || add_samples(window, &track, media, plan);
}

static int by_offset(const void *a, const void *b)
{
    return COMPARE(((const struct section *)a)->offset, ((const struct section *)b)->offset);
}

static bool plan_quicktime(struct window *window, struct plan *plan)
{
    struct box media = box_find(window, 0, UINT64_MAX, STRINGS("mdat"));
    struct box index = box_find(window, 0, UINT64_MAX, STRINGS("moov"));
    uint64_t index_size = index.end - index.start;
    if (!media.end || !index.end || index_size > LARGEST_INDEX)
        return false;

    struct box trak = box_child(window, index, "trak");
    for (int tracks = 0; trak.end; tracks++) {
        if (tracks == MOST_TRACKS || !add_track(window, trak, media, plan))
            return false;
        trak = box_find(window, trak.end, index.end, STRINGS("trak"));
    }

    plan->length = MAX(media.end, index.end);
    if (!plan->sections.count || !plan_add_known(window, plan, index.start, (uint32_t)index_size))
        return false;
    vec_sort(&plan->sections, by_offset);
    return true;
}

static const struct framing quicktime_framing = {.make_plan = plan_quicktime};
STREAM_FORMAT(quicktime, .turn = TURN_OF_CLIPS, .locate_index = locate_index, .is_index = is_index);

const struct format quicktime_format = {
    .name = "QuickTime",
    .extension = "mov",
    .extensions = STRINGS("MOV", "MP4", "M4A", "3GP"),
    .scrutiny = SCRUTINY_OUTLINE,
    .is_recording = true,
    .recognise = is_quicktime,
    .measure = measure_quicktime,
    .validate = quicktime_validate,
    .may_be_inner = may_be_inner,
    .continuation = &quicktime_continuation,
};
