/* Bits that read the same in every page. The ECC finds one wrong bit in a chunk by itself, but can
 * settle up to three if it is told where they may be. */
#include "flash/smartmedia/faults.h"

enum {
    MOST_SAMPLES = 2048,
    FEWEST_EXPLAINED = 8,                /* chunks; chance does not hit one place so often */
    SAMPLES_PER_DISSENT = 50,            /* noise may flip a stuck bit too */
    CODE_PADDING = 8 * (CHUNK_SIZE + 2), /* this bit and the next are always ones */
};

/* Which of the constant places are taken to be stuck. They are tried in this order. */
enum attempt { TRY_ALL, TRY_ONES, TRY_ZEROS, TRY_THOSE_THE_ECC_SHOWS, ATTEMPTS };

struct samples {
    struct record *records;
    size_t count;
};

static uint8_t *byte_of(struct record *record, size_t half, unsigned place)
{
    size_t byte = place / 8;
    return byte < CHUNK_SIZE ? &record->data[half * CHUNK_SIZE + byte]
                             : &record->spare[spare_ecc_offset(half) + byte - CHUNK_SIZE];
}

static void flip(struct record *record, size_t half, unsigned place)
{
    *byte_of(record, half, place) ^= (uint8_t)(1U << place % 8);
}

static uint32_t syndrome_of(const struct record *record, size_t half, enum ecc_mode ecc)
{
    return ecc_of_chunk(record->data + half * CHUNK_SIZE) ^ spare_ecc(record->spare, half, ecc);
}

static uint32_t syndrome_of_place(unsigned place, enum ecc_mode ecc)
{
    struct record record;
    memset(&record, 0xFF, sizeof record);
    flip(&record, 0, place);
    return syndrome_of(&record, 0, ecc);
}

/* Gaussian elimination. Gives the stuck bits that together cause SYNDROME as a mask, or -1.
 * *INDEPENDENT is whether no other mask would do as well. A row's pivot is its lowest set bit,
 * `row & -row`. */
static int solve(const struct stuck_bits *stuck, uint32_t syndrome, bool *independent)
{
    uint32_t rows[MOST_STUCK_BITS], masks[MOST_STUCK_BITS], mask = 0;
    *independent = true;
    for (size_t i = 0; i < stuck->count; i++) {
        rows[i] = stuck->syndromes[i];
        masks[i] = 1U << i;
        for (size_t k = 0; k < i; k++)
            if (rows[i] & rows[k] & -rows[k]) {
                rows[i] ^= rows[k];
                masks[i] ^= masks[k];
            }
        *independent = *independent && rows[i];
        if (syndrome & rows[i] & -rows[i]) {
            syndrome ^= rows[i];
            mask ^= masks[i];
        }
    }
    return syndrome ? -1 : (int)mask;
}

static void add_place(struct stuck_bits *stuck, unsigned place, enum ecc_mode ecc)
{
    if (stuck->count < MOST_STUCK_BITS) {
        stuck->places[stuck->count] = (uint16_t)place;
        stuck->syndromes[stuck->count] = syndrome_of_place(place, ecc);
    }
    stuck->count++;
}

/* How many of the syndromes the stuck bits could cause. *USED gets a bit for each stuck bit that
 * takes part. */
static size_t count_explained(const struct stuck_bits *stuck, const uint32_t *syndromes,
                              size_t count, unsigned *used)
{
    size_t explained = 0;
    bool independent;
    for (size_t i = 0; i < count; i++) {
        int mask = solve(stuck, syndromes[i], &independent);
        if (mask >= 0) {
            explained++;
            *used |= (unsigned)mask;
        }
    }
    return explained;
}

/* HITS is how many chunks have the syndrome of this place alone. */
static bool is_wanted(enum attempt attempt, bool is_one, size_t hits)
{
    switch (attempt) {
    case TRY_ONES:
        return is_one;
    case TRY_ZEROS:
        return !is_one;
    case TRY_THOSE_THE_ECC_SHOWS:
        return 2 * hits >= FEWEST_EXPLAINED;
    default:
        return true;
    }
}

/* The places that never change. Content can make many so, as text does the top bit of each byte, so
 * each attempt takes another part of them. */
static struct stuck_bits list_candidates(struct samples samples, size_t half, enum ecc_mode ecc,
                                         const uint32_t *syndromes, size_t failures,
                                         enum attempt attempt)
{
    struct stuck_bits stuck = {0};
    for (unsigned place = 0; place < STUCK_CHUNK_BITS && stuck.count <= MOST_STUCK_BITS; place++) {
        size_t ones = 0, hits = 0;
        for (size_t i = 0; i < samples.count; i++)
            ones += *byte_of(&samples.records[i], half, place) >> place % 8 & 1;
        if (MIN(ones, samples.count - ones) > samples.count / SAMPLES_PER_DISSENT ||
            place == CODE_PADDING || place == CODE_PADDING + 1)
            continue;

        uint32_t own = syndrome_of_place(place, ecc);
        for (size_t i = 0; i < failures; i++)
            if (syndromes[i] == own)
                hits++;
        if (is_wanted(attempt, 2 * ones > samples.count, hits))
            add_place(&stuck, place, ecc);
    }
    return stuck.count <= MOST_STUCK_BITS ? stuck : (struct stuck_bits){0};
}

