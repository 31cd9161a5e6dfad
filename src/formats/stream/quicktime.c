/* QuickTime and MP4. A file is a row of boxes, each a size, a tag and a body that may hold further
 * boxes. The media lie in "mdat". The index, "moov", gives the place and size of every sample, and
 * a camera writes it last. */
#include "base/bounds.h"
#include "formats/bmff/file.h"
#include "formats/bmff/track.h"
#include "formats/reindex/mend.h"
#include "formats/stream/stream.h"

#define LARGEST_INDEX (64 * MIB)

/* A length within a frame is less than this, and one in noise is once in 256 times. */
#define LARGEST_NAL_UNIT (16 * MIB)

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

/* Whether a JPEG begins at OFFSET, or two NAL units in a row. */
static bool starts_frame(struct window *window, uint64_t offset)
{
    if (window_has(window, offset, "\xFF\xD8\xFF"))
        return true;

    uint32_t first = box_number_at(window, offset);
    uint32_t second = box_number_at(window, offset + sizeof first + first);
    return first && first < LARGEST_NAL_UNIT && second && second < LARGEST_NAL_UNIT;
}

/* The last box of a finished file may have the size 0, and then only the index before it says where
 * the media end. Gives 0 if there is no such index, or if it does not fit the media: some recorders
 * bring one up to date now and then, so that frames go on behind the last that it lists. */
static uint64_t end_by_index(struct window *window, const struct outline *outline)
{
    if (!outline->index.end || outline->media.end)
        return 0;
    uint64_t end = track_samples_end(window, outline->index);
    bool fits = end > outline->open_media && end <= window->source->size;
    return fits && !starts_frame(window, end) ? end : 0;
}

/* The outline, in which open media have been closed if the index allows it. */
static struct outline read_outline(struct window *window)
{
    struct outline outline = outline_read(window);
    uint64_t end = outline.open_media ? end_by_index(window, &outline) : 0;
    if (end) {
        outline.media = (struct box){.body = outline.open_media, .end = end};
        outline.length = end;
        outline.open_media = 0;
    }
    return outline;
}

static enum verdict measure_quicktime(struct window *window, struct measurement *found)
{
    struct outline outline = read_outline(window);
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

/* What a track's samples hold. Only one track of sound is followed, and it sets the plan's format.
 */
static enum payload payload_of(struct window *window, const struct track *track, struct plan *plan)
{
    const uint8_t *codec = track->description.tag;
    if (tag_in(codec, STRINGS("jpeg", "mjpa")))
        return PAYLOAD_PICTURE;
    if (tag_in(codec, STRINGS("avc1", "avc3", "hvc1", "hev1")))
        return PAYLOAD_NAL_UNITS;
    if (!tag_in(codec, STRINGS("raw ", "twos", "sowt")) || plan->sound.frame_bytes)
        return PAYLOAD_OPAQUE;

    const uint8_t *entry = window_peek(window, track->description.start, SOUND_DESCRIPTION_SIZE);
    if (!entry)
        return PAYLOAD_OPAQUE;
    bool big_endian = !tag_is(codec, "sowt");
    plan->sound = sample_format_of(get_be16(entry + SOUND_CHANNELS), get_be16(entry + SOUND_BITS),
                                   big_endian);
    plan->sound.is_unsigned = tag_is(codec, "raw ");
    return plan->sound.frame_bytes ? PAYLOAD_SOUND : PAYLOAD_OPAQUE;
}

/* Adds a section for each sample. False if one lies outside the media. */
static bool add_track(struct window *window, struct box trak, struct box media, struct plan *plan)
{
    struct track track;
    if (!track_read(window, trak, &track))
        return false;
    enum payload payload = payload_of(window, &track, plan);
    if (payload == PAYLOAD_OPAQUE)
        return true;

    struct sample_walk walk;
    struct sample sample;
    sample_walk_begin(&walk, window, &track);
    while (sample_walk_next(&walk, &sample)) {
        struct section section = {
            .offset = sample.offset, .size = (uint32_t)sample.size, .payload = payload};
        if (sample.offset < media.body || sample.offset + sample.size > media.end ||
            !plan_add(window, plan, section))
            return false;
    }
    return true;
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
    if (index.end && index.end <= media.start)
        media.end = MAX(media.end, read_outline(window).media.end);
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
    .mend = reindex_mend,
    .lends_settings = true,
    .demuxer = "mov",
};
