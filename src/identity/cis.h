/* The Card Information Structure: a PC Card's chain of tuples, which SmartMedia keeps in flash. */
#pragma once

#include "identity/identity.h"

struct tuple {
    uint8_t code;
    size_t offset, size; /* of the tuple, and of its body */
    const uint8_t *body;
};

/* Steps through the tuples from *OFFSET. False at the end mark, or where the chain runs out. */
bool cis_next(const uint8_t *cis, size_t size, size_t *offset, struct tuple *tuple);

/* The length of the chain with its end mark, or 0 if this is no CIS. */
size_t cis_length(const uint8_t *cis, size_t size);

/* The same with the chains that it links to, as on a card with several functions. *LACKS_SOME if
 * they are not all within SIZE. */
size_t cis_whole_length(const uint8_t *cis, size_t size, bool *lacks_some);

const char *tuple_name(uint8_t code);
void tuple_describe(const struct tuple *tuple, struct text *out);

/* Takes the maker, product and version, and keeps the chains themselves. */
void cis_decode(const uint8_t *cis, size_t size, struct identity *identity);

/* The same for a SmartMedia CIS sector, with the model and serial from its IDI. */
void cis_sector_decode(const uint8_t *sector, struct identity *identity);

/* The card's CIS: the captured one, else its family's, with the identity's strings. */
bool cis_encode(const struct identity *identity, uint8_t *cis, size_t *size, struct error *err);

/* Gives a new CIS sector whatever it leaves unsaid of an old one's IDI. */
void cis_sector_keep_idi(uint8_t *sector, const uint8_t *old);

/* Both copies of the CIS and IDI. An empty identity gives the standard sector. */
bool cis_sector_encode(const struct identity *identity, uint8_t *sector, struct error *err);
