/* Making one record out of several reads of it. */
#pragma once

#include "flash/smartmedia/merge.h"
#include "flash/smartmedia/record.h"

struct vote {
    struct record record;
    struct record alternative; /* for UNRESOLVED_TWO_WAYS */
    enum resolution halves[2];
    /* Halves in which clean reads have different codes, and so different content. */
    unsigned conflicts; /* with no majority */
    unsigned outvoted;
};

/* Noise or zeros: neither its address nor either half makes sense. */
bool record_is_garbled(const struct record *read, enum ecc_mode mode);

/* An unresolved record is marked invalid. */
void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote);
