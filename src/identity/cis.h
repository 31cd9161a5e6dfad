/* The Card Information Structure (CIS) is how a PC Card describes itself.
 *
 * It is a chain of tuples, closed by an end mark. Each tuple is a code, a length and a body. One of
 * them, the version tuple, names the card's maker, product and version. A card with several
 * functions has further chains, to which the first one links.
 *
 * SmartMedia keeps a CIS in a sector of its flash. There it is followed by the Identify Drive
 * Information (IDI), which holds a model and a serial number, and the sector has two copies of
 * both. The cis_sector_ functions deal with that sector, and the others with a bare CIS. */
#pragma once

#include "identity/identity.h"

struct tuple {
    uint8_t code;
    size_t offset; /* of its code within the CIS */
    size_t size;   /* of its body */
    const uint8_t *body;
};

/* Gives the tuple at *OFFSET, and steps past it. Returns false at the end mark, or where the chain
 * runs out. */
bool cis_next(const uint8_t *cis, size_t size, size_t *offset, struct tuple *tuple);

/* The length of the first chain with its end mark, or 0 if this is no CIS. */
size_t cis_length(const uint8_t *cis, size_t size);

/* The same, together with the chains that it links to. *LACKS_SOME is set if they are not all
 * within SIZE. */
size_t cis_whole_length(const uint8_t *cis, size_t size, bool *lacks_some);

/* The standard's name for a tuple, such as "VERS_1", or "unknown". */
const char *tuple_name(uint8_t code);

/* Adds the tuple's meaning to OUT, or its body in hexadecimal if it is not understood. */
void tuple_describe(const struct tuple *tuple, struct text *out);

/* Gives IDENTITY the maker, product and version, and a copy of the chains themselves. */
void cis_decode(const uint8_t *cis, size_t size, struct identity *identity);

/* The same for a SmartMedia CIS sector, with the model and serial from its IDI. */
void cis_sector_decode(const uint8_t *sector, struct identity *identity);

/* Makes the card's CIS from the captured one, or else from that of its family, and puts the
 * identity's strings in it. CIS has room for MAX_CIS_SIZE bytes. */
bool cis_encode(const struct identity *identity, uint8_t *cis, size_t *size, struct error *err);

/* Fills each byte that is zero in the IDI of the new SECTOR from the OLD sector. */
void cis_sector_keep_idi(uint8_t *sector, const uint8_t *old);

/* Fills SECTOR with both copies of the CIS and IDI. An empty identity gives the standard sector. */
bool cis_sector_encode(const struct identity *identity, uint8_t *sector, struct error *err);
