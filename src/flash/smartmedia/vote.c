#include "flash/smartmedia/vote.h"

#include "base/memory.h"

/* Each extra bit doubles the chance that the ECC accepts a wrong combination. */
enum { MOST_DIFFERING_BITS = 10 };

/* Half a sector with its code, which can have wrong bits too. */
struct chunk {
    uint8_t bytes[CHUNK_SIZE + ECC_CODE_SIZE];
};

/* The reads of one chunk. */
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

/* The majority, bit by bit, of COUNT bytes that lie STRIDE apart. A tie goes to the first read, and
 * sets *TIED. */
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

/* Returns false if any bit was tied. */
static bool chunk_majority(const struct ballot *ballot, struct chunk *result)
{
    bool tied = false;
    for (size_t i = 0; i < sizeof result->bytes; i++)
        result->bytes[i] =
            majority((const uint8_t *)ballot->copies + i, sizeof *result, ballot->count, &tied);
    return !tied;
}

static bool is_erased(const struct chunk *chunk)
{
    return is_filled(chunk, sizeof *chunk, 0xFF);
}

struct clean_copies {
    struct chunk best[2]; /* the commonest, and the next */
    size_t votes[2];
};

/* An erased copy is clean too, but it is also what a reader gives for half a page that it dropped.
 * So it gets one vote however many reads have it, and any other gets one more than its count. */
static size_t count_votes(const struct ballot *ballot, const struct chunk *copy)
{
    size_t votes = 1;
    if (is_erased(copy))
        return votes;
    for (size_t i = 0; i < ballot->count; i++)
        if (same(copy, &ballot->copies[i]))
            votes++;
    return votes;
}

static struct clean_copies find_clean(const struct ballot *ballot)
{
    struct clean_copies clean = {0};
    for (const struct chunk *copy = ballot->copies; copy < ballot->copies + ballot->count; copy++) {
        if (syndrome(copy, ballot->mode) || (clean.votes[0] && same(copy, &clean.best[0])))
            continue;

        size_t votes = count_votes(ballot, copy);
        if (votes > clean.votes[0]) {
            clean.best[1] = clean.best[0];
            clean.votes[1] = clean.votes[0];
            clean.best[0] = *copy;
            clean.votes[0] = votes;
        } else if (votes > clean.votes[1]) {
            clean.best[1] = *copy;
            clean.votes[1] = votes;
        }
    }
    return clean;
}

/* A copy that the ECC can correct by itself, if all such copies come to the same. */
static bool find_correctable(const struct ballot *ballot, struct chunk *result)
{
    struct chunk meant;
    const struct chunk *found = NULL;
    for (const struct chunk *copy = ballot->copies; copy < ballot->copies + ballot->count; copy++) {
        struct chunk corrected = *copy;
        if (ecc_correct(corrected.bytes, syndrome(copy, ballot->mode)) == ECC_FAILED)
            continue;
        if (found && memcmp(meant.bytes, corrected.bytes, CHUNK_SIZE) != 0)
            return false;
        meant = corrected;
        found = copy;
    }
    if (found)
        *result = *found;
    return found;
}

/* The same, among the copies that are not blank. */
static bool find_written(const struct ballot *ballot, struct chunk *result)
{
    struct ballot written = {.mode = ballot->mode};
    for (size_t i = 0; i < ballot->count; i++)
        if (!is_erased(&ballot->copies[i]))
            written.copies[written.count++] = ballot->copies[i];
    struct chunk found, corrected;
    if (!find_correctable(&written, &found))
        return false;
    corrected = found;
    ecc_correct(corrected.bytes, syndrome(&found, ballot->mode));
    if (is_filled(corrected.bytes, CHUNK_SIZE, 0xFF))
        return false;
    *result = found;
    return true;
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
        bool has_one_wrong_bit = result == ECC_CORRECTED || result == ECC_CODE_WRONG;
        if (correctable ? has_one_wrong_bit : result == ECC_CLEAN) {
            found[MIN(accepted, 1)] = chunk;
            accepted++;
        }
    }
    return accepted;
}

static enum resolution resolve_by_combination(const struct ballot *ballot, struct chunk results[2])
{
    uint16_t bits[MOST_DIFFERING_BITS + 1];
    struct chunk found[2];
    size_t count = list_differing_bits(ballot, bits);
    if (count > MOST_DIFFERING_BITS)
        return UNRESOLVED;

    size_t clean = try_combinations(ballot, bits, count, false, found);
    size_t accepted = clean ? clean : try_combinations(ballot, bits, count, true, found);
    if (accepted == 0 || accepted > 2)
        return UNRESOLVED;

