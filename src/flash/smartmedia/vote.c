#include "flash/smartmedia/vote.h"

#include "base/memory.h"

/* Each extra bit doubles the chance that the ECC accepts a wrong combination. */
enum { MOST_DIFFERING_BITS = 10, CODE_SIZE = 3 };

/* Half a sector with its code, which can have wrong bits too. */
struct chunk {
    uint8_t bytes[CHUNK_SIZE + CODE_SIZE];
};

struct ballot {
    struct chunk copies[MAX_READS];
    size_t count;
    enum ecc_mode mode;
};

static uint32_t syndrome(const struct chunk *chunk, enum ecc_mode mode)
{
    const uint8_t *code = chunk->bytes + CHUNK_SIZE;
    return ecc_of_chunk(chunk->bytes) ^ (mode == ECC_SWAPPED ? get_be16(code) : get_le16(code)) ^
           (uint32_t)code[2] << 16;
}

static bool same(const struct chunk *a, const struct chunk *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

/* A tie goes to the first read, and is reported. */
static uint8_t majority(const uint8_t *first, size_t stride, size_t count, bool *tied)
{
    unsigned result = 0;
    for (unsigned bit = 1; bit <= UINT8_MAX; bit <<= 1) {
        size_t ones = 0;
        for (size_t i = 0; i < count; i++)
            ones += (first[i * stride] & bit) != 0;
        *tied |= 2 * ones == count;
        if (2 * ones > count || (2 * ones == count && first[0] & bit))
            result |= bit;
    }
    return (uint8_t)result;
}

static bool chunk_majority(const struct ballot *ballot, struct chunk *result)
{
    bool tied = false;
    for (size_t i = 0; i < sizeof result->bytes; i++)
        result->bytes[i] =
            majority((const uint8_t *)ballot->copies + i, sizeof *result, ballot->count, &tied);
    return !tied;
}

/* How many different copies are clean: 0, 1, or 2 for more. */
static unsigned find_clean(const struct ballot *ballot, struct chunk *clean)
{
    unsigned kinds = 0;
    for (size_t i = 0; i < ballot->count && kinds < 2; i++)
        if (syndrome(&ballot->copies[i], ballot->mode) == 0 &&
            (!kinds || !same(&clean[0], &ballot->copies[i])))
            clean[kinds++] = ballot->copies[i];
    return kinds;
}

static size_t list_differing_bits(const struct ballot *ballot,
                                  uint16_t bits[MOST_DIFFERING_BITS + 1])
{
    size_t count = 0;
    for (unsigned bit = 0; bit < 8 * sizeof(struct chunk) && count <= MOST_DIFFERING_BITS; bit++) {
        unsigned differing = 0;
        for (size_t i = 1; i < ballot->count; i++)
            differing |= ballot->copies[i].bytes[bit / 8] ^ ballot->copies[0].bytes[bit / 8];
        if (differing >> bit % 8 & 1)
            bits[count++] = (uint16_t)bit;
    }
    return count;
}

/* Counts the combinations that the ECC finds clean, or else correctable, and keeps two. */
static size_t try_combinations(const struct ballot *ballot, const uint16_t *bits, size_t count,
                               bool correctable, struct chunk found[2])
{
    size_t accepted = 0;
    for (unsigned mask = 0; mask < 1U << count; mask++) {
        struct chunk chunk = ballot->copies[0];
        for (size_t i = 0; i < count; i++)
            chunk.bytes[bits[i] / 8] ^= (uint8_t)((mask >> i & 1) << bits[i] % 8);
        enum ecc_result result = ecc_judge(syndrome(&chunk, ballot->mode));
        if (correctable ? result == ECC_CORRECTED || result == ECC_CODE_WRONG : result == ECC_CLEAN)
            found[accepted++ > 0] = chunk;
    }
    return accepted;
}

static enum resolution resolve_by_combination(const struct ballot *ballot, struct chunk results[2])
{
    uint16_t bits[MOST_DIFFERING_BITS + 1];
    struct chunk found[2];
    size_t count = list_differing_bits(ballot, bits);
    for (int correctable = 0; correctable < 2 && count <= MOST_DIFFERING_BITS; correctable++) {
        size_t accepted = try_combinations(ballot, bits, count, correctable, found);
        if (accepted == 1 || accepted == 2)
            memcpy(results, found, accepted * sizeof *found);
        if (accepted == 1)
            return correctable ? RESOLVED_CORRECTABLE : RESOLVED_COMBINATION;
        if (accepted)
            return accepted == 2 ? UNRESOLVED_TWO_WAYS : UNRESOLVED;
    }
    return UNRESOLVED;
}

static enum resolution resolve(const struct ballot *ballot, struct chunk results[2],
                               unsigned *conflicts)
{
    struct chunk clean[2];
    bool agreed = true;
    for (size_t i = 1; i < ballot->count; i++)
        agreed &= same(&ballot->copies[0], &ballot->copies[i]);
    results[0] = ballot->copies[0];
    if (agreed)
        return ballot->mode == ECC_OFF || ecc_judge(syndrome(results, ballot->mode)) != ECC_FAILED
                   ? RESOLVED_AGREED
                   : UNRESOLVED;
    if (ballot->mode == ECC_OFF)
        return chunk_majority(ballot, results) ? RESOLVED_MAJORITY : UNRESOLVED;
    unsigned kinds = find_clean(ballot, clean);
    *conflicts += kinds > 1;
    if (kinds == 1) {
        results[0] = clean[0];
        return RESOLVED_CLEAN_COPY;
    }
    bool decided = chunk_majority(ballot, results);
    enum ecc_result result = ecc_judge(syndrome(results, ballot->mode));
    if (decided && result == ECC_CLEAN)
        return RESOLVED_MAJORITY;
    enum resolution combined = resolve_by_combination(ballot, results);
    return combined == UNRESOLVED && decided && result != ECC_FAILED && !kinds
               ? RESOLVED_CORRECTABLE
               : combined;
}

/* Where reads tie, a flipped bit or two is noise, and a mark that one shows clearly is real. */
static uint8_t vote_on_status(const uint8_t *first, size_t count)
{
    bool tied = false;
    uint8_t result = majority(first, SPARE_SIZE, count, &tied), all = 0xFF, any = 0;
    for (size_t i = 0; i < count; i++) {
        all &= first[i * SPARE_SIZE];
        any |= first[i * SPARE_SIZE];
    }
    if (!tied)
        return result;
    return count_ones(all) <= 4 ? all : any;
}

static void vote_on_address(uint8_t spares[][SPARE_SIZE], size_t count, uint8_t *result)
{
    size_t most = 0;
    bool tied = false;
    uint16_t winner = 0;
    for (size_t i = 0; i < 2 * count; i++) {
        uint16_t field = get_be16(spares[i / 2] + (i % 2 ? SPARE_ADDRESS_2 : SPARE_ADDRESS_1));
        size_t votes = 0;
        for (size_t k = 0; k < 2 * count; k++)
            votes += field == get_be16(spares[k / 2] + (k % 2 ? SPARE_ADDRESS_2 : SPARE_ADDRESS_1));
        if ((address_decode(field) < 0 && field != CIS_ADDRESS_FIELD && field != UINT16_MAX) ||
            votes < most)
            continue;
        tied = votes == most && (tied || field != winner);
        most = votes;
        winner = field;
    }
    if (most < 2 || tied)
        return;
    put_be16(result + SPARE_ADDRESS_1, winner);
    put_be16(result + SPARE_ADDRESS_2, winner);
}

static void vote_on_spare(const struct record *const *reads, size_t count, uint8_t *result)
{
    uint8_t spares[MAX_READS][SPARE_SIZE] = {0};
    bool tied = false;
    for (size_t i = 0; i < count; i++)
        memcpy(spares[i], reads[i]->spare, SPARE_SIZE);
    for (size_t at = 0; at < SPARE_SIZE; at++)
        result[at] = at <= SPARE_BLOCK_STATUS
                         ? vote_on_status((const uint8_t *)spares + at, count)
                         : majority((const uint8_t *)spares + at, SPARE_SIZE, count, &tied);
    vote_on_address(spares, count, result);
}

static void store_chunk(const struct chunk *chunk, size_t half, struct record *record)
{
    memcpy(record->data + half * CHUNK_SIZE, chunk->bytes, CHUNK_SIZE);
    memcpy(record->spare + spare_ecc_offset(half), chunk->bytes + CHUNK_SIZE, CODE_SIZE);
}

void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote)
{
    struct ballot ballot = {.count = count, .mode = mode};
    vote_on_spare(reads, count, vote->record.spare);
    vote->alternative = vote->record;
    vote->conflicts = 0;
    for (size_t half = 0; half < 2; half++) {
        struct chunk results[2];
        for (size_t i = 0; i < count; i++) {
            memcpy(ballot.copies[i].bytes, reads[i]->data + half * CHUNK_SIZE, CHUNK_SIZE);
            memcpy(ballot.copies[i].bytes + CHUNK_SIZE, reads[i]->spare + spare_ecc_offset(half),
                   CODE_SIZE);
        }
        vote->halves[half] = resolve(&ballot, results, &vote->conflicts);
        store_chunk(&results[0], half, &vote->record);
        store_chunk(&results[vote->halves[half] == UNRESOLVED_TWO_WAYS], half, &vote->alternative);
        if (vote->halves[half] >= UNRESOLVED_TWO_WAYS && spare_is_written(vote->record.spare))
            vote->record.spare[SPARE_DATA_STATUS] = vote->alternative.spare[SPARE_DATA_STATUS] =
                STATUS_BAD;
    }
}
