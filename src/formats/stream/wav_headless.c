/* Finding out what the bytes of a WAV without a header are.
 *
 * A reading is a kind of samples, and the place at which they begin. Under a wrong one, sound looks
 * like noise or is at least harder to predict, so the reading that costs the fewest bits wins.
 * Nothing in the samples tells their rate, nor which channel is the first. */
#include "formats/mending.h"
#include "formats/stream/wav.h"

#include <math.h>

/* These are in bits for each byte, as pcm_cost gives them. The first two only break ties. */
#define BONUS_OF_DONOR 0.03
#define COST_OF_CHANNELS 0.005 /* For each doubling. */
#define HIGHEST_COST_OF_SOUND 7.3

/* What is left of a header, and the chunks after the samples, are sought so far from either end. */
#define LONGEST_SEARCH (256 * KIB)

/* More blanks than this at a file's end are space that was never written. */
#define LONGEST_FINAL_SILENCE (256 * KIB)

enum {
    PROBES = 4,            /* So many stretches are listened to, */
    PROBE_BYTES = 12288,   /* each of this size. */
    PLACES_PER_PROBE = 16, /* So many are tried for each, in case some are blank. */
    SURE_SECTORS = 8,      /* The recording begins with so many in a row that may be samples. */
    MOST_TRAILING_CHUNKS = 64,
    MOST_DONORS = 64,
};

struct probes {
    size_t count;
    size_t size;
    uint64_t offsets[PROBES];
};

struct reading {
    struct pcm pcm;
    uint32_t phase; /* The remainder of a sample's offset, divided by its size. */
    double cost;
};

static bool has_blank_sector(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at + SECTOR_SIZE <= size; at += SECTOR_SIZE)
        if (is_blank(bytes + at, SECTOR_SIZE))
            return true;
    return false;
}

/* Holes and digital silence fit any reading, so they are avoided. */
static struct probes choose_probes(struct window *window, uint64_t from, uint64_t to)
{
    struct probes probes = {.size = (size_t)MIN(PROBE_BYTES, (to - from) / 2)};
    uint64_t step = (to - from - probes.size) / ((uint64_t)PROBES * PLACES_PER_PROBE);
    for (size_t probe = 0; probe < PROBES && probes.size >= SECTOR_SIZE; probe++)
        for (size_t place = 0; place < PLACES_PER_PROBE; place++) {
            /* The search begins in the middle of each part, away from what is left of a header. */
            size_t turned = (place + PLACES_PER_PROBE / 2) % PLACES_PER_PROBE;
            uint64_t offset = from + (probe * PLACES_PER_PROBE + turned) * step;
            const uint8_t *bytes = window_peek(window, offset, probes.size);
            if (bytes && !has_blank_sector(bytes, probes.size)) {
                probes.offsets[probes.count++] = offset;
                break;
            }
        }
    return probes;
}

static double cost_of(struct window *window, const struct probes *probes, struct pcm pcm,
                      uint32_t phase)
{
    double sum = 0;
    for (size_t i = 0; i < probes->count; i++) {
        uint64_t offset = probes->offsets[i];
        size_t skip = (phase + pcm.sample_bytes - offset % pcm.sample_bytes) % pcm.sample_bytes;
        const uint8_t *bytes = window_peek(window, offset, probes->size);
        bool is_foreign = !bytes || pcm_is_foreign(pcm, 0, bytes + skip, probes->size - skip);
        sum += is_foreign ? PCM_COST_OF_NOISE : pcm_cost(pcm, bytes + skip, probes->size - skip);
    }
    return sum / (double)probes->count + COST_OF_CHANNELS * log2(pcm.channels);
}

static void try_kind(struct window *window, const struct probes *probes, struct pcm pcm,
                     double bonus, struct reading *best)
{
    for (uint32_t phase = 0; phase < pcm.sample_bytes && probes->count; phase++) {
        double cost = cost_of(window, probes, pcm, phase) - bonus;
        if (cost < best->cost)
            *best = (struct reading){.pcm = pcm, .phase = phase, .cost = cost};
    }
}

/* Its kind of samples is all zeros if none of those that recorders use makes sound of the bytes. */
static struct reading best_usual_reading(struct window *window, const struct probes *probes)
{
    static const unsigned usual_channels[] = {1, 2, 3, 4, 6, 8};
    struct reading best = {.cost = HIGHEST_COST_OF_SOUND};
    for (size_t i = 0; i < COUNT_OF(usual_channels); i++) {
        try_kind(window, probes, pcm_of(usual_channels[i], 2, false), 0, &best);
        try_kind(window, probes, pcm_of(usual_channels[i], 3, false), 0, &best);
        try_kind(window, probes, pcm_of(usual_channels[i], sizeof(float), true), 0, &best);
    }
    try_kind(window, probes, pcm_of(1, 1, false), 0, &best);
    try_kind(window, probes, pcm_of(2, 1, false), 0, &best);
    return best;
}

