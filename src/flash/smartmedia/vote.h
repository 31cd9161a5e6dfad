/* Making one record out of several reads of it. */
#pragma once

#include "flash/smartmedia/merge.h"
#include "flash/smartmedia/record.h"

struct vote {
    struct record record;
    struct record alternative; /* for UNRESOLVED_TWO_WAYS */
    enum resolution halves[2];
    unsigned conflicts; /* halves in which two reads are both clean, yet differ */
};

/* An unresolved record is marked invalid. */
void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote);
