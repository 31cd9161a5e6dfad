/* Microsoft's Advanced Systems Format, which is that of WMA and WMV. A file is a row of objects,
 * each of which begins with a GUID and its size: a header that holds further objects, the data in
 * packets of one size, and perhaps indexes. */
#include "formats/window.h"

enum { GUID_SIZE = 16, OBJECT_HEAD_SIZE = 24, HEADER_HEAD_SIZE = 30, DATA_HEAD_SIZE = 50 };
enum { MOST_OBJECTS = 1024, SMALLEST_PACKET = 16 };

/* Offsets in the object that has the file's properties. */
enum { FILE_SIZE = 40, CREATED = 48, FLAGS = 88, PACKET_SIZE = 92, LARGEST_PACKET = 96 };
enum { PROPERTIES_SIZE = 104, IS_BROADCAST = 1 };

#define GUID_HEADER "\x30\x26\xB2\x75\x8E\x66\xCF\x11\xA6\xD9\x00\xAA\x00\x62\xCE\x6C"
#define GUID_DATA "\x36\x26\xB2\x75\x8E\x66\xCF\x11\xA6\xD9\x00\xAA\x00\x62\xCE\x6C"
#define GUID_FILE "\xA1\xDC\xAB\x8C\x47\xA9\xCF\x11\x8E\xE4\x00\xC0\x0C\x20\x53\x65"
#define GUID_STREAM "\x91\x07\xDC\xB7\xB7\xA9\xCF\x11\x8E\xE6\x00\xC0\x0C\x20\x53\x65"
#define GUID_AUDIO "\x40\x9E\x69\xF8\x4D\x5B\xCF\x11\xA8\xFD\x00\x80\x5F\x5C\x44\x2B"
#define GUID_SIMPLE_INDEX "\x90\x08\x00\x33\xB1\xE5\xCF\x11\x89\xF4\x00\xA0\xC9\x03\x49\xCB"
#define GUID_INDEX "\xD3\x29\xE2\xD6\xDA\x35\xD1\x11\x90\x34\x00\xA0\xC9\x03\x49\xBE"

/* Nearly every writer begins each packet with this empty field for error correction. */
#define PACKET_START "\x82\0\0"
enum { PACKET_START_SIZE = 3 };

/* When ffmpeg writes to a pipe, it closes the file as a streaming server would. */
#define STREAM_END "$E\x08\0\0\0\0\0\0\0\x08\0"
enum { STREAM_END_SIZE = 12 };

struct header {
    uint64_t end;
    uint64_t file_size;   /* It is 0 if the writer could not know it. */
    uint64_t created;     /* In tenths of a microsecond since 1601. */
    uint32_t packet_size; /* It is 0 if packets differ in size. */
    bool has_properties;
    bool has_more_than_sound;
};

static bool has_bytes(struct window *window, uint64_t at, const char *expected, size_t size)
{
    const uint8_t *bytes = window_peek(window, at, size);
    return bytes && starts_with(bytes, expected, size);
}

static bool has_guid(struct window *window, uint64_t at, const char *guid)
{
    return has_bytes(window, at, guid, GUID_SIZE);
}

/* Where the object at AT ends, or 0 unless it ends by LIMIT. */
static uint64_t object_end(struct window *window, uint64_t at, uint64_t limit)
{
    const uint8_t *head = at < limit ? window_peek(window, at, OBJECT_HEAD_SIZE) : NULL;
    uint64_t size = head ? get_le64(head + GUID_SIZE) : 0;
    return size >= OBJECT_HEAD_SIZE && size <= limit - at ? at + size : 0;
}

static void read_properties(struct window *window, uint64_t at, struct header *header)
{
    const uint8_t *object = window_peek(window, at, PROPERTIES_SIZE);
    if (!object)
        return;

    header->has_properties = true;
    if (!(get_le32(object + FLAGS) & IS_BROADCAST)) {
        header->file_size = get_le64(object + FILE_SIZE);
        header->created = get_le64(object + CREATED);
    }
    uint32_t size = get_le32(object + PACKET_SIZE);
    if (size >= SMALLEST_PACKET && size == get_le32(object + LARGEST_PACKET))
        header->packet_size = size;
}

