/* The prefix codes of JPEG XL, which are stored as in section 3 of RFC 7932. */
#include "formats/stream/jxl_entropy.h"

/* The lengths of a code's words are themselves coded, with two more tokens that make runs. */
enum { REPEAT_LAST = 16, REPEAT_ZERO = 17, LENGTH_TOKENS = 18, FIRST_LAST_LENGTH = 8 };

/* A word of N bits takes this shifted right by N, and the words of a code must take all of it. */
#define CODE_SPACE (UINT32_C(1) << LONGEST_PREFIX)

/* LENGTHS has one for each token, which is 0 if the token does not occur. */
static void build_code(struct reader *reader, const uint8_t *lengths, uint32_t alphabet,
                       struct prefix_code *code)
{
    uint32_t words = 0;
    uint32_t space = 0;
    for (unsigned length = 1; length <= LONGEST_PREFIX; length++) {
        for (uint32_t token = 0; token < alphabet; token++) {
            if (lengths[token] != length)
                continue;
            code->tokens[words++] = (uint16_t)token;
            code->counts[length]++;
            space += CODE_SPACE >> length;
        }
    }
    code->is_trivial = words == 1;
    expect(reader, code->is_trivial || space == CODE_SPACE);
}

uint32_t jxl_read_prefix_token(struct reader *reader, const struct prefix_code *code)
{
    if (code->is_trivial)
        return code->tokens[0];

    uint32_t shorter = 0; /* How many words are shorter than the bits so far. */
    uint32_t place = 0;   /* Of these bits, among the words of their length. */
    for (unsigned length = 1; length <= LONGEST_PREFIX; length++) {
        place = 2 * place + read_bits(reader, 1);
        if (place < code->counts[length])
            return code->tokens[shorter + place];
        place -= code->counts[length];
        shorter += code->counts[length];
    }
    reader->is_lost = true;
    return 0;
}

/* A code of up to four tokens lists them, and their number implies the lengths. */
static void read_listed_tokens(struct reader *reader, uint32_t alphabet, uint8_t *lengths)
{
    enum { MOST_LISTED = 4 };
    static const uint8_t shapes[][MOST_LISTED] = {
        {1}, {1, 1}, {1, 2, 2}, {2, 2, 2, 2}, {1, 2, 3, 3}};
    uint32_t count = read_bits(reader, 2) + 1;
    uint32_t tokens[MOST_LISTED] = {0};
    for (uint32_t i = 0; i < count; i++)
        tokens[i] = read_bits(reader, bits_in(alphabet - 1));

    uint32_t shape = count == MOST_LISTED && read_flag(reader) ? count : count - 1;
    for (uint32_t i = 0; i < count; i++)
        if (expect(reader, tokens[i] < alphabet && !lengths[tokens[i]]))
            lengths[tokens[i]] = shapes[shape][i];
}

static void read_code_of_lengths(struct reader *reader, uint32_t skipped, struct prefix_code *code)
{
    static const uint8_t order[] = {1, 2, 3, 4, 0, 5, 17, 6, 16, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    static const struct code_word words[] = {{.length = 2, .bits = 0}, {.length = 4, .bits = 7},
                                             {.length = 3, .bits = 3}, {.length = 2, .bits = 2},
                                             {.length = 2, .bits = 1}, {.length = 4, .bits = 15}};
    uint8_t lengths[LENGTH_TOKENS] = {0};
    uint32_t space = 0;
    for (uint32_t i = skipped; i < LENGTH_TOKENS && space < CODE_SPACE; i++) {
        unsigned length = read_word(reader, words, COUNT_OF(words));
        lengths[order[i]] = (uint8_t)length;
        space += length ? CODE_SPACE >> length : 0;
    }
    build_code(reader, lengths, LENGTH_TOKENS, code);
}

static void read_lengths(struct reader *reader, uint32_t skipped, uint32_t alphabet,
                         uint8_t *lengths)
{
    struct prefix_code code = {0};
    read_code_of_lengths(reader, skipped, &code);

    uint32_t last_length = FIRST_LAST_LENGTH;
    uint32_t last_token = 0;
    uint32_t run = 0;
    uint32_t space = 0;
    for (uint32_t filled = 0; filled < alphabet && space < CODE_SPACE && !reader->is_lost;) {
        uint32_t token = jxl_read_prefix_token(reader, &code);
        uint32_t length = token;
        uint32_t count = 1;
        if (token >= REPEAT_LAST) {
            /* A repeat that follows one of its own kind multiplies that one's run. */
            unsigned bits = token == REPEAT_LAST ? 2 : 3;
            uint32_t earlier = token == last_token ? run : 0;
            run = (earlier ? (earlier - 2) << bits : 0) + 3 + read_bits(reader, bits);
            count = run - earlier;
            length = token == REPEAT_ZERO ? 0 : last_length;
        }
        if (!expect(reader, count <= alphabet - filled))
            return;

        memset(lengths + filled, (int)length, count);
        filled += count;
        last_token = token;
        if (length) {
            last_length = length;
            space += count * (CODE_SPACE >> length);
        }
    }
}

void jxl_read_prefix_code(struct reader *reader, uint32_t alphabet, struct prefix_code *code)
{
    enum { IS_LISTED = 1 };
    code->is_trivial = true;
    if (alphabet == 1 || !expect(reader, alphabet <= MOST_PREFIX_TOKENS))
        return;

    uint8_t lengths[MOST_PREFIX_TOKENS] = {0};
    uint32_t skipped = read_bits(reader, 2);
    if (skipped == IS_LISTED)
        read_listed_tokens(reader, alphabet, lengths);
    else
        read_lengths(reader, skipped, alphabet, lengths);
    build_code(reader, lengths, alphabet, code);
}
