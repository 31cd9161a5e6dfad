/* Getting back every file that a card still holds, and saying truthfully which are whole.
 * docs/recovery.md describes the method. */
#pragma once

#include "base/bounds.h"
#include "check/check.h"
#include "formats/format.h"
#include "host/digest.h"
#include "recover/space.h"

enum origin { ORIGIN_LIVE, ORIGIN_DELETED, ORIGIN_ORPHAN, ORIGIN_STALE, ORIGIN_CARVED, ORIGINS };
enum state { STATE_INTACT, STATE_UNVERIFIED, STATE_DAMAGED, STATES };

const char *origin_name(enum origin origin);
const char *state_name(enum state state);

/* How we know which sectors are the file's. */
enum extent_basis {
    EXTENT_FROM_FAT,
    EXTENT_FROM_LOST_CHAIN, /* a chain that nothing pointed at, and whose length fits */
    EXTENT_CONTIGUOUS,      /* taken in one run, and its content or its padding bears that out */
    EXTENT_REASSEMBLED,
    EXTENT_GUESSED,
    EXTENT_UNSETTLED, /* only while recovery runs */
    EXTENT_NONE,      /* an entry whose content is gone */
};

const char *extent_basis_name(enum extent_basis basis);

struct recovered {
    enum origin origin;
    char *path;                  /* in the output folder */
    const struct fat_node *node; /* for a live file of the main volume */
    bool has_entry;
    struct fat_entry entry;
    struct content content;

    enum extent_basis basis;
    bool in_doubt;        /* even valid content would not prove it right */
    bool joins_are_sure;  /* for a reassembled picture that may yet get an entry */
    bool cut_short;       /* its end is missing */
    struct ending ending; /* added to such a file */

    /* Set by judging. */
    enum state state;
    const char *reason; /* why it is not intact */
    const struct format *format;
    bool miscorrected; /* it has corrected sectors, and its content is not valid */
    struct health_summary health;
    struct digest digest;
};

/* As written out. */
static inline uint64_t recovered_size(const struct recovered *file)
{
    return file->content.size + file->ending.size;
}

bool recovered_read(const struct recovered *file, uint64_t offset, size_t size, uint8_t *data,
                    enum health *worst, struct error *err);

/* How far a recovery goes. */
enum reach {
    REACH_EVERYTHING,
    REACH_CHAINS,  /* the main volume's files, settled and judged, for a repair */
    REACH_ENTRIES, /* its entries, deleted ones included, for a listing */
    REACH_LIVE,    /* its live files and the state of every sector, for a map */
};

struct recovery_options {
    uint32_t effort;     /* scales the search for pieces of photographs; 0 turns it off */
    uint64_t max_output; /* 0 for the default */
    enum reach reach;
    struct progress *progress;
};

struct recovery {
    const struct opened *opened;
    struct recovery_options options;
    struct check_result checked;
    struct space space;
    VEC(struct recovered) files; /* by path; those with EXTENT_NONE are in `lost` */
    VEC(struct recovered) lost;
    struct digest input_digest, spare_digest;
    bool effort_ran_out;
};

/* Reads and decides everything, and writes nothing. */
bool recovery_run(struct recovery *recovery, const struct opened *opened,
                  struct recovery_options options, struct error *err);
void recovery_close(struct recovery *recovery);

/* ORIGINS and STATES stand for any. */
size_t recovery_count(const struct recovery *recovery, enum origin origin, enum state state);
