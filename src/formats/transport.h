/* MPEG transport streams (ISO/IEC 13818-1). A stream is a row of packets of 188 bytes. In the form
 * that camcorders write (MTS, M2TS), each comes after four bytes that give its time of arrival.
 *
 * A packet's identifier tells which track or table it belongs to, and a counter numbers the packets
 * of each identifier. Some packets carry a reading of the clock. There is neither a header nor an
 * end mark: a recording begins with its tables, which are then repeated many times a second. So
 * tables start another recording only if the counters or the clock break off there. */
#pragma once

#include "formats/continuation.h"
#include "formats/window.h"

enum { PACKET_SIZE = 188, ARRIVAL_SIZE = 4, HEAD_SIZE = 4, SYNC_BYTE = 0x47 };

/* A packet's second byte has this bit if a table or a PES packet, such as a frame, begins in it. */
enum { BEGINS_SECTION = 0x40 };

/* The bits of a packet's fourth byte. */
enum { HAS_ADAPTATION = 0x20, HAS_PAYLOAD = 0x10, COUNTER_MASK = 0x0F };

/* The offsets in a packet that has an adaptation field, and that field's flags. */
enum { ADAPTATION_SIZE = 4, ADAPTATION_FLAGS = 5, CLOCK = 6, CLOCK_END = 12 };
enum { DECLARES_BREAK = 0x80, HAS_CLOCK = 0x10 };

enum { ID_PROGRAMS = 0, ID_SERVICES = 0x11, ID_FILLER = 0x1FFF, ID_COUNT = 0x2000 };

/* A PES packet has a start code, a kind, a length and flags, and then the times of its frame. */
enum { PES_KIND = 3, PES_LENGTH = 4, PES_BODY = 6, PES_FLAGS = 7, PES_TIMES = 9 };
enum { HAS_SHOWING_TIME = 0x80, HAS_DECODING_TIME = 0x40, TIME_SIZE = 5 };
enum { KIND_VIDEO = 0xE0, KIND_VIDEO_MASK = 0xF0 };

/* The clock ticks 90,000 times a second. The standard asks for ten readings a second, but a film of
 * few frames may have only one with each frame. */
enum { LONGEST_PAUSE = 30 * 90000, LATEST_FIRST_CLOCK = 3 * 90000 };
#define CLOCK_MASK ((UINT64_C(1) << 33) - 1)

static inline unsigned id_of(const uint8_t *packet)
{
    return get_be16(packet + 1) % ID_COUNT;
}

static inline unsigned adaptation_flags(const uint8_t *packet)
{
    return packet[3] & HAS_ADAPTATION && packet[ADAPTATION_SIZE] ? packet[ADAPTATION_FLAGS] : 0;
}

static inline uint64_t clock_of(const uint8_t *packet)
{
    return (uint64_t)get_be32(packet + CLOCK) << 1 | packet[CLOCK + 4] >> 7;
}

static inline bool is_packet(const uint8_t *packet)
{
    return packet[0] == SYNC_BYTE && packet[3] & (HAS_ADAPTATION | HAS_PAYLOAD);
}

/* The offset of the packet's payload, which is PACKET_SIZE if it has none. */
static inline size_t payload_start(const uint8_t *packet)
{
    size_t adaptation = packet[3] & HAS_ADAPTATION ? 1U + packet[ADAPTATION_SIZE] : 0;
    return packet[3] & HAS_PAYLOAD ? MIN(HEAD_SIZE + adaptation, PACKET_SIZE) : PACKET_SIZE;
}

/* How many bytes come before each packet of a stream that is recognised by this HEAD. */
size_t transport_prefix_size(const uint8_t *head);

/* transport_frame.c: the continuation's `appraise_join`. */
struct appraisal transport_appraise_join(struct window *window, uint64_t join, struct codec *codec);

extern const struct continuation transport_continuation;