bool sound_is_likely(struct window *window, uint64_t from, uint64_t to)
{
    if (from >= to)
        return false;
    struct probes probes = choose_probes(window, from, to);
    return best_usual_reading(window, &probes).pcm.channels;
}

/* Whether chunks other than that of the samples lead from AT to the source's end. The last may lack
 * its byte of padding. */
static bool chunks_fill_rest(struct window *window, uint64_t at)
{
    uint64_t end = window->source->size;
    for (size_t i = 0; i < MOST_TRAILING_CHUNKS && at < end; i++) {
        const uint8_t *chunk = window_peek(window, at, CHUNK_HEAD_SIZE);
        if (!chunk || !is_tag(chunk) || tag_is(chunk, "data"))
            return false;
        at += CHUNK_HEAD_SIZE + riff_padded(get_le32(chunk + CHUNK_BODY_SIZE));
    }
    return at == end || at == end + 1;
}

/* Where the chunks begin that follow the samples, or else the source's end. */
static uint64_t start_of_trailer(struct window *window, uint64_t from)
{
    uint64_t end = window->source->size;
    for (uint64_t at = riff_padded(MAX(from, end - MIN(end, LONGEST_SEARCH))); at < end; at += 2)
        if (chunks_fill_rest(window, at))
            return at;
    return end;
}

/* The header of some file is no sound either. A frame of the samples starts at FRAME. */
static bool may_be_sound(struct window *window, struct pcm pcm, uint64_t frame, uint64_t at)
{
    const uint8_t *sector = window_peek(window, at, SECTOR_SIZE);
    return sector && !is_blank(sector, SECTOR_SIZE) && !format_of_start(sector) &&
           !pcm_is_foreign(pcm, at - frame, sector, SECTOR_SIZE);
}

uint64_t wav_end_of_samples(struct window *window, struct pcm pcm, uint64_t from)
{
    uint64_t end = start_of_trailer(window, from);
    if (end < window->source->size || !pcm.channels)
        return end;

    /* It looks backwards, since a hole or a long silence in the middle is no end. A recording may
     * end in a short silence, so the blanks stay if they are all that there is to drop. */
    uint64_t first = divide_up(from, SECTOR_SIZE) * SECTOR_SIZE;
    uint64_t last = end - end % SECTOR_SIZE;
    uint64_t stop = last;
    bool is_all_blank = true;
    while (stop > first && !may_be_sound(window, pcm, from, stop - SECTOR_SIZE)) {
        stop -= SECTOR_SIZE;
        const uint8_t *sector = window_peek(window, stop, SECTOR_SIZE);
        is_all_blank = is_all_blank && sector && is_blank(sector, SECTOR_SIZE);
    }
    bool is_short_silence = is_all_blank && last - stop <= LONGEST_FINAL_SILENCE;
    return stop <= first || is_short_silence ? end : stop;
}

/* The body of the chunk of samples, if its head has survived in the file's first part. Else 0. */
static uint64_t surviving_start(struct window *window, uint64_t end)
{
    for (uint64_t at = 0; at < MIN(end, LONGEST_SEARCH); at += 2) {
        const uint8_t *chunk = window_peek(window, at, CHUNK_HEAD_SIZE);
        if (!chunk || !tag_is(chunk, "data"))
            continue;
        uint32_t size = get_le32(chunk + CHUNK_BODY_SIZE);
        if (at + CHUNK_HEAD_SIZE + riff_padded(size) == riff_padded(end))
            return at + CHUNK_HEAD_SIZE;
    }
    return 0;
}

/* The first sector that begins a stretch of sound, or END. The file's own first one never does. */
static uint64_t first_sound(struct window *window, struct reading reading, uint64_t end)
{
    size_t in_a_row = 0;
    uint64_t at = SECTOR_SIZE;
    for (; at + SECTOR_SIZE <= end && in_a_row < SURE_SECTORS; at += SECTOR_SIZE)
        in_a_row = may_be_sound(window, reading.pcm, reading.phase, at) ? in_a_row + 1 : 0;
    return in_a_row ? at - in_a_row * SECTOR_SIZE : end;
}

/* The headers that have plain samples: what is left of the file's own, and then the donors'. */
struct lenders {
    size_t count;
    struct wav headers[MOST_DONORS];
};

static void read_donors(struct window *window, const struct mending *mending,
                        struct lenders *lenders)
{
    for (size_t i = 0; i < mending->donor_count && lenders->count < MOST_DONORS; i++) {
        struct window donor = {.source = mending->donors[i].content, .err = window->err};
        struct wav wav = wav_read(&donor);
        window->failed |= donor.failed;
        if (wav.start && wav.pcm.channels && wav.rate)
            lenders->headers[lenders->count++] = wav;
    }
}

