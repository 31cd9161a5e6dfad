#include "formats/stream/jxl_entropy.h"

/* A part that has repeats has one more context, for their distances. */
enum { PROFILE_CONTEXTS = 41, PERMUTATION_CONTEXTS = 8, MOST_CONTEXTS = PROFILE_CONTEXTS + 1 };

/* A map of contexts may itself be an entropy-coded part, whose own map may be one too. */
enum { DEEPEST_NESTING = 3 };

/* A repeat reaches back by at most so many numbers. */
enum { FARTHEST_REPEAT = 1 << 20 };

/* A token below 2 to the power `plain_bits` is the number itself. A greater one has the number's
 * width, and so many of its leading and trailing bits. The others follow it. */
struct split {
    unsigned plain_bits, leading_bits, trailing_bits;
};

struct cluster {
    struct split split;
    struct prefix_code prefix_code;
    struct distribution distribution;
};

struct part {
    struct reader *reader;
    size_t contexts;
    uint8_t cluster_of[MOST_CONTEXTS];
    bool map_moves_to_front; /* The coded map has each cluster's rank among the latest used. */
    struct cluster *clusters;
    bool has_prefix_codes;
    uint32_t state; /* Of the ANS coder. */

    bool has_repeats;
    uint32_t first_repeat_token, shortest_repeat;
    struct split repeat_split;
    uint64_t repeats_left, repeat_distance;
    VEC(uint32_t) numbers; /* All so far, if there are repeats. */
};

static void part_free(struct part *part)
{
    free(part->clusters);
    free(part->numbers.items);
}

static struct split read_split(struct reader *reader, unsigned token_bits)
{
    struct split split = {.plain_bits = read_bits(reader, bits_in(token_bits))};
    if (split.plain_bits == token_bits)
        return split;

    split.leading_bits = read_bits(reader, bits_in(split.plain_bits));
    if (expect(reader, split.leading_bits <= split.plain_bits))
        split.trailing_bits = read_bits(reader, bits_in(split.plain_bits - split.leading_bits));
    expect(reader, split.leading_bits + split.trailing_bits <= split.plain_bits);
    return split;
}

static uint32_t complete_number(struct reader *reader, struct split split, uint32_t token)
{
    if (reader->is_lost || token >> split.plain_bits == 0)
        return token;

    unsigned in_token = split.leading_bits + split.trailing_bits;
    unsigned width = split.plain_bits + ((token - (1U << split.plain_bits)) >> in_token);
    if (!expect(reader, width < 32))
        return 0;

    uint32_t trailing = token & ((1U << split.trailing_bits) - 1);
    uint32_t leading = token >> split.trailing_bits & ((1U << split.leading_bits) - 1);
    uint32_t middle = read_bits(reader, width - in_token);
    return 1U << width | leading << (width - split.leading_bits) | middle << split.trailing_bits |
           trailing;
}

static uint32_t read_token(struct part *part, const struct cluster *cluster)
{
    if (part->has_prefix_codes)
        return jxl_read_prefix_token(part->reader, &cluster->prefix_code);
    return jxl_read_ans_token(part->reader, &cluster->distribution, &part->state);
}

static void begin_repeat(struct part *part, uint32_t token)
{
    const struct cluster *distances = &part->clusters[part->cluster_of[part->contexts - 1]];
    part->repeats_left = complete_number(part->reader, part->repeat_split, token);
    part->repeats_left += part->shortest_repeat;

    uint64_t distance =
        complete_number(part->reader, distances->split, read_token(part, distances));
    part->repeat_distance = MIN(distance + 1, MIN(part->numbers.count, FARTHEST_REPEAT));
}

static uint32_t next_number(struct part *part, size_t context)
{
    struct reader *reader = part->reader;
    if (reader->is_lost)
        return 0;

    uint32_t number = 0;
    if (!part->repeats_left) {
        const struct cluster *cluster = &part->clusters[part->cluster_of[context]];
        uint32_t token = read_token(part, cluster);
        if (part->has_repeats && token >= part->first_repeat_token)
            begin_repeat(part, token - part->first_repeat_token);
        else
            number = complete_number(reader, cluster->split, token);
    }

    /* A repeat at the very start gives zeros. */
    if (part->repeats_left) {
        part->repeats_left--;
        if (part->repeat_distance)
            number = part->numbers.items[part->numbers.count - part->repeat_distance];
    }
    if (part->has_repeats && !vec_push(&part->numbers, reader->window->err, number))
        expect(reader, window_fail(reader->window));
    return number;
}