/* The samples' own failures must bear a place out, or it is merely constant. */
static struct stuck_bits find_in_half(struct samples samples, size_t half, enum ecc_mode ecc)
{
    uint32_t syndromes[MOST_SAMPLES];
    struct stuck_bits best = {0};
    size_t failures = 0, most = FEWEST_EXPLAINED - 1;
    for (size_t i = 0; i < samples.count; i++) {
        uint32_t syndrome = syndrome_of(&samples.records[i], half, ecc);
        if (syndrome)
            syndromes[failures++] = syndrome;
    }

    for (enum attempt attempt = TRY_ALL; attempt < ATTEMPTS && failures > most; attempt++) {
        struct stuck_bits stuck = list_candidates(samples, half, ecc, syndromes, failures, attempt);
        unsigned used = 0;
        bool independent;
        size_t explained = count_explained(&stuck, syndromes, failures, &used);
        if (explained <= most || 4 * explained < failures)
            continue;

        solve(&stuck, 0, &independent);
        most = explained;
        best = (struct stuck_bits){.is_ambiguous = !independent};
        for (size_t i = 0; i < stuck.count; i++)
            if (!independent || used >> i & 1)
                add_place(&best, stuck.places[i], ecc);
    }
    return best;
}

bool stuck_bits_find(const struct dump *dump, struct reader_faults *faults, struct error *err)
{
    AUTO_FREE struct record *records = allocate(MOST_SAMPLES, sizeof *records, err);
    struct samples samples = {.records = records};
    if (!records)
        return false;

    /* The stride is odd, so that it meets every page of a block. */
    uint64_t held = dump_sectors_held(dump);
    uint64_t stride = held / MOST_SAMPLES | 1;
    for (uint64_t round = 0; round < stride; round++)
        for (uint64_t sector = round; sector < held && samples.count < MOST_SAMPLES;
             sector += stride) {
            struct record *record = &records[samples.count];
            if (!dump_read(dump, sector, 1, record, err))
                return false;
            if (spare_address(record->spare) >= 0 && !spare_data_is_invalid(record->spare))
                samples.count++;
        }

    for (size_t half = 0; half < 2; half++)
        faults->stuck[half] = find_in_half(samples, half, faults->ecc);
    return true;
}

/* Whether the half is as sure as the ECC can make it. */
static bool undo_in_half(const struct stuck_bits *stuck, struct record *record, size_t half,
                         enum ecc_mode ecc)
{
    uint32_t syndrome = syndrome_of(record, half, ecc);
    bool independent;
    int mask = solve(stuck, syndrome, &independent);
    if (stuck->is_ambiguous)
        return false;

    for (size_t i = 0; i < stuck->count && mask > 0; i++)
        if (mask >> i & 1)
            flip(record, half, stuck->places[i]);
    if (mask >= 0 || (stuck->count == 1 && ecc_judge(syndrome) != ECC_FAILED))
        return true;

    /* One stuck bit and one other are the likeliest cause, but two others look the same. */
    if (stuck->count == 1 && ecc_judge(syndrome ^ stuck->syndromes[0]) != ECC_FAILED)
        flip(record, half, stuck->places[0]);
    return false;
}

void stuck_bits_undo(const struct reader_faults *faults, struct record *record)
{
    bool is_sure = true;
    for (size_t half = 0; half < 2; half++)
        if (faults->stuck[half].count)
            is_sure &= undo_in_half(&faults->stuck[half], record, half, faults->ecc);
    if (!is_sure && spare_is_written(record->spare))
        spare_mark_suspect(record->spare);
}

void stuck_bits_describe(const struct reader_faults *faults, struct findings *findings)
{
    for (size_t half = 0; half < 2; half++) {
        const struct stuck_bits *stuck = &faults->stuck[half];
        size_t byte = stuck->places[0] / 8U;
        byte += byte < CHUNK_SIZE ? half * CHUNK_SIZE : CHUNK_SIZE + spare_ecc_offset(half);
        if (stuck->count)
            add_damage(findings, LAYER_CONTAINER,
                       "%zu bit%s stuck in every page, the first in byte %zu; %s", stuck->count,
                       stuck->count == 1 ? " is" : "s are", byte,
                       stuck->is_ambiguous
                           ? "that is more than the ECC can restore or even see, so check the "
                             "reader and dump again"
                           : "the ECC restores them, and `ssmfs repair` writes the corrected dump");
    }
}
