/* Recognising, measuring and dating a transport stream. */
#include "formats/transport.h"

#include <stdio.h>

enum { FEWEST_PACKETS = 3 };
enum { TABLE_PROGRAMS = 0, TABLE_SERVICES = 0x42 };

/* A walk over the packets of one recording. The offsets in it are 0 for none. */
struct walk {
    uint8_t next_counter[ID_COUNT]; /* Plus one, so that 0 means that no packet has been seen. */
    bool has_clock;
    unsigned clock_id; /* Only the first clock is followed, since each program has its own. */
    uint64_t clock;

    /* Both lie after the latest reading of the clock. */
    uint64_t tables;      /* The first tables with which a file could start. */
    uint64_t first_break; /* The first packet whose counter was not the next. */

    bool last_is_stranger; /* The latest packet did not continue any before it. */
};

/* Whether the packet begins the table of programs, or that of services, which may come first. */
static bool begins_tables(const uint8_t *packet)
{
    enum { PRIORITY = 0x20, SYNTAX_MASK = 0xBC, SYNTAX_BITS = 0xB0 };
    if (packet[0] != SYNC_BYTE || (packet[1] & ~PRIORITY) != BEGINS_SECTION ||
        (packet[3] & ~COUNTER_MASK) != HAS_PAYLOAD)
        return false;

    const uint8_t *pointer = packet + HEAD_SIZE;
    const uint8_t *section = pointer + 1;
    if (*pointer != 0 || (section[1] & SYNTAX_MASK) != SYNTAX_BITS)
        return false;
    return (id_of(packet) == ID_PROGRAMS && section[0] == TABLE_PROGRAMS) ||
           (id_of(packet) == ID_SERVICES && section[0] == TABLE_SERVICES);
}

static bool is_transport(const uint8_t *head)
{
    return begins_tables(head) || begins_tables(head + ARRIVAL_SIZE);
}

size_t transport_prefix_size(const uint8_t *head)
{
    return begins_tables(head) ? 0 : ARRIVAL_SIZE;
}

/* Where the tables are only repeated, the counters or the clock have mostly moved on. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    size_t prefix = transport_prefix_size(bytes);
    for (size_t at = prefix; at + CLOCK_END <= size; at += prefix + PACKET_SIZE) {
        const uint8_t *packet = bytes + at;
        if (packet[3] & HAS_PAYLOAD && packet[3] & COUNTER_MASK && id_of(packet) != ID_FILLER)
            return true;
        if (adaptation_flags(packet) & HAS_CLOCK && clock_of(packet) > LATEST_FIRST_CLOCK)
            return true;
    }
    return false;
}

/* Notes the packet's counter, and tells whether it breaks off. A packet may be sent twice. */
static bool counter_breaks(struct walk *walk, const uint8_t *packet)
{
    unsigned id = id_of(packet);
    unsigned known = walk->next_counter[id];
    unsigned counter = packet[3] & COUNTER_MASK;
    walk->last_is_stranger = !known && id != ID_FILLER;
    if (id == ID_FILLER || (known && !(packet[3] & HAS_PAYLOAD)))
        return false;

    walk->next_counter[id] = (uint8_t)(((counter + 1) & COUNTER_MASK) + 1);
    bool is_next = counter + 1 == known;
    bool is_repeated = walk->next_counter[id] == known;
    if (!known || is_next || is_repeated || adaptation_flags(packet) & DECLARES_BREAK)
        return false;
    walk->last_is_stranger = true;
    return true;
}

static bool has_followed_clock(const struct walk *walk, const uint8_t *packet)
{
    return adaptation_flags(packet) & HAS_CLOCK &&
           (!walk->has_clock || id_of(packet) == walk->clock_id);
}

/* Notes the packet that lies at AT, with its prefix. Gives the offset at which the recording turns
 * out to have ended, or else 0. */
static uint64_t follow_packet(struct walk *walk, const uint8_t *packet, uint64_t at)
{
    if (!walk->tables && walk->has_clock && at % SECTOR_SIZE == 0 && begins_tables(packet))
        walk->tables = at;

    if (counter_breaks(walk, packet) && !walk->first_break) {
        if (walk->tables)
            return walk->tables;
        walk->first_break = at;
    }
    if (!has_followed_clock(walk, packet))
        return 0;

    /* Lost packets break only the counters. Another recording's sectors break the clock too. */
    uint64_t pause = (clock_of(packet) - walk->clock) & CLOCK_MASK;
    bool jumps = walk->has_clock && pause > LONGEST_PAUSE;
    if (jumps && walk->tables)
        return walk->tables;
    if (jumps && walk->first_break && !(adaptation_flags(packet) & DECLARES_BREAK))
        return walk->first_break;

    walk->has_clock = true;
    walk->clock_id = id_of(packet);
    walk->clock = clock_of(packet);
    walk->tables = 0;
    walk->first_break = 0;
    return 0;
}

