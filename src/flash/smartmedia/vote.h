/* Making one record out of several reads of it. */
#ifndef SSMFS_FLASH_SMARTMEDIA_VOTE_H
#define SSMFS_FLASH_SMARTMEDIA_VOTE_H

#include "flash/smartmedia/record.h"

enum { MAX_READS = 16 };

/* From best to worst. */
enum resolution {
    RESOLVED_AGREED,     /* all reads are the same */
    RESOLVED_CLEAN_COPY, /* one's ECC holds with no correction */
    RESOLVED_MAJORITY,
    RESOLVED_COMBINATION, /* of the differing bits */
    RESOLVED_CORRECTABLE, /* one bit is still wrong, and is left for the ECC to show */
    UNRESOLVED_TWO_WAYS,  /* the ECC accepts exactly two results */
    UNRESOLVED,
    RESOLUTIONS
};

struct vote {
    struct record record;
    struct record alternative; /* for UNRESOLVED_TWO_WAYS */
    enum resolution halves[2];
    unsigned conflicts; /* halves in which two reads are both clean, yet differ */
};

/* An unresolved record is marked invalid. */
void vote_on_record(const struct record *const *reads, size_t count, enum ecc_mode mode,
                    struct vote *vote);

#endif