/* Reads the file's own description, if one whose fields agree has survived in its first part. */
static bool find_own_description(struct window *window, struct wav *own)
{
    for (uint64_t at = 0; at < LONGEST_SEARCH; at += 2) {
        const uint8_t *chunk = window_peek(window, at, CHUNK_HEAD_SIZE + WAVE_PLAIN_SIZE);
        if (!chunk || !tag_is(chunk, "fmt "))
            continue;

        uint32_t rate = get_le32(chunk + CHUNK_HEAD_SIZE + WAVE_RATE);
        uint32_t byte_rate = get_le32(chunk + CHUNK_HEAD_SIZE + WAVE_BYTE_RATE);
        *own = (struct wav){.pcm = wav_read_pcm(window, at + CHUNK_HEAD_SIZE), .rate = rate};
        if (byte_rate && byte_rate == rate * pcm_frame_bytes(own->pcm))
            return true;
    }
    return false;
}

static struct reading best_reading(struct window *window, const struct lenders *lenders)
{
    struct probes probes = choose_probes(window, 0, window->source->size);
    struct reading best = best_usual_reading(window, &probes);
    for (size_t i = 0; i < lenders->count; i++) {
        size_t first_alike = 0;
        while (!pcm_equal(lenders->headers[first_alike].pcm, lenders->headers[i].pcm))
            first_alike++;
        if (first_alike == i)
            try_kind(window, &probes, lenders->headers[i].pcm, BONUS_OF_DONOR, &best);
    }
    return best;
}

/* A donor from the same recorder has the same kind of samples, and has them begin at the same
 * place. If the file ends with them, they also fill it from that place with whole frames. */
static size_t likeness_of(const struct wav *donor, struct reading reading, uint64_t end)
{
    if (!pcm_equal(donor->pcm, reading.pcm))
        return 0;
    if (donor->start % reading.pcm.sample_bytes != reading.phase)
        return 1;
    size_t frame_bytes = pcm_frame_bytes(reading.pcm);
    return donor->start % frame_bytes == end % frame_bytes ? 3 : 2;
}

/* Of the donors that are most alike, it takes one with the rate that most of them have. */
static const struct wav *choose_lender(const struct lenders *lenders, struct reading reading,
                                       uint64_t end)
{
    const struct wav *best = lenders->headers;
    size_t best_merit = 0;
    for (const struct wav *donor = lenders->headers; donor < lenders->headers + lenders->count;
         donor++) {
        size_t likeness = likeness_of(donor, reading, end);
        size_t merit = likeness * (MOST_DONORS + 1);
        for (size_t i = 0; i < lenders->count; i++)
            if (lenders->headers[i].rate == donor->rate &&
                likeness_of(&lenders->headers[i], reading, end) == likeness)
                merit++;
        if (merit > best_merit) {
            best = donor;
            best_merit = merit;
        }
    }
    return best;
}

/* Some offset at which a frame begins. A file that was closed ends with a whole frame. */
static uint64_t frame_boundary(const struct wav *lender, struct reading reading, uint64_t end,
                               bool seems_closed)
{
    if (seems_closed && end % reading.pcm.sample_bytes == reading.phase)
        return end;
    return likeness_of(lender, reading, end) >= 2 ? lender->start : reading.phase;
}

struct bare_sound wav_identify_bare(struct window *window, const struct mending *mending)
{
    struct lenders lenders = {0};
    bool has_own = find_own_description(window, &lenders.headers[0]);
    lenders.count = has_own;
    read_donors(window, mending, &lenders);
    if (!lenders.count)
        return (struct bare_sound){0};
    struct reading reading = best_reading(window, &lenders);
    if (!reading.pcm.channels)
        return (struct bare_sound){0};

    uint64_t end = wav_end_of_samples(window, reading.pcm, reading.phase);
    bool own_fits = has_own && pcm_equal(lenders.headers[0].pcm, reading.pcm);
    const struct wav *lender = own_fits ? lenders.headers : choose_lender(&lenders, reading, end);
    enum rate_source of_donor =
        pcm_equal(lender->pcm, reading.pcm) ? RATE_OF_LIKE_DONOR : RATE_OF_UNLIKE_DONOR;

    uint64_t start = surviving_start(window, end);
    uint64_t boundary = start ? start : frame_boundary(lender, reading, end, end % SECTOR_SIZE);
    uint64_t from = MAX(start, first_sound(window, reading, end));
    if (start && from < start + SECTOR_SIZE)
        from = start;

    size_t frame_bytes = pcm_frame_bytes(reading.pcm);
    from += (boundary % frame_bytes + frame_bytes - from % frame_bytes) % frame_bytes;
    if (from + frame_bytes > end)
        return (struct bare_sound){0};
    return (struct bare_sound){.pcm = reading.pcm,
                               .rate = lender->rate,
                               .rate_source = own_fits ? RATE_OF_ITS_OWN : of_donor,
                               .from = from,
                               .to = end - (end - from) % frame_bytes};
}
