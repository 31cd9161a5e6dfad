/* Hashing the files that the card is read from, in step with the first pass.
 *
 * The files are taken one after another, as if they were laid end to end. When the pass has read a
 * share of the card, the same share of them is hashed. In a plain image, in pieces and in an E01
 * those are about the same bytes, so the hash finds them in the host's cache. */
#pragma once

#include "recover/recovery.h"

struct input_hashing {
    struct recovery *recovery;
    uint64_t total; /* Bytes in all the inputs. */
    uint64_t past;  /* Bytes in those before the current one. */

    size_t current;              /* Its index in the recovery's inputs. */
    struct store store;          /* Closed for the image, which the card holds open. */
    struct digest_stream stream; /* Without a store until the current input is begun. */
};

/* Lists the recovery's inputs. With the option `skips_hash` they get no digests. */
bool input_hashing_open(struct input_hashing *hashing, struct recovery *recovery,
                        struct error *err);
void input_hashing_close(struct input_hashing *hashing);

/* Offers COUNT good sectors of the card. If they are an input's very bytes, it need not be read. */
void input_hashing_offer(struct input_hashing *hashing, uint64_t first, const uint8_t *data,
                         size_t count);

/* Hashes as far as the pass has come, which is up to sector END. At the end of the space, every
 * input has its digest. */
bool input_hashing_keep_up(struct input_hashing *hashing, uint64_t end, struct error *err);
