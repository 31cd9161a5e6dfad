/* QuickTime and MP4, whose index gives the place and size of every sample. */
#include "base/bounds.h"
#include "formats/stream/stream.h"

enum { ATOM_HEAD_SIZE = 8, MOST_ATOMS = 4096 };
enum { SOUND_CHANNELS = 24, SOUND_BITS = 26, DESCRIPTION_SIZE = 28 };
#define LARGEST_INDEX (64 * MIB)

struct atom {
    uint64_t start, body, end; /* all 0 for none */
    uint8_t tag[4];
};

static bool is_quicktime(const uint8_t *head)
{
    return tag_in(head + 4, "ftypmoovmdatwidepnot");
}

static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    (void)size;
    return tag_in(bytes + 4, "moov");
}

static uint32_t number_at(struct window *window, uint64_t offset)
{
    const uint8_t *bytes = window_peek(window, offset, 4);
    return bytes ? get_be32(bytes) : 0;
}

/* Its end is its body's start if it gives no size. */
static struct atom atom_at(struct window *window, uint64_t start)
{
    const uint8_t *head = window_peek(window, start, ATOM_HEAD_SIZE);
    struct atom atom = {.start = start, .body = start + ATOM_HEAD_SIZE};
    if (!head || !is_tag(head + 4))
        return (struct atom){0};
    memcpy(atom.tag, head + 4, sizeof atom.tag);
    uint64_t size = get_be32(head);
    if (size == 1) {
        size = number_at(window, atom.body) ? UINT32_MAX : number_at(window, atom.body + 4);
        atom.body += 8;
    }
    atom.end = MAX(start + size, atom.body);
    return atom;
}

static struct atom find_atom(struct window *window, uint64_t at, uint64_t end, const char *tags)
{
    struct atom atom;
    for (int i = 0;
         i < MOST_ATOMS && at < end && (atom = atom_at(window, at)).end && atom.end <= end; i++) {
        if (tag_in(atom.tag, tags))
            return atom;
        at = atom.end;
    }
    return (struct atom){0};
}

static struct atom child_of(struct window *window, struct atom parent, const char *tags)
{
    return find_atom(window, parent.body, parent.end, tags);
}

static const char *extension_of(struct window *window)
{
    static const char *const brands[][2] = {
        {"qt", "mov"}, {"M4A", "m4a"}, {"3g", "3gp"}, {"crx", "cr3"}};
    for (size_t i = 0; i < COUNT_OF(brands); i++)
        if (window_has(window, ATOM_HEAD_SIZE, brands[i][0]))
            return brands[i][1];
    return window_has(window, 4, "ftyp") ? "mp4" : "mov";
}

