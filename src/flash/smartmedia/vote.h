/* Making one record out of several reads of it.
 *
 * The spare's fields go by majority. Each half of the sector is settled apart, together with its
 * code: filler loses its vote, then a copy whose ECC holds wins, and failing that the bits in which
 * the reads differ are combined until the ECC holds. */
#pragma once

#include "flash/smartmedia/merge.h"
#include "flash/smartmedia/record.h"

struct vote {
    struct record record;
    struct record alternative; /* for UNRESOLVED_TWO_WAYS */
    enum resolution halves[2];
    /* Halves in which clean reads have different codes, and so different content. */
    unsigned conflicts; /* with no majority */
    unsigned outvoted;  /* with one */
};

/* Whether the read is noise or zeros: neither its address nor either half makes sense. */
bool record_is_garbled(const struct record *read, enum ecc_mode mode);

/* Takes from 1 to MAX_READS reads. An unresolved record is marked invalid. */
void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote);