    memcpy(results, found, accepted * sizeof *found);
    if (accepted == 2)
        return UNRESOLVED_TWO_WAYS;
    return clean ? RESOLVED_COMBINATION : RESOLVED_CORRECTABLE;
}

/* Four wrong bits can pass the ECC, and so can a page from the wrong address. */
static enum resolution resolve_clean(const struct clean_copies *clean, struct chunk results[2],
                                     struct vote *vote)
{
    const struct chunk *best = clean->best;
    memcpy(results, best, sizeof clean->best);
    if (!clean->votes[1] || is_erased(&best[1]))
        return RESOLVED_CLEAN_COPY;
    bool other_content =
        memcmp(best[0].bytes + CHUNK_SIZE, best[1].bytes + CHUNK_SIZE, ECC_CODE_SIZE) != 0;
    if (clean->votes[0] > clean->votes[1]) {
        if (other_content)
            vote->outvoted++;
        return RESOLVED_MAJORITY;
    }
    if (other_content)
        vote->conflicts++;
    return UNRESOLVED_TWO_WAYS;
}

static enum resolution resolve_unclean(const struct ballot *ballot, struct chunk results[2])
{
    bool decided = chunk_majority(ballot, results);
    bool majority_is_correctable =
        decided && ecc_judge(syndrome(results, ballot->mode)) != ECC_FAILED;
    enum resolution combined = resolve_by_combination(ballot, results);
    if (!resolution_is_doubtful(combined))
        return combined;
    if (combined == UNRESOLVED && majority_is_correctable)
        return RESOLVED_CORRECTABLE;
    return find_correctable(ballot, results) ? RESOLVED_CORRECTABLE : combined;
}

/* Settles a chunk among reads that all have a vote. RESULTS gets the winner, and also the other
 * result if there are two. */
static enum resolution resolve_whole(const struct ballot *ballot, struct chunk results[2],
                                     struct vote *vote)
{
    bool agreed = true;
    for (size_t i = 1; i < ballot->count; i++)
        agreed &= same(&ballot->copies[0], &ballot->copies[i]);
    results[0] = ballot->copies[0];
    if (agreed)
        return ballot->mode == ECC_OFF || ecc_judge(syndrome(results, ballot->mode)) != ECC_FAILED
                   ? RESOLVED_AGREED
                   : UNRESOLVED;

    bool decided = chunk_majority(ballot, results);
    if (ballot->mode == ECC_OFF)
        return decided ? RESOLVED_MAJORITY : UNRESOLVED;

    /* A majority of bits wins if its ECC holds, unless the rules for clean copies cover it. */
    struct clean_copies clean = find_clean(ballot);
    bool is_a_copy = clean.votes[0] && same(results, &clean.best[0]);
    if (decided && !is_a_copy && !is_erased(results) && !syndrome(results, ballot->mode))
        return RESOLVED_MAJORITY;
    if (clean.votes[0] && is_erased(&clean.best[0]) && find_written(ballot, results))
        return RESOLVED_CORRECTABLE;
    return clean.votes[0] ? resolve_clean(&clean, results, vote) : resolve_unclean(ballot, results);
}

unsigned count_differing_bits(const uint8_t *a, const uint8_t *b, size_t size)
{
    unsigned count = 0;
    for (size_t i = 0; i < size; i++)
        count += count_ones(a[i] ^ b[i]);
    return count;
}

/* Whether COPY is OTHER but for a run of FILLER at its start or its end. A tool that fills what it
 * could not read knows nothing of pages, so its gap can begin or end within a chunk. */
static bool has_gap(const struct chunk *copy, const struct chunk *other, uint8_t filler)
{
    enum { SHORTEST_GAP = 16, MOST_NOISE_BITS = 4 };
    size_t start = 0, end = CHUNK_SIZE;
    while (start < end && copy->bytes[start] == filler)
        start++;
    while (end > start && copy->bytes[end - 1] == filler)
        end--;
    if (start < SHORTEST_GAP && CHUNK_SIZE - end < SHORTEST_GAP)
        return false;

    unsigned in_all = count_differing_bits(copy->bytes, other->bytes, CHUNK_SIZE);
    unsigned in_rest = count_differing_bits(copy->bytes + start, other->bytes + start, end - start);
    return in_rest <= MOST_NOISE_BITS && in_all - in_rest > 2 * MOST_NOISE_BITS;
}

/* Whether nothing in the chunk itself speaks against its data. A correction does, since half of all
 * wrong data looks like one wrong bit, unless it removes the only odd bit among zeros or FF. */