static enum verdict measure_quicktime(struct window *window, struct measurement *found)
{
    bool has_index = false, has_media = false;
    found->extension = extension_of(window);
    for (struct atom atom; (atom = atom_at(window, found->length)).end;) {
        bool is_index = tag_in(atom.tag, "moov"), is_media = tag_in(atom.tag, "mdat");
        bool next_file = (found->length && tag_in(atom.tag, "ftyp")) || (is_index && has_index);
        if (next_file ||
            !tag_in(atom.tag, "ftypmoovmdatwidefreeskippnotPICTuuidmetaudtamoofmfrasidxstypjunk"))
            break;
        if (is_media && atom.end == atom.body && !atom_at(window, atom.end).end) {
            found->length = recording_extent(window, atom.body, NULL);
            return VERDICT_UNFINISHED;
        }
        if (atom.end > window->source->size)
            break;
        found->length = atom.end;
        has_index |= is_index;
        has_media |= is_media;
    }
    return has_index && has_media ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

static uint64_t locate_index(struct window *start)
{
    struct atom first = find_atom(start, 0, UINT64_MAX, "moovmdat");
    return tag_in(first.tag, "mdat") ? first.end : 0;
}

static bool is_index(const uint8_t *head)
{
    return tag_in(head + 4, "moov") ? is_tag(head + 12) : tag_in(head + 4, "freeskipwideuuid");
}

struct track {
    enum payload payload;
    uint32_t frame_bytes; /* for plain sound, whose samples are not listed one by one */
    struct atom sizes, chunks, runs;
};

static void read_description(struct window *window, struct atom list, struct track *track,
                             struct plan *plan)
{
    const uint8_t *entry = list.end ? window_peek(window, list.body + 8, DESCRIPTION_SIZE) : NULL;
    if (!entry)
        return;
    if (tag_in(entry + 4, "jpegmjpa"))
        track->payload = PAYLOAD_PICTURE;
    if (tag_in(entry + 4, "avc1avc3hvc1hev1"))
        track->payload = PAYLOAD_UNITS;
    if (!tag_in(entry + 4, "raw twossowt") || plan->sound.frame_bytes)
        return;
    plan->sound = sample_format_of(get_be16(entry + SOUND_CHANNELS), get_be16(entry + SOUND_BITS),
                                   !tag_in(entry + 4, "sowt"));
    plan->sound.is_unsigned = tag_in(entry + 4, "raw ");
    track->frame_bytes = plan->sound.frame_bytes;
    track->payload = track->frame_bytes ? PAYLOAD_SOUND : PAYLOAD_OPAQUE;
}

/* A track's samples lie in chunks, and runs of chunks have equally many. */
static bool add_samples(struct window *window, const struct track *track, struct atom media,
                        struct plan *plan)
{
    uint32_t common_size = number_at(window, track->sizes.body + 4),
             runs = number_at(window, track->runs.body + 4);
    uint64_t width = tag_in(track->chunks.tag, "co64") ? 8 : 4, run = 0, sample = 0;
    uint64_t chunks = number_at(window, track->chunks.body + 4);
    if (track->chunks.body + 8 + chunks * width > track->chunks.end)
        return false;
    for (uint64_t chunk = 0; chunk < chunks; chunk++) {
        uint64_t offset = number_at(window, track->chunks.body + 8 + (chunk + 1) * width - 4);
        run +=
            run + 1 < runs && number_at(window, track->runs.body + 8 + (run + 1) * 12) == chunk + 1;
        uint32_t count = number_at(window, track->runs.body + 8 + run * 12 + 4);
        for (uint32_t i = 0; i < (track->frame_bytes ? 1 : count); i++) {
            uint32_t size = track->frame_bytes ? count * track->frame_bytes : common_size;
            if (!size)
                size = number_at(window, track->sizes.body + 12 + 4 * sample++);
            if (offset < media.body || offset + size > media.end ||
                !plan_add(window, plan, (struct piece){offset, size, track->payload}))
                return false;
            offset += size;
        }
    }
    return true;
}

static bool add_track(struct window *window, struct atom trak, struct atom media, struct plan *plan)
{
    struct atom tables =
        child_of(window, child_of(window, child_of(window, trak, "mdia"), "minf"), "stbl");
    struct track track = {.sizes = child_of(window, tables, "stsz"),
                          .chunks = child_of(window, tables, "stcoco64"),
                          .runs = child_of(window, tables, "stsc")};
    read_description(window, child_of(window, tables, "stsd"), &track, plan);
    if (!track.sizes.end || !track.chunks.end || !track.runs.end)
        return false;
    return track.payload == PAYLOAD_OPAQUE || add_samples(window, &track, media, plan);
}

static int by_offset(const void *a, const void *b)
{
    return COMPARE(((const struct piece *)a)->offset, ((const struct piece *)b)->offset);
}

static bool plan_quicktime(struct window *window, struct plan *plan)
{
    struct atom media = find_atom(window, 0, UINT64_MAX, "mdat"),
                index = find_atom(window, 0, UINT64_MAX, "moov");
    if (!media.end || !index.end || index.end - index.start > LARGEST_INDEX)
        return false;
    int tracks = 0;
    for (struct atom trak = child_of(window, index, "trak"); trak.end;
         trak = find_atom(window, trak.end, index.end, "trak"))
        if (++tracks > MOST_TRACKS || !add_track(window, trak, media, plan))
            return false;
    plan->length = MAX(media.end, index.end);
    if (!plan->pieces.count ||
        !plan_add_known(window, plan, index.start, (uint32_t)(index.end - index.start)))
        return false;
    vec_sort(&plan->pieces, by_offset);
    return true;
}

STREAM_FORMAT(quicktime, TURN_OF_CLIPS, plan_quicktime, next_piece, locate_index, is_index);

const struct format quicktime_format = {"QuickTime",
                                        "mov",
                                        "MOVMP4M4A3GP",
                                        SCRUTINY_OUTLINE,
                                        is_quicktime,
                                        .measure = measure_quicktime,
                                        .validate = quicktime_validate,
                                        .may_be_inner = may_be_inner,
                                        .continuation = &quicktime_continuation,
                                        .is_recording = true};