static void expect_end(const struct part *part)
{
    expect(part->reader, part->has_prefix_codes || part->state == ANS_FINAL_STATE);
}

/* Reads up to the end of the map of contexts. True if that map is coded, and so is yet to come. */
static bool read_start(struct part *part)
{
    enum { REPEAT_TOKEN_BITS = 8 };
    static const struct coding tokens = {.least = {224, 512, 4096, 8}, .bits = {0, 0, 0, 15}};
    static const struct coding lengths = {.least = {3, 4, 5, 9}, .bits = {0, 0, 2, 8}};
    struct reader *reader = part->reader;
    part->has_repeats = read_flag(reader);
    if (part->has_repeats) {
        part->first_repeat_token = read_number(reader, &tokens);
        part->shortest_repeat = read_number(reader, &lengths);
        part->repeat_split = read_split(reader, REPEAT_TOKEN_BITS);
        part->contexts++;
    }
    if (part->contexts == 1)
        return false;

    if (!read_flag(reader)) {
        part->map_moves_to_front = read_flag(reader);
        return true;
    }
    unsigned bits = read_bits(reader, 2);
    for (size_t i = 0; i < part->contexts; i++)
        part->cluster_of[i] = (uint8_t)read_bits(reader, bits);
    return false;
}

static void decode_map(struct part *part, struct part *map)
{
    uint8_t by_rank[MOST_CONTEXTS];
    for (size_t i = 0; i < MOST_CONTEXTS; i++)
        by_rank[i] = (uint8_t)i;

    for (size_t i = 0; i < part->contexts; i++) {
        uint32_t rank = next_number(map, 0);
        if (!expect(part->reader, rank < part->contexts))
            return;
        part->cluster_of[i] = by_rank[rank];
        if (part->map_moves_to_front) {
            memmove(by_rank + 1, by_rank, rank);
            by_rank[0] = part->cluster_of[i];
        }
    }
    expect_end(map);
}

static void read_prefix_codes(struct part *part, size_t count)
{
    struct reader *reader = part->reader;
    uint32_t alphabets[MOST_CONTEXTS] = {0};
    for (size_t i = 0; i < count; i++) {
        alphabets[i] = 1;
        if (read_flag(reader)) {
            unsigned bits = read_bits(reader, 4);
            alphabets[i] += (1U << bits) + read_bits(reader, bits);
        }
    }
    for (size_t i = 0; i < count; i++)
        jxl_read_prefix_code(reader, alphabets[i], &part->clusters[i].prefix_code);
}

/* Reads the code of each cluster that the map names. */
static void read_clusters(struct part *part)
{
    struct reader *reader = part->reader;
    size_t count = 1;
    for (size_t i = 0; i < part->contexts; i++)
        count = MAX(count, part->cluster_of[i] + 1U);
    if (!expect(reader, count <= part->contexts))
        return;
    part->clusters = allocate(count, sizeof *part->clusters, reader->window->err);
    if (!expect(reader, part->clusters || window_fail(reader->window)))
        return;

    part->has_prefix_codes = read_flag(reader);
    unsigned token_bits = part->has_prefix_codes ? LONGEST_PREFIX : 5 + read_bits(reader, 2);
    for (size_t i = 0; i < count; i++)
        part->clusters[i].split = read_split(reader, token_bits);
    if (part->has_prefix_codes) {
        read_prefix_codes(part, count);
        return;
    }

    for (size_t i = 0; i < count; i++) {
        part->clusters[i].distribution.token_bits = token_bits;
        jxl_read_distribution(reader, &part->clusters[i].distribution);
    }
    part->state = read_bits(reader, 32);
}

/* Reads all that comes before the first number. PART must have its `reader` and `contexts`. */
static void open_part(struct part *part)
{
    AUTO(part_free) struct part map = {.reader = part->reader, .contexts = 1};
    AUTO(part_free) struct part map_of_map = {.reader = part->reader, .contexts = 1};
    struct part *nested[DEEPEST_NESTING] = {part, &map, &map_of_map};

    size_t depth = 0;
    while (read_start(nested[depth]) && expect(part->reader, depth + 1 < DEEPEST_NESTING))
        depth++;
    for (; depth > 0; depth--) {
        read_clusters(nested[depth]);
        decode_map(nested[depth - 1], nested[depth]);
    }
    read_clusters(part);
}