static bool is_credible(const struct chunk *chunk, enum ecc_mode mode)
{
    if (mode == ECC_OFF)
        return true;

    struct chunk corrected = *chunk;
    enum ecc_result result = ecc_correct(corrected.bytes, syndrome(chunk, mode));
    if (result != ECC_CORRECTED)
        return result != ECC_FAILED;
    return is_filled(corrected.bytes, CHUNK_SIZE, 0x00) ||
           is_filled(corrected.bytes, CHUNK_SIZE, 0xFF);
}

/* Whether another copy, no less credible, has data where this one has filler. */
static bool is_filled_in(const struct ballot *ballot, const struct chunk *copy)
{
    /* The rules for clean copies already put an erased one last. */
    if (ballot->mode != ECC_OFF && is_erased(copy))
        return false;
    for (const struct chunk *other = ballot->copies; other < ballot->copies + ballot->count;
         other++) {
        bool lacks_data = !is_erased(other) && !same(copy, other) &&
                          (has_gap(copy, other, 0x00) || has_gap(copy, other, 0xFF));
        if (lacks_data && (is_credible(other, ballot->mode) || !is_credible(copy, ballot->mode)))
            return true;
    }
    return false;
}

/* Each copy has filler where another has something else: zeros in one, and FF in the other. The ECC
 * cannot tell those apart, and a majority may only have failed alike. */
static enum resolution resolve_fillers(const struct ballot *ballot, struct chunk results[2],
                                       struct vote *vote)
{
    enum resolution resolution = resolve_whole(ballot, results, vote);
    if (resolution != RESOLVED_MAJORITY)
        return resolution;

    for (size_t i = 0; i < ballot->count; i++) {
        const struct chunk *copy = &ballot->copies[i];
        if (!same(copy, &results[0]) && is_credible(copy, ballot->mode)) {
            results[1] = *copy;
            return UNRESOLVED_TWO_WAYS;
        }
    }
    return resolution;
}

/* Reads fail at the same places and fill them alike, so filler has no vote against data. If the
 * filler is credible, it takes a second read of the data to rule it out. */
static enum resolution resolve(const struct ballot *ballot, struct chunk results[2],
                               struct vote *vote)
{
    struct ballot whole = {.mode = ballot->mode};
    const struct chunk *credible_filler = NULL;
    for (const struct chunk *copy = ballot->copies; copy < ballot->copies + ballot->count; copy++) {
        if (!is_filled_in(ballot, copy))
            whole.copies[whole.count++] = *copy;
        else if (is_credible(copy, ballot->mode))
            credible_filler = copy;
    }
    if (whole.count == ballot->count)
        return resolve_whole(ballot, results, vote);
    if (!whole.count)
        return resolve_fillers(ballot, results, vote);

    enum resolution resolution = resolve_whole(&whole, results, vote);
    if (credible_filler && whole.count == 1) {
        results[1] = *credible_filler;
        return UNRESOLVED_TWO_WAYS;
    }
    if (resolution != RESOLVED_AGREED)
        return resolution;
    if (ballot->mode == ECC_OFF)
        return RESOLVED_MAJORITY;
    return syndrome(results, ballot->mode) ? RESOLVED_CORRECTABLE : RESOLVED_CLEAN_COPY;
}

static bool is_majority(const struct ballot *ballot, const struct chunk *chunk)
{
    struct chunk found;
    return chunk_majority(ballot, &found) && same(&found, chunk);
}

/* Two wrong bits fail the ECC, but three look like one. So a RESULT that the ECC would correct may
 * be worse than a read that fails, and not better. It is believed only if most of the reads that
 * come near it speak for it. A read that was dropped or garbled says nothing either way. */
static bool is_borne_out(const struct ballot *ballot, const struct chunk *result)
{
    struct ballot near = {.mode = ballot->mode};
    struct chunk meant = *result;
    ecc_correct(meant.bytes, syndrome(result, ballot->mode));

    for (const struct chunk *copy = ballot->copies; copy < ballot->copies + ballot->count; copy++) {
        unsigned distance = count_differing_bits(copy->bytes, result->bytes, sizeof copy->bytes);
        if (is_erased(copy) || distance > MOST_DIFFERING_BITS)
            continue;
        struct chunk corrected = *copy;
        bool means_the_same =
            ecc_correct(corrected.bytes, syndrome(copy, ballot->mode)) != ECC_FAILED &&
            memcmp(corrected.bytes, meant.bytes, CHUNK_SIZE) == 0;
        near.copies[near.count++] = means_the_same ? *result : *copy;
    }
    return is_majority(ballot, result) || is_majority(&near, result);
}