/* Moves `found->length` to the end of the recording. */
static void walk_packets(struct window *window, size_t prefix, struct measurement *found)
{
    struct walk walk = {0};
    size_t stride = prefix + PACKET_SIZE;
    uint64_t joint = 0; /* The first tables since the clock was last read, wherever they lie. */
    const uint8_t *bytes;
    size_t size;
    while ((bytes = window_next(window, found->length, &size)) && size >= stride) {
        for (size_t at = 0; at + stride <= size; at += stride) {
            const uint8_t *packet = bytes + at + prefix;
            if (!is_packet(packet)) {
                /* What follows a file looks like one more packet once in some hundred times. */
                found->length -= walk.last_is_stranger ? stride : 0;
                return;
            }

            if (begins_tables(packet) && !joint)
                joint = found->length;
            uint64_t end = follow_packet(&walk, packet, found->length);
            if (end && (end == walk.tables || !joint || joint > end)) {
                found->end_is_marked = end == walk.tables;
                found->length = end;
                return;
            }

            /* Recordings that meet within a sector were joined into one file on purpose. */
            if (end)
                walk = (struct walk){0};
            if (has_followed_clock(&walk, packet))
                joint = 0;
            found->length += stride;
        }
    }
}

/* Whether the source ends within a packet, which begins at OFFSET. */
static bool ends_within_packet(struct window *window, size_t prefix, uint64_t offset)
{
    uint64_t rest = window->source->size - offset;
    if (!rest || rest >= prefix + PACKET_SIZE)
        return false;
    const uint8_t *sync = window_peek(window, offset + prefix, 1);
    return !sync || *sync == SYNC_BYTE;
}

static enum verdict measure_transport(struct window *window, struct measurement *found)
{
    const uint8_t *head = window_peek(window, 0, FORMAT_HEAD_SIZE);
    if (!head)
        return VERDICT_UNKNOWN;
    size_t prefix = transport_prefix_size(head);
    if (prefix)
        found->extension = "mts";

    walk_packets(window, prefix, found);
    if (found->length < FEWEST_PACKETS * (prefix + PACKET_SIZE))
        return VERDICT_INVALID;
    if (!ends_within_packet(window, prefix, found->length))
        return VERDICT_PLAUSIBLE;

    found->length = window->source->size;
    return VERDICT_UNFINISHED;
}

/* Joins the payloads of the first packets, without the bytes by which H.264 escapes a pair of
 * zeros. Gives their size. */
static size_t gather_payloads(struct window *window, uint8_t joined[WINDOW_SIZE])
{
    size_t size;
    const uint8_t *bytes = window_next(window, 0, &size);
    if (!bytes || size < PACKET_SIZE)
        return 0;

    size_t prefix = transport_prefix_size(bytes);
    size_t count = 0;
    size_t zeros = 0;
    for (size_t at = prefix; at + PACKET_SIZE <= size; at += prefix + PACKET_SIZE) {
        const uint8_t *packet = bytes + at;
        size_t adaptation = packet[3] & HAS_ADAPTATION ? 1U + packet[ADAPTATION_SIZE] : 0;
        for (size_t i = HEAD_SIZE + adaptation; i < PACKET_SIZE; i++) {
            if (zeros < 2 || packet[i] != 3)
                joined[count++] = packet[i];
            zeros = packet[i] ? 0 : zeros + 1;
        }
    }
    return count;
}

/* A camcorder puts a list named MDPM before a frame. Each item is a tag and four bytes. One holds
 * the zone, the year and the month, and the next the rest, all with a decimal digit in each half.
 */
static void read_time(struct window *window, struct tm *wall)
{
    enum { ITEM_SIZE = 5, TAG_MONTH = 0x18, TAG_DAY = 0x19 };
    uint8_t joined[WINDOW_SIZE] = {0};
    size_t size = gather_payloads(window, joined);
    const uint8_t *list = memmem(joined, size, "MDPM", TAG_SIZE);
    if (!list)
        return;

    size_t at = MIN((size_t)(list - joined), size) + TAG_SIZE + 1;
    for (; at + ITEM_SIZE + ITEM_SIZE <= size && joined[at] <= TAG_MONTH; at += ITEM_SIZE) {
        const uint8_t *month = joined + at;
        const uint8_t *day = month + ITEM_SIZE;
        if (month[0] != TAG_MONTH || day[0] != TAG_DAY)
            continue;

        char text[sizeof "2001:12:31 23:59:59"];
        snprintf(text, sizeof text, "%02x%02x:%02x:%02x %02x:%02x:%02x", month[2], month[3],
                 month[4], day[1], day[2], day[3], day[4]);
        struct tm parsed = {0};
        if (strptime(text, "%Y:%m:%d %H:%M:%S", &parsed))
            *wall = parsed;
        return;
    }
}

/* The names TS and M2T promise nothing: a broadcast is recorded from any packet on, and source
 * code and translations are named TS too. */
const struct format transport_format = {
    .name = "MPEG-TS",
    .extension = "ts",
    .extensions = STRINGS("MTS"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .demuxer = "mpegts",
    .ends_unmarked = true,
    .recognise = is_transport,
    .measure = measure_transport,
    .may_be_inner = may_be_inner,
    .read_time = read_time,
    .continuation = &transport_continuation,
};