static struct header read_header(struct window *window)
{
    struct header header = {.end = object_end(window, 0, window->source->size)};
    uint64_t at = HEADER_HEAD_SIZE;
    for (size_t i = 0; i < MOST_OBJECTS && at && at < header.end; i++) {
        if (has_guid(window, at, GUID_FILE))
            read_properties(window, at, &header);
        if (has_guid(window, at, GUID_STREAM) &&
            !has_guid(window, at + OBJECT_HEAD_SIZE, GUID_AUDIO))
            header.has_more_than_sound = true;
        at = object_end(window, at, header.end);
    }
    return header;
}

/* Where the whole packets of this size end that lie from AT on, before LIMIT. */
static uint64_t end_of_packets(struct window *window, uint64_t at, uint64_t limit, uint32_t size)
{
    while (at + size <= limit && has_bytes(window, at, PACKET_START, PACKET_START_SIZE))
        at += size;
    return at;
}

static bool index_begins_at(struct window *window, uint64_t at)
{
    return has_guid(window, at, GUID_SIMPLE_INDEX) || has_guid(window, at, GUID_INDEX);
}

/* Moves `found->length` past the indexes, and past any object that the file's size includes. */
static void add_last_objects(struct window *window, uint64_t file_size, struct measurement *found)
{
    for (size_t i = 0; i < MOST_OBJECTS; i++) {
        bool is_index = index_begins_at(window, found->length);
        uint64_t limit = MIN(window->source->size, is_index ? UINT64_MAX : file_size);
        uint64_t end = object_end(window, found->length, limit);
        if (!end)
            return;
        found->length = end;
        found->end_is_marked = true;
    }
}

/* Whether a file whose data are whole has lost an index. Being shorter than its header says does
 * not show that alone, since taggers change the header and leave the size as it was. */
static bool lacks_index(struct window *window, const struct header *header,
                        const struct measurement *found)
{
    if (found->length + SECTOR_SIZE > header->file_size)
        return false;
    if (index_begins_at(window, found->length))
        return true;
    return header->has_more_than_sound && !found->end_is_marked &&
           found->length < window->source->size;
}

static enum verdict measure_asf(struct window *window, struct measurement *found)
{
    struct header header = read_header(window);
    if (!header.has_properties || !has_guid(window, header.end, GUID_DATA))
        return VERDICT_INVALID;
    found->extension = header.has_more_than_sound ? "wmv" : "wma";

    uint64_t held = window->source->size;
    uint64_t first_packet = header.end + DATA_HEAD_SIZE;
    uint64_t data_end = object_end(window, header.end, held);
    bool has_size = header.file_size && data_end > first_packet;
    bool can_follow =
        header.packet_size && has_bytes(window, first_packet, PACKET_START, PACKET_START_SIZE);
    uint64_t limit = has_size ? data_end : held;
    if (can_follow)
        found->length = end_of_packets(window, first_packet, limit, header.packet_size);
    else
        found->length = has_size ? data_end : MIN(first_packet, held);

    if (has_size) {
        if (found->length + header.packet_size <= data_end && can_follow)
            return VERDICT_INVALID;
        found->length = data_end;
    }
    add_last_objects(window, header.file_size, found);
    if (has_bytes(window, found->length, STREAM_END, STREAM_END_SIZE))
        found->length += STREAM_END_SIZE;

    if (has_size)
        return lacks_index(window, &header, found) ? VERDICT_INVALID : VERDICT_PLAUSIBLE;

    /* Only a file that has lost a part is so much shorter than it says. */
    return found->length + SECTOR_SIZE <= header.file_size ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}

/* The time is UTC. Writers that have none give 1601 or 1970, so only FAT's years are believed. */
static void read_time(struct window *window, struct tm *wall)
{
    enum { TICKS_A_SECOND = 10000000, FIRST_YEAR = 80, LAST_YEAR = 207 };
    const int64_t seconds_to_1970 = INT64_C(11644473600);
    time_t seconds = (int64_t)(read_header(window).created / TICKS_A_SECOND) - seconds_to_1970;
    struct tm parsed;
    if (gmtime_r(&seconds, &parsed) && parsed.tm_year >= FIRST_YEAR && parsed.tm_year <= LAST_YEAR)
        *wall = parsed;
}

static bool is_asf(const uint8_t *head)
{
    return starts_with(head, GUID_HEADER, GUID_SIZE);
}

const struct format asf_format = {
    .name = "ASF",
    .extension = "asf",
    .extensions = STRINGS("ASF", "WMA", "WMV"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .recognise = is_asf,
    .measure = measure_asf,
    .read_time = read_time,
    .demuxer = "asf",
};