/* Where reads tie, a flipped bit or two is noise. A mark that one shows clearly is real, unless
 * another has the page in perfect order. */
static uint8_t vote_on_status(const uint8_t *first, size_t count, bool has_sound_read)
{
    bool tied = false;
    uint8_t result = majority(first, SPARE_SIZE, count, &tied), all = 0xFF, any = 0;
    for (size_t i = 0; i < count; i++) {
        all &= first[i * SPARE_SIZE];
        any |= first[i * SPARE_SIZE];
    }
    if (!tied)
        return result;
    return count_ones(all) <= 4 && !has_sound_read ? all : any;
}

/* Puts the commonest valid address field in both places, if it has two votes and no equal. */
static void vote_on_address(uint8_t spares[][SPARE_SIZE], size_t count, uint8_t *result)
{
    uint16_t fields[2 * MAX_READS];
    for (size_t i = 0; i < count; i++) {
        fields[2 * i] = get_be16(spares[i] + SPARE_ADDRESS_1);
        fields[2 * i + 1] = get_be16(spares[i] + SPARE_ADDRESS_2);
    }

    size_t most = 0;
    bool tied = false;
    uint16_t winner = 0;
    for (size_t i = 0; i < 2 * count; i++) {
        uint16_t field = fields[i];
        bool is_valid =
            address_decode(field) >= 0 || field == CIS_ADDRESS_FIELD || field == UINT16_MAX;
        size_t votes = 0;
        for (size_t k = 0; k < 2 * count; k++)
            if (fields[k] == field)
                votes++;
        if (!is_valid || votes < most)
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

static bool is_sound(const struct record *read, enum ecc_mode mode)
{
    struct record copy = *read;
    const uint32_t codes[] = {ecc_of_chunk(copy.data), ecc_of_chunk(copy.data + CHUNK_SIZE)};
    enum health health = record_decode(&copy, codes, mode);
    return spare_is_written(read->spare) && !spare_block_is_bad(read->spare) &&
           (health == HEALTH_GOOD || health_is_corrected(health));
}

static void vote_on_spare(const struct record *const *reads, size_t count, enum ecc_mode mode,
                          uint8_t *result)
{
    uint8_t spares[MAX_READS][SPARE_SIZE] = {0};
    bool tied = false, has_sound_read = false;
    for (size_t i = 0; i < count; i++) {
        memcpy(spares[i], reads[i]->spare, SPARE_SIZE);
        has_sound_read |= is_sound(reads[i], mode);
    }

    /* The reserved bytes before the two status bytes hold marks too. */
    for (size_t at = 0; at < SPARE_SIZE; at++)
        result[at] = at <= SPARE_BLOCK_STATUS
                         ? vote_on_status((const uint8_t *)spares + at, count, has_sound_read)
                         : majority((const uint8_t *)spares + at, SPARE_SIZE, count, &tied);
    vote_on_address(spares, count, result);
}

bool record_is_garbled(const struct record *read, enum ecc_mode mode)
{
    if (spare_address(read->spare) >= 0)
        return false;
    for (size_t half = 0; half < 2 && mode != ECC_OFF; half++)
        if (ecc_judge(ecc_of_chunk(read->data + half * CHUNK_SIZE) ^
                      spare_ecc(read->spare, half, mode)) != ECC_FAILED)
            return false;
    return true;
}

struct record unread_record(void)
{
    struct record record;
    memset(&record, 0xFF, sizeof record);
    spare_mark_invalid(record.spare);
    return record;
}

bool record_is_unread(const struct record *record)
{
    const struct record unread = unread_record();
    return memcmp(record, &unread, sizeof unread) == 0;
}

enum health record_mark(const struct record *record)
{
    if (!spare_is_written(record->spare))
        return HEALTH_GOOD;

    /* Given its own stored codes, it has no error to find. */
    struct record copy = *record;
    const uint32_t codes[] = {spare_ecc(copy.spare, 0, ECC_ON), spare_ecc(copy.spare, 1, ECC_ON)};
    return record_decode(&copy, codes, ECC_ON);
}

static bool is_mostly_erased(const struct block_read *read)
{
    uint32_t erased = 0;
    for (uint32_t page = 0; page < read->sectors; page++)
        if (is_filled(&read->records[page], sizeof(struct record), 0xFF))
            erased++;
    return 2 * erased > read->sectors;
}

/* From best to worst. Only the reads of a page with the best standing vote on it. */
enum standing {
    STANDING_WRITTEN,
    STANDING_GARBLED, /* may be all that is left of the page */
    STANDING_BLANK,   /* also what a reader gives for a page that it dropped */
    STANDING_UNREAD,  /* a dump says that it lacks the page */
    STANDING_NOISE,   /* garbled, where nothing was written */
    STANDING_ABSENT
};

static enum standing standing_of(const struct block_read *read, uint32_t page, enum ecc_mode mode)
{
    const struct record *record = &read->records[page];
    if (!has_page(read->held, page))
        return STANDING_ABSENT;
    if (!spare_is_written(record->spare))
        return record_is_unread(record) ? STANDING_UNREAD : STANDING_BLANK;
    if (!record_is_garbled(record, mode))
        return STANDING_WRITTEN;
    return is_mostly_erased(read) ? STANDING_NOISE : STANDING_GARBLED;
}

size_t vote_list_voters(const struct block_read *reads, size_t count, uint32_t page,
                        enum ecc_mode mode, const struct record **voters)
{
    enum standing best = STANDING_NOISE;
    size_t listed = 0;
    for (size_t i = 0; i < count; i++) {
        enum standing standing = standing_of(&reads[i], page, mode);
        if (standing < best)
            listed = 0;
        best = MIN(best, standing);
        if (standing == best)
            voters[listed++] = &reads[i].records[page];
    }
    return listed;
}

static void store_chunk(const struct chunk *chunk, size_t half, struct record *record)
{
    memcpy(record->data + half * CHUNK_SIZE, chunk->bytes, CHUNK_SIZE);
    memcpy(record->spare + spare_ecc_offset(half), chunk->bytes + CHUNK_SIZE, ECC_CODE_SIZE);
}

static void vote_among(const struct record *const *reads, size_t count, enum ecc_mode mode,
                       struct vote *vote)
{
    struct ballot ballot = {.count = count, .mode = mode};
    vote_on_spare(reads, count, mode, vote->record.spare);
    vote->alternative = vote->record;
    vote->conflicts = vote->outvoted = 0;

    for (size_t half = 0; half < 2; half++) {
        struct chunk results[2];
        for (size_t i = 0; i < count; i++) {
            memcpy(ballot.copies[i].bytes, reads[i]->data + half * CHUNK_SIZE, CHUNK_SIZE);
            memcpy(ballot.copies[i].bytes + CHUNK_SIZE, reads[i]->spare + spare_ecc_offset(half),
                   ECC_CODE_SIZE);
        }

        vote->halves[half] = resolve(&ballot, results, vote);
        vote->is_suspect[half] =
            vote->halves[half] == RESOLVED_CORRECTABLE && !is_borne_out(&ballot, &results[0]);
        store_chunk(&results[0], half, &vote->record);
        bool has_two = vote->halves[half] == UNRESOLVED_TWO_WAYS;
        store_chunk(has_two ? &results[1] : &results[0], half, &vote->alternative);
    }
}

/* Whether the COUNT reads that have no mark to lose settle the record by themselves. If so, theirs
 * replaces VOTE, which is that of all reads. */
static bool settle_without_marked(const struct record *const *reads, size_t count,
                                  enum ecc_mode mode, struct vote *vote)
{
    struct vote own;
    if (!count)
        return false;
    vote_among(reads, count, mode, &own);
    if (vote_is_unresolved(&own) || vote_is_suspect(&own))
        return false;

    for (size_t half = 0; half < 2; half++)
        if (own.halves[half] == RESOLVED_AGREED && vote->halves[half] != RESOLVED_AGREED)
            own.halves[half] = mode == ECC_OFF ? RESOLVED_MAJORITY : RESOLVED_CLEAN_COPY;
    *vote = own;
    return true;
}

static void mark_result(struct vote *vote, void (*mark)(uint8_t *spare))
{
    mark(vote->record.spare);
    mark(vote->alternative.spare);
}

void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote)
{
    vote_among(reads, count, mode, vote);
    if (!spare_is_written(vote->record.spare))
        return;

    /* The vote on the spare may have dropped the marks of some reads. */
    const struct record *others[MAX_READS];
    size_t other_count = 0;
    enum health kept = record_mark(&vote->record), dropped = HEALTH_GOOD;
    for (size_t i = 0; i < count; i++) {
        enum health mark = record_mark(reads[i]);
        if (mark > kept)
            dropped = MAX(dropped, mark);
        else
            others[other_count++] = reads[i];
    }
    if (other_count < count && settle_without_marked(others, other_count, mode, vote))
        return;

    if (vote_is_unresolved(vote) || health_is_lost_in_file(dropped))
        mark_result(vote, spare_mark_invalid);
    else if (vote_is_suspect(vote) || health_is_doubtful(dropped))
        mark_result(vote, spare_mark_suspect);
}
