/* Ogg (RFC 3533). A file is a row of pages, which belong to one or more streams. Each page has a
 * checksum, and a number within its stream. */
#include "formats/window.h"

/* Offsets in a page's header. The sizes of its segments follow, in one byte each. */
enum { FLAGS = 5, SERIAL = 14, SEQUENCE = 18, CHECKSUM = 22, SEGMENTS = 26, HEADER_SIZE = 27 };
enum { FIRST_PAGE = 2, LAST_PAGE = 4 };
enum { MOST_STREAMS = 16 };

#define CRC_POLYNOMIAL 0x04C11DB7U

struct walk {
    struct window *window;
    uint32_t crc_of_byte[256];
    struct {
        uint32_t serial;   /* What names the stream. */
        uint32_t sequence; /* The number of its latest page. */
    } streams[MOST_STREAMS];
    size_t stream_count;
    size_t open_streams; /* So many have not yet had their last page. */
};

/* The signature, version 0, and the flags of a first page. */
static bool is_ogg(const uint8_t *head)
{
    return starts_with(head, "OggS\0\2", 6);
}

static void make_crc_table(struct walk *walk)
{
    for (uint32_t byte = 0; byte < COUNT_OF(walk->crc_of_byte); byte++) {
        uint32_t crc = byte << 24;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1) ^ (crc >> 31 ? CRC_POLYNOMIAL : 0);
        walk->crc_of_byte[byte] = crc;
    }
}

static uint32_t add_to_crc(const struct walk *walk, uint32_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        crc = (crc << 8) ^ walk->crc_of_byte[(crc >> 24) ^ bytes[i]];
    return crc;
}

/* Where the page at START ends, or 0 if it is cut off or its checksum fails. Fills in HEADER. */
static uint64_t check_page(struct walk *walk, uint64_t start, uint8_t header[HEADER_SIZE])
{
    const uint8_t *bytes = window_peek(walk->window, start, HEADER_SIZE);
    if (!bytes || !starts_with(bytes, "OggS\0", 5))
        return 0;

    /* The checksum covers the header, with zeros in its own place. */
    memcpy(header, bytes, HEADER_SIZE);
    uint32_t stored = get_le32(header + CHECKSUM);
    put_le32(header + CHECKSUM, 0);
    uint32_t crc = add_to_crc(walk, 0, header, HEADER_SIZE);

    uint64_t at = start + HEADER_SIZE;
    uint64_t end = at + header[SEGMENTS];
    const uint8_t *segment_sizes = window_peek(walk->window, at, header[SEGMENTS]);
    for (size_t i = 0; segment_sizes && i < header[SEGMENTS]; i++)
        end += segment_sizes[i];

    for (size_t size; (bytes = window_until(walk->window, at, end, &size)); at += size)
        crc = add_to_crc(walk, crc, bytes, size);
    return at == end && crc == stored ? end : 0;
}

/* Notes the page in its stream. False unless it opens a stream or is the next page of one. */
static bool follow_page(struct walk *walk, const uint8_t *header)
{
    uint32_t serial = get_le32(header + SERIAL);
    uint32_t sequence = get_le32(header + SEQUENCE);
    size_t index = 0;
    while (index < walk->stream_count && walk->streams[index].serial != serial)
        index++;

    if (index == walk->stream_count) {
        if (!(header[FLAGS] & FIRST_PAGE) || index == MOST_STREAMS)
            return false;
        walk->streams[index].serial = serial;
        walk->stream_count++;
        walk->open_streams++;
    } else if (sequence != walk->streams[index].sequence + 1) {
        return false;
    }

    walk->streams[index].sequence = sequence;
    if ((header[FLAGS] & LAST_PAGE) && walk->open_streams)
        walk->open_streams--;
    return true;
}

static enum verdict measure_ogg(struct window *window, struct measurement *found)
{
    struct walk walk = {.window = window};
    make_crc_table(&walk);

    for (;;) {
        uint8_t header[HEADER_SIZE];
        uint64_t end = check_page(&walk, found->length, header);
        if (!end || !follow_page(&walk, header))
            break;
        found->length = end;
        if (walk.open_streams)
            continue;

        /* More streams may follow in the same file, but one that starts a sector is the next. */
        if (end % SECTOR_SIZE == 0)
            break;
        walk.stream_count = 0;
    }

    if (found->length && !walk.open_streams)
        return VERDICT_PROVEN;
    return found->length == window->source->size ? VERDICT_UNFINISHED : VERDICT_INVALID;
}

const struct format ogg_format = {
    .name = "Ogg",
    .extension = "ogg",
    .extensions = STRINGS("OGG", "OGA", "OGV"),
    .scrutiny = SCRUTINY_CHECKSUM,
    .is_recording = true,
    .recognise = is_ogg,
    .measure = measure_ogg,
};
