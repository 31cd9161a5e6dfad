/* The two parts of a JPEG XL codestream's headers that are entropy-coded: an ICC profile, and the
 * order of a frame's sections. Neither gives its size, so they must be decoded to be stepped over.
 *
 * Such a part is a row of numbers, each of which is read in a context that the numbers before it
 * choose. A map joins the contexts into clusters, and each cluster has its own code for tokens:
 * either a prefix code as in Brotli (jxl_prefix.c), or a distribution for an ANS coder (jxl_ans.c).
 * A token is a small number, or the leading bits of a large one, or an order to repeat earlier
 * ones.
 */
#pragma once

#include "formats/stream/jxl_bits.h"

/* Both lose the reader if the part is not sound. */
void jxl_skip_profile(struct reader *reader);
void jxl_skip_permutation(struct reader *reader, uint32_t sections);

/* The standard allows more tokens, but the numbers in these parts are small. */
enum { MOST_PREFIX_TOKENS = 1024, LONGEST_PREFIX = 15 };

struct prefix_code {
    uint16_t counts[LONGEST_PREFIX + 1]; /* Of the words of each length. */
    uint16_t tokens[MOST_PREFIX_TOKENS]; /* In the order of their words. */
    bool is_trivial;                     /* Its only token takes no bits. */
};

/* CODE must be zeroed. */
void jxl_read_prefix_code(struct reader *reader, uint32_t alphabet, struct prefix_code *code);
uint32_t jxl_read_prefix_token(struct reader *reader, const struct prefix_code *code);

enum { MOST_ANS_TOKENS = 256 };

/* An ANS coder has this state after the last token of a part. */
#define ANS_FINAL_STATE UINT32_C(0x130000)

/* The coder's range is cut into equal buckets, one for each token. A bucket is its own token's up
 * to the cutoff, and the rest belongs to one other token. */
struct bucket {
    uint16_t cutoff;
    uint16_t other_token;
    uint16_t other_offset; /* Where that rest lies within the other token's share. */
};

struct distribution {
    unsigned token_bits; /* Required, from 5 to 8. There are 2 to this power buckets. */
    uint16_t shares[MOST_ANS_TOKENS];
    struct bucket buckets[MOST_ANS_TOKENS];
};

/* All of DISTRIBUTION but its required member must be zeroed. */
void jxl_read_distribution(struct reader *reader, struct distribution *distribution);
uint32_t jxl_read_ans_token(struct reader *reader, const struct distribution *distribution,
                            uint32_t *state);
