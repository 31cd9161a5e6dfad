/* Ogg (RFC 3533), whose pages each have a checksum and a number. */
#include "formats/window.h"

enum { FLAGS = 5, SERIAL = 14, SEQUENCE = 18, CHECKSUM = 22, SEGMENTS = 26, HEADER_SIZE = 27 };
enum { FIRST_PAGE = 2, LAST_PAGE = 4, MOST_STREAMS = 16 };
#define POLYNOMIAL 0x04C11DB7U

struct walk {
    struct window *window;
    uint32_t crc_of_byte[256];
    struct {
        uint32_t serial, sequence;
    } streams[MOST_STREAMS];
    size_t count, open;
};

static bool is_ogg(const uint8_t *head)
{
    return starts_with(head, "OggS\0\2", 6);
}

static uint32_t add_to_crc(const struct walk *walk, uint32_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        crc = crc << 8 ^ walk->crc_of_byte[crc >> 24 ^ bytes[i]];
    return crc;
}

/* Where the page ends, or 0 if its checksum fails. HEADER gets its first bytes. */
static uint64_t check_page(struct walk *walk, uint64_t start, uint8_t header[HEADER_SIZE])
{
    const uint8_t *bytes = window_peek(walk->window, start, HEADER_SIZE);
    if (!bytes || !starts_with(bytes, "OggS", 5))
        return 0;
    memcpy(header, bytes, HEADER_SIZE);
    uint32_t stored = get_le32(header + CHECKSUM);
    put_le32(header + CHECKSUM, 0);
    uint32_t crc = add_to_crc(walk, 0, header, HEADER_SIZE);
    uint64_t at = start + HEADER_SIZE, end = at + header[SEGMENTS];
    bytes = window_peek(walk->window, at, header[SEGMENTS]);
    for (size_t i = 0; bytes && i < header[SEGMENTS]; i++)
        end += bytes[i];
    for (size_t size; (bytes = window_until(walk->window, at, end, &size)); at += size)
        crc = add_to_crc(walk, crc, bytes, size);
    return at == end && crc == stored ? end : 0;
}

static bool is_in_sequence(struct walk *walk, const uint8_t *header)
{
    size_t index = 0;
    while (index < walk->count && walk->streams[index].serial != get_le32(header + SERIAL))
        index++;
    if (index == walk->count) {
        if (!(header[FLAGS] & FIRST_PAGE) || index == MOST_STREAMS)
            return false;
        walk->streams[walk->count++].serial = get_le32(header + SERIAL);
        walk->open++;
    } else if (get_le32(header + SEQUENCE) != walk->streams[index].sequence + 1) {
        return false;
    }
    walk->streams[index].sequence = get_le32(header + SEQUENCE);
    walk->open -= header[FLAGS] & LAST_PAGE && walk->open;
    return true;
}

/* Streams may follow one another in a file, but one that starts a sector is the next file. */
static enum verdict measure_ogg(struct window *window, struct measurement *found)
{
    struct walk walk = {.window = window};
    uint8_t header[HEADER_SIZE];
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte << 24;
        for (int bit = 0; bit < 8; bit++)
            crc = crc << 1 ^ (crc >> 31 ? POLYNOMIAL : 0);
        walk.crc_of_byte[byte] = crc;
    }
    for (uint64_t end;
         (end = check_page(&walk, found->length, header)) && is_in_sequence(&walk, header);) {
        found->length = end;
        if (!walk.open && end % SECTOR_SIZE == 0)
            break;
        walk.count = walk.open ? walk.count : 0;
    }
    if (found->length && !walk.open)
        return VERDICT_PROVEN;
    return found->length == window->source->size ? VERDICT_UNFINISHED : VERDICT_INVALID;
}

const struct format ogg_format = {"Ogg",
                                  "ogg",
                                  "OGGOGAOGV",
                                  SCRUTINY_CHECKSUM,
                                  is_ogg,
                                  .measure = measure_ogg,
                                  .is_recording = true};
