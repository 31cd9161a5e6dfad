/* A sector's health says how far its bytes can be trusted.
 *
 * Every read gives one for each sector. A plain image knows only whether a sector was read, whereas
 * a flash mapping adds what its ECC and its blocks show. Use the predicates below for thresholds.
 */
#pragma once

#include <stdbool.h>

/* From best to worst, so that MAX combines them. */
enum __attribute__((packed)) health {
    HEALTH_GOOD,
    HEALTH_CORRECTED,       /* the ECC corrected one bit */
    HEALTH_CORRECTED_TWICE, /* one in each half, which is how a quarter of garbled sectors look */
    HEALTH_UNMAPPED,        /* no block holds it, and none is known to be lost: it reads as FF */
    HEALTH_SUSPECT,         /* passed ECC, but in a block that is failing */
    HEALTH_CONTESTED,       /* a complete rival copy differs, or two files claim it */
    HEALTH_UNWRITTEN,       /* in a half-written block: harmless unless a file needs it */
    HEALTH_UNREADABLE,      /* bad ECC or data status */
    HEALTH_MISSING,         /* cut off, or its block is lost */
    HEALTH_COUNT
};

const char *health_name(enum health health);

static inline bool health_is_corrected(enum health health)
{
    return health == HEALTH_CORRECTED || health == HEALTH_CORRECTED_TWICE;
}

/* Writing these bytes back, with a fresh ECC, passes off nothing doubtful as good. */
static inline bool health_is_sure(enum health health)
{
    return health == HEALTH_GOOD || health == HEALTH_CORRECTED;
}

/* The bytes are served, but never without a word. */
static inline bool health_is_doubtful(enum health health)
{
    return health == HEALTH_SUSPECT || health == HEALTH_CONTESTED;
}

/* The bytes are known to be wrong or absent. */
static inline bool health_is_lost(enum health health)
{
    return health >= HEALTH_UNREADABLE;
}

/* The same for a sector that a file's bytes should be in. */
static inline bool health_is_lost_in_file(enum health health)
{
    return health >= HEALTH_UNWRITTEN;
}

/* Worth a line in a list of damaged ranges. */
static inline bool health_is_damage(enum health health)
{
    return health >= HEALTH_SUSPECT;
}
