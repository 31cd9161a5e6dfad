/* Following a transport stream from cell to cell.
 *
 * A cell is refuted if its packets are out of step with those before, if a counter breaks off, or
 * if the clock jumps. Another recording from the same camera passes that once in about 50 times.
 * So whatever else is unusual adds to a cell's score: the steps between the times of arrival, the
 * clock and the frames' times, and the lengths of PES packets. */
#include "formats/transport.h"

/* What each oddity adds to a score. Real streams have them all, but seldom. */
#define COST_OF_NEW_ID 0.15F
#define COST_OF_ODD_STEP 0.50F
#define COST_OF_BREACH 1.00F

/* However odd a stream is, its next cell must suit it better than it suits none. */
#define WORST_MISFIT 2.00F

/* Only so many identifiers are followed. A camcorder uses seven. */
enum { MOST_IDS = 12 };

/* The top two bits before a time of arrival say whether the stream may be copied. */
#define ARRIVAL_MASK ((UINT64_C(1) << 30) - 1)

/* Fewer zeros in a row occur in any file. */
enum { LEAST_PADDING = 4 };

/* Some time that should advance in equal steps. */
struct pace {
    bool has_begun;
    uint8_t steadiness; /* It rises with each usual step, and falls with each other. */
    uint64_t time, step;
};

struct channel {
    uint16_t id;
    uint8_t counter;
    bool has_length;   /* The present PES packet gave its length, */
    uint32_t pes_left; /* and so much of it is still to come. */
    struct pace frames;
};

struct follower {
    struct decoder decoder;
    uint64_t size_hint;
    bool knows_prefix;
    size_t prefix;

    struct channel channels[MOST_IDS];
    size_t channel_count;
    struct pace arrivals, clock;
    unsigned clock_id;

    /* The part of a packet, with its prefix, that the last cell ended with. */
    uint8_t packet[ARRIVAL_SIZE + PACKET_SIZE];
    size_t held;

    /* These tell of the last cell alone. */
    float misfit;
    uint32_t packets_begun;
};

/* Notes the next time, and tells whether it broke a steady pace. Times wrap round at MASK. */
static bool breaks_pace(struct pace *pace, uint64_t time, uint64_t mask, uint64_t tolerance)
{
    enum { STEADY = 2, STEADIEST = 8 };
    uint64_t step = (time - pace->time) & mask;
    bool is_usual = MAX(step, pace->step) - MIN(step, pace->step) <= tolerance;
    bool was_steady = pace->steadiness >= STEADY;
    bool had_begun = pace->has_begun;
    pace->time = time;
    pace->has_begun = true;
    if (!had_begun)
        return false;

    if (is_usual && pace->steadiness < STEADIEST)
        pace->steadiness++;
    else if (!is_usual && pace->steadiness > 0)
        pace->steadiness--;
    if (!pace->steadiness)
        pace->step = step;
    return was_steady && !is_usual;
}

static bool goes_back(const struct pace *pace, uint64_t time)
{
    return pace->has_begun && ((time - pace->time) & CLOCK_MASK) > LONGEST_PAUSE;
}

/* False if the clock jumps without a warning. */
static bool follow_clock(struct follower *follower, const uint8_t *packet)
{
    struct pace *clock = &follower->clock;
    if (!(adaptation_flags(packet) & HAS_CLOCK) ||
        (clock->has_begun && id_of(packet) != follower->clock_id))
        return true;
    if (goes_back(clock, clock_of(packet)) && !(adaptation_flags(packet) & DECLARES_BREAK))
        return false;

    follower->clock_id = id_of(packet);
    if (breaks_pace(clock, clock_of(packet), CLOCK_MASK, clock->step / 2))
        follower->misfit += COST_OF_ODD_STEP;
    return true;
}

/* A time has 33 bits, in three groups that each end with a marker bit. */
static uint64_t pes_time(const uint8_t *at)
{
    return (uint64_t)(at[0] >> 1 & 7) << 30 | (uint64_t)(get_be16(at + 1) >> 1) << 15 |
           get_be16(at + 3) >> 1;
}