/* The kinds of byte that choose a profile's contexts. */
enum { LETTER, NUMERAL, ZERO, ONE, LOW, HIGH, HIGHEST, OTHER, KINDS };

static unsigned kind_of(uint8_t byte)
{
    if ((byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z'))
        return LETTER;
    if ((byte >= '0' && byte <= '9') || byte == '.' || byte == ',')
        return NUMERAL;
    if (byte <= 1)
        return byte ? ONE : ZERO;
    if (byte < 16)
        return LOW;
    if (byte == UINT8_MAX)
        return HIGHEST;
    return byte > 240 ? HIGH : OTHER;
}

/* The kinds of the last two bytes choose the context, and fewer are told apart for the earlier. */
static size_t profile_context(uint64_t offset, uint8_t last, uint8_t before_last)
{
    enum { LAST_IN_HEADER = 128 };
    static const uint8_t groups[KINDS] = {[LETTER] = 0, [NUMERAL] = 1, [ZERO] = 2,    [ONE] = 2,
                                          [LOW] = 2,    [HIGH] = 3,    [HIGHEST] = 3, [OTHER] = 4};
    return offset <= LAST_IN_HEADER ? 0 : 1 + kind_of(last) + KINDS * groups[kind_of(before_last)];
}

/* A size that is too large for the first three ranges goes on in groups of bits. */
static uint64_t read_profile_size(struct reader *reader)
{
    enum { IS_LONG = 3, FIRST_BITS = 12, FURTHER_BITS = 8, MOST_BITS = 28 };
    static const struct coding sizes = {.least = {0, 1, 17, 0}, .bits = {0, 4, 8, FIRST_BITS}};
    uint32_t range = read_bits(reader, 2);
    uint64_t size = sizes.least[range] + read_bits(reader, sizes.bits[range]);
    for (unsigned bits = FIRST_BITS; range == IS_LONG && read_flag(reader); bits += FURTHER_BITS)
        if (expect(reader, bits < MOST_BITS))
            size |= (uint64_t)read_bits(reader, FURTHER_BITS) << bits;
    return size;
}

void jxl_skip_profile(struct reader *reader)
{
    /* Numbers can take no bits at all, so the work is bounded by the bits that have been read. */
    enum { LARGEST_PROFILE = 1 << 22, FREE_BYTES = 1 << 16, MOST_BYTES_IN_A_BIT = 32 };
    uint64_t start = reader->position;
    uint64_t size = read_profile_size(reader);
    if (!expect(reader, size > 0 && size <= LARGEST_PROFILE))
        return;

    AUTO(part_free) struct part part = {.reader = reader, .contexts = PROFILE_CONTEXTS};
    open_part(&part);
    uint8_t last = 0;
    uint8_t before_last = 0;
    for (uint64_t offset = 0; offset < size && !reader->is_lost; offset++) {
        uint32_t byte = next_number(&part, profile_context(offset, last, before_last));
        expect(reader, byte <= UINT8_MAX);
        expect(reader, offset < FREE_BYTES + MOST_BYTES_IN_A_BIT * (reader->position - start));
        before_last = last;
        last = (uint8_t)byte;
    }
    expect_end(&part);
}

static size_t permutation_context(uint32_t last)
{
    return MIN(bits_in(last), PERMUTATION_CONTEXTS - 1);
}

/* A count is followed by so many numbers, each of which picks one of the sections that are left. */
void jxl_skip_permutation(struct reader *reader, uint32_t sections)
{
    enum { MOST_PERMUTED = 1 << 16 };
    if (!expect(reader, sections <= MOST_PERMUTED))
        return;

    AUTO(part_free) struct part part = {.reader = reader, .contexts = PERMUTATION_CONTEXTS};
    open_part(&part);
    uint32_t count = next_number(&part, permutation_context(sections));
    uint32_t pick = 0;
    for (uint32_t i = 0; i < count && expect(reader, count <= sections); i++) {
        pick = next_number(&part, permutation_context(pick));
        expect(reader, pick < sections - i);
    }
    expect_end(&part);
}