/* Frames are stored in the order of decoding. That time is given unless it is that of showing. */
static void follow_frames(struct follower *follower, struct channel *channel, const uint8_t *pes)
{
    if ((pes[PES_KIND] & KIND_VIDEO_MASK) != KIND_VIDEO || !(pes[PES_FLAGS] & HAS_SHOWING_TIME))
        return;

    struct pace *frames = &channel->frames;
    uint64_t time =
        pes_time(pes + PES_TIMES + (pes[PES_FLAGS] & HAS_DECODING_TIME ? TIME_SIZE : 0));
    if (goes_back(frames, time) || (frames->has_begun && time == frames->time))
        follower->misfit += COST_OF_BREACH;
    if (breaks_pace(frames, time, CLOCK_MASK, frames->step / 2))
        follower->misfit += COST_OF_ODD_STEP;
}

static void follow_payload(struct follower *follower, struct channel *channel,
                           const uint8_t *packet)
{
    size_t start = payload_start(packet);
    uint32_t size = (uint32_t)(PACKET_SIZE - start);
    bool begins = packet[1] & BEGINS_SECTION;
    if (channel->has_length && (begins ? channel->pes_left > 0 : size > channel->pes_left)) {
        follower->misfit += COST_OF_BREACH;
        channel->has_length = false;
    }

    if (begins) {
        channel->has_length = false;
        if (size >= PES_TIMES + 2 * TIME_SIZE && starts_with(packet + start, "\0\0\1", 3)) {
            uint32_t length = get_be16(packet + start + PES_LENGTH);
            channel->has_length = length > 0;
            channel->pes_left = PES_BODY + length;
            follow_frames(follower, channel, packet + start);
        }
    }
    channel->pes_left -= MIN(channel->pes_left, size);
}

/* False if the packet's counter breaks off without a warning. */
static bool follow_channel(struct follower *follower, const uint8_t *packet)
{
    struct channel *channel = follower->channels;
    struct channel *end = channel + follower->channel_count;
    while (channel < end && channel->id != id_of(packet))
        channel++;

    unsigned counter = packet[3] & COUNTER_MASK;
    if (channel == end) {
        if (follower->channel_count == MOST_IDS)
            return true;
        follower->channel_count++;
        follower->misfit += COST_OF_NEW_ID;
        *channel = (struct channel){.id = (uint16_t)id_of(packet)};
    } else if (counter == channel->counter) {
        /* A packet may be sent twice. */
        follower->misfit += COST_OF_BREACH;
        return true;
    } else if (counter != ((channel->counter + 1U) & COUNTER_MASK) &&
               !(adaptation_flags(packet) & DECLARES_BREAK)) {
        return false;
    }

    channel->counter = (uint8_t)counter;
    follow_payload(follower, channel, packet);
    return true;
}

/* Takes a whole packet, after its prefix. False if it cannot be the next. */
static bool follow_packet(struct follower *follower, const uint8_t *bytes)
{
    enum { ARRIVAL_TOLERANCE = 4 };
    const uint8_t *packet = bytes + follower->prefix;
    if (!is_packet(packet) || !follow_clock(follower, packet))
        return false;
    if (packet[3] & HAS_PAYLOAD && id_of(packet) != ID_FILLER && !follow_channel(follower, packet))
        return false;

    /* Only the step across the join says anything of the join. */
    if (follower->prefix &&
        breaks_pace(&follower->arrivals, get_be32(bytes), ARRIVAL_MASK, ARRIVAL_TOLERANCE) &&
        !follower->packets_begun)
        follower->misfit += COST_OF_ODD_STEP;
    return true;
}

/* Ends the stream after the first DONE of the cell's SIZE bytes. The cell is believed only if a
 * packet of the stream began in it, or if its sector is padded from just there. */
static void end_at(struct follower *follower, const uint8_t *bytes, size_t size, size_t done)
{
    size_t padding = MIN(size - done, SECTOR_SIZE - done % SECTOR_SIZE);
    bool is_padded = done > 0 && bytes[done - 1] != 0 && padding >= LEAST_PADDING &&
                     is_filled(bytes + done, padding, 0);
    follower->decoder.position += done;
    follower->decoder.status = follower->packets_begun || is_padded ? DECODING_END : DECODING_BAD;
}

/* The packet that would begin after DONE bytes of the cell is not the stream's. Unless an entry
 * says otherwise, the stream has ended there. What follows may be an older one's packets, but only
 * from the start of a sector. */
static void stop_at(struct follower *follower, const uint8_t *bytes, size_t size, size_t done)
{
    bool is_older = bytes[done + follower->prefix] == SYNC_BYTE && done % SECTOR_SIZE == 0;
    bool is_stranger =
        done + follower->prefix + HEAD_SIZE <= size && is_packet(bytes + done + follower->prefix);
    if (follower->size_hint || (is_stranger && !is_older)) {
        follower->decoder.status = DECODING_BAD;
        return;
    }
    if (is_stranger)
        follower->misfit += COST_OF_BREACH;
    end_at(follower, bytes, size, done);
}

/* Completes the packet that the last cell ended with, and gives how many bytes that took. */
static size_t complete_held(struct follower *follower, const uint8_t *bytes, size_t size)
{
    size_t stride = follower->prefix + PACKET_SIZE;
    if (!follower->held)
        return 0;

    size_t taken = MIN(stride - follower->held, size);
    memcpy(follower->packet + follower->held, bytes, taken);
    follower->held = (follower->held + taken) % stride;
    if (!follower->held && !follow_packet(follower, follower->packet))
        follower->decoder.status = DECODING_BAD;
    return taken;
}

static void follow(struct decoder *decoder, const uint8_t *bytes, size_t size)
{
    struct follower *follower = (struct follower *)decoder;
    if (decoder->status != DECODING_MORE)
        return;
    if (!follower->knows_prefix)
        follower->prefix = transport_prefix_size(bytes);
    follower->knows_prefix = true;
    follower->misfit = 0;
    follower->packets_begun = 0;

    size_t stride = follower->prefix + PACKET_SIZE;
    size_t own = follower->size_hint ? MIN(size, follower->size_hint - decoder->position) : size;
    size_t done = complete_held(follower, bytes, own);
    for (; decoder->status == DECODING_MORE && done < own; done += stride) {
        size_t rest = own - done;
        bool has_sync = rest <= follower->prefix || bytes[done + follower->prefix] == SYNC_BYTE;
        if (!has_sync || (rest >= stride && !follow_packet(follower, bytes + done))) {
            stop_at(follower, bytes, size, done);
            return;
        }
        if (rest >= stride) {
            follower->packets_begun++;
        } else {
            memcpy(follower->packet, bytes + done, rest);
            follower->held = rest;
        }
    }

    if (decoder->status == DECODING_MORE && decoder->position + own == follower->size_hint)
        end_at(follower, bytes, size, own);
    else
        decoder->position += own;
}

static void start(struct decoder *decoder, struct window *lookahead, struct file_hints hints)
{
    (void)lookahead;
    ((struct follower *)decoder)->size_hint = hints.size;
    decoder->stage = STAGE_BODY;
    decoder->past_header = true;
}

static bool feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err)
{
    (void)err;
    follow(decoder, bytes, size);
    return true;
}

static void begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth)
{
    (void)depth;
    *(struct follower *)trial = *(const struct follower *)decoder;
}

static float score(const struct decoder *trial)
{
    float misfit = ((const struct follower *)trial)->misfit;
    return trial->status == DECODING_BAD ? SCORE_NONE : MIN(misfit, WORST_MISFIT);
}

/* Whether all the cell's packets would have their sync bytes, if the first one's were at FIRST. */
static bool is_in_step(const uint8_t *bytes, size_t size, size_t first, size_t stride)
{
    for (size_t at = first; at < size; at += stride)
        if (bytes[at] != SYNC_BYTE)
            return false;
    return true;
}

static bool pick_up(struct decoder *decoder, const uint8_t *bytes, size_t size)
{
    struct follower *follower = (struct follower *)decoder;
    for (size_t prefix = 0; prefix <= ARRIVAL_SIZE; prefix += ARRIVAL_SIZE)
        for (size_t first = 0; first < prefix + PACKET_SIZE; first++) {
            if (!is_in_step(bytes, size, first + prefix, prefix + PACKET_SIZE))
                continue;
            *follower = (struct follower){
                .decoder.stage = STAGE_BODY, .knows_prefix = true, .prefix = prefix};
            follow(decoder, bytes + first, size - first);
            if (decoder->status == DECODING_MORE)
                return true;
        }
    return false;
}

const struct continuation transport_continuation = {
    .decoder_size = sizeof(struct follower),
    .turn = TURN_OF_CLIPS,
    .start = start,
    .feed = feed,
    .begin_trial = begin_trial,
    .feed_trial = follow,
    .score = score,
    .pick_up = pick_up,
    .appraise_join = transport_appraise_join,
};
