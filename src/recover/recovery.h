/* Getting back every file that a card still holds, and saying truthfully which are whole.
 *
 * A recovery first searches the card (search.h), and so makes a list of files. Each has an origin,
 * which says how we know of it, and an extent: the sectors of the space (space.h) that hold its
 * bytes. The extent's basis says how we know that those sectors are the file's.
 *
 * Then it judges each file (verdict.h). Whatever speaks against a file is a doubt. A file without
 * doubts is intact, one with a doubt of damage is damaged, and any other is unverified.
 *
 * A recovery writes no files: its caller reads them with recovered_read. docs/recovery-method.md
 * describes the method. */
#pragma once

#include "base/bounds.h"
#include "check/check.h"
#include "formats/format.h"
#include "host/digest.h"
#include "recover/loose.h"
#include "recover/selection.h"
#include "recover/space.h"
#include "recover/spool.h"

#include <pthread.h>

/* How we know of a file. Files are listed in this order, and of two duplicates the first is kept.
 */
enum origin {
    ORIGIN_LIVE,    /* A folder lists it. */
    ORIGIN_DELETED, /* Its entry is marked as deleted. */
    ORIGIN_ORPHAN,  /* It has an entry or a chain, but no live folder leads to it. */
    ORIGIN_STALE,   /* It comes from flash blocks that the map leaves out. */
    ORIGIN_CARVED,  /* Only its content shows it. */
    ORIGINS
};

enum state { STATE_INTACT, STATE_UNVERIFIED, STATE_DAMAGED, STATES };

const char *origin_name(enum origin origin);
const char *state_name(enum state state);

/* How we know which sectors are the file's. */
enum extent_basis {
    EXTENT_FROM_FAT, /* its entry leads to a sound chain */
    EXTENT_RELINKED, /* from the FAT, across one damaged link that it leaves no doubt about */
    EXTENT_FROM_LOST_CHAIN, /* a chain that no live entry points at, and whose length fits */
    EXTENT_CONTIGUOUS,      /* taken in one run, and its content or its padding bears that out */
    EXTENT_REASSEMBLED,     /* put together from fragments, by their content */
    EXTENT_GUESSED,         /* the likeliest cells, or a chain that is in doubt */
    EXTENT_UNSETTLED,       /* only while recovery runs */
    EXTENT_NONE,            /* an entry whose content is gone */
};

const char *extent_basis_name(enum extent_basis basis);

/* Whether the file's own entry and chain give the extent. */
static inline bool extent_is_recorded(enum extent_basis basis)
{
    return basis == EXTENT_FROM_FAT || basis == EXTENT_RELINKED;
}

/* Whether some chain gives it, even one that had to be matched to the file. */
static inline bool extent_is_chained(enum extent_basis basis)
{
    return extent_is_recorded(basis) || basis == EXTENT_FROM_LOST_CHAIN;
}

/* Whether a chain or the content bears it out, so that it is more than a guess. */
static inline bool extent_has_evidence(enum extent_basis basis)
{
    return extent_is_chained(basis) || basis == EXTENT_CONTIGUOUS || basis == EXTENT_REASSEMBLED;
}

/* Whether the file has been given an extent, if only a guessed one. */
static inline bool extent_is_placed(enum extent_basis basis)
{
    return basis != EXTENT_UNSETTLED && basis != EXTENT_NONE;
}

/* Why a file is not intact. A file may have several doubts, and recovered_reason puts the
 * gravest into words. */
enum doubt {
    DOUBT_LOST_SECTORS = 1 << 0,
    DOUBT_CUT_SHORT = 1 << 1,
    DOUBT_BLOCK_GONE = 1 << 2,
    DOUBT_INVALID = 1 << 3, /* and its extent was inferred */
    DOUBT_HOLES = 1 << 4,   /* found in its content */
    DOUBT_CORRECTION = 1 << 5,
    DOUBT_RIVAL = 1 << 6,
    DOUBT_UNMAPPED = 1 << 7,
    DOUBT_UNFINISHED = 1 << 8,
    DOUBT_TRAILER = 1 << 9,
    DOUBT_CHAIN = 1 << 10, /* the FAT has one, but it or its entry is in doubt */
    DOUBT_EXTENT = 1 << 11,
    DOUBT_JOINS = 1 << 12,
    DOUBT_END = 1 << 13,
    DOUBT_UNCHECKED = 1 << 14,
    DOUBT_CONTENT = 1 << 15, /* it shows damage, and there is no ECC */
    DOUBT_NAME = 1 << 16,    /* it only is not what its name says, and there is no ECC */
    DOUBT_INNER = 1 << 17,
    DOUBT_FREED = 1 << 18, /* where it lay is known, but not that it is still there */
    DOUBT_REUSED = 1 << 19,

    /* These say that some bytes are known to be wrong or missing. */
    DOUBTS_OF_DAMAGE =
        DOUBT_LOST_SECTORS | DOUBT_CUT_SHORT | DOUBT_BLOCK_GONE | DOUBT_INVALID | DOUBT_HOLES,

    /* These say that the extent may be wrong. */
    DOUBTS_OF_PLACE = DOUBT_CUT_SHORT | DOUBT_INVALID | DOUBT_TRAILER | DOUBT_CHAIN | DOUBT_EXTENT |
                      DOUBT_JOINS | DOUBT_END | DOUBT_UNCHECKED | DOUBT_FREED | DOUBT_REUSED,
};

/* The strongest ground for believing a file's bytes. */
enum evidence {
    EVIDENCE_IMAGE,      /* There is none but that the image has them. */
    EVIDENCE_DECODES,    /* The content decodes to its end. */
    EVIDENCE_CORRECTION, /* The chain is sound, and so is the ECC after correcting bits. */
    EVIDENCE_ECC,        /* The chain is sound, and so is every sector's ECC. */
    EVIDENCE_CHECKSUM,   /* The content's own checksums hold. */
    EVIDENCES
};

const char *evidence_name(enum evidence evidence);
const char *evidence_text(enum evidence evidence);

/* A copy for viewing, with what is lost made up. */
struct mended {
    char *path; /* NULL if there is none */
    char *method;
    double seconds; /* for which it plays, or 0 */
    float original; /* how much of it is not made up */
    struct run run; /* in the recovery's spool */
    uint64_t size;
    const struct format *format;
};

/* One file. The steps of the search fill in the first part, and judging the second. */
struct recovered {
    enum origin origin;
    bool has_entry;
    char *path;               /* in the output folder */
    const struct node *node;  /* for a live file of the main volume */
    struct file_entry entry;  /* without one, only `modified` may be set, from the content */
    char *short_name;         /* only for a trace, and only if its file system has such names */
    run_list former_runs;     /* the sectors that a trace is known to have had */
    enum health entry_health; /* of the sector that its entry is in */

    struct content content; /* its extent, in sectors of the space */
    uint32_t cell_bytes;    /* of the search that found it */
    enum extent_basis basis;
    bool has_chain;         /* all its clusters come from the FAT, believed or not */
    bool has_free_run;      /* no chain or folder has a cell of its run (simple.h) */
    bool may_be_part;       /* it is carved, and lies within the run of an entry */
    bool has_second_ending; /* a lost chain would complete it just as well as its own */
    bool has_former_extent; /* its content is what is left of `former_runs` */
    bool is_contested;      /* there is a sign that a later file had some of those */
    bool in_doubt;          /* even valid content would not prove it right */
    bool joins_are_sure;    /* for a reassembled picture that may yet get an entry */
    bool cut_short;         /* its end is missing */
    bool is_unfinished;     /* a recording that goes on beyond what its entry says */
    struct ending ending;   /* added to such a file */
    uint64_t tail_start;    /* where its guessed tail begins (optional.h); 0 if it has none */
    bool tail_was_cut;      /* to keep within the output limit */

    /* Set by judging. */
    enum state state;
    unsigned doubts; /* bits of `enum doubt` */
    enum evidence evidence;
    const struct format *format;
    struct health_summary health;
    struct digest digest;
    bool miscorrected; /* it has corrected sectors, and its content is not valid */
    bool shows_damage; /* in its content */
    struct mended mended;

    /* For a caller that writes the file while it judges it. */
    char *draft_path; /* its path in the output until all the files have their names */
    bool is_written;
};

/* The gravest doubt in words; NULL for an intact file. */
const char *recovered_reason(const struct recovered *file);

/* The size of the file as it is written out, with any ending that was added. */
static inline uint64_t recovered_size(const struct recovered *file)
{
    return file->content.size + file->ending.size;
}

/* Reads within recovered_size. It raises *WORST, unless that is NULL, to the bytes' worst health.
 */
bool recovered_read(const struct recovered *file, uint64_t offset, size_t size, uint8_t *data,
                    enum health *worst, struct error *err);

/* How far a recovery goes. */
enum reach {
    REACH_EVERYTHING,
    REACH_CHAINS,  /* each partition's files, settled and judged, for a repair */
    REACH_ENTRIES, /* its entries, deleted ones included, for a listing */
    REACH_LIVE,    /* its live files and the state of every sector, for a map */
};

/* Whether the files get their extents and their verdicts. */
static inline bool reach_settles_files(enum reach reach)
{
    return reach == REACH_EVERYTHING || reach == REACH_CHAINS;
}

/* All are optional. */
struct recovery_options {
    uint32_t effort;     /* scales the search for pieces of photographs; 0 turns it off */
    uint64_t max_output; /* 0 for the default */
    enum reach reach;
    bool skips_mending;   /* for a caller that writes the files first */
    bool defers_verdicts; /* for one that judges each file as it writes it, and then concludes */
    const struct loose_files *offered; /* donors from elsewhere, for mending */
    bool skips_hash;                   /* the inputs get no digests */
    struct selection only;
    struct progress *progress;
};

/* A host file that the card was read from. */
struct input_file {
    const char *path;
    uint64_t size;
    struct digest digest; /* empty if it was not asked for, or the file could not all be read */
};

/* What measure.c remembers. */
struct measurements {
    void *tree; /* for tsearch */
    size_t count;
    pthread_mutex_t lock;
};

/* Where the first pass (pass.h) saw files and folders that seem to start. */
struct sightings {
    uint64_t *signatures; /* A bit for every few sectors: a file format recognises one of them. */
    uint8_t *landmarks;   /* For each batch of sectors, what starts there outside live files. */
};

/* Its parts point at each other, so it must not move. */
struct recovery {
    const struct opened *opened;
    struct recovery_options options;
    struct check_result checked;
    struct space space;
    VEC(struct recovered) files; /* by path; those with EXTENT_NONE are in `lost` */
    VEC(struct recovered) lost;
    string_list folders; /* by their paths in the output, so that empty ones come back too */
    VEC(struct input_file) inputs; /* the one that the user named comes first */
    struct spool spool;
    struct measurements measurements;
    struct sightings sightings;
    struct findings warnings; /* of extras that were left out; `checked` has them too */
    size_t files_left_out;    /* by the selection */
    bool omits_thumbnails;
    bool corrections_are_credible; /* few sectors failed their ECC, so few corrections are false */
    bool effort_ran_out; /* a step stopped at its limit of work, and may have missed files */
};

/* Reads and decides everything, and writes nothing. RECOVERY needs closing even on failure. */
bool recovery_run(struct recovery *recovery, const struct opened *opened,
                  struct recovery_options options, struct error *err);

/* Once every file is judged: drops the duplicates, names the rest, and mends them unless the
 * options say otherwise. recovery_run does this itself, except with `defers_verdicts`. */
bool recovery_conclude(struct recovery *recovery, struct error *err);
void recovery_close(struct recovery *recovery);

static inline uint64_t recovery_card_bytes(const struct recovery *recovery)
{
    return recovery->opened->card.disk->sectors * SECTOR_SIZE;
}

/* Counts the files of one origin and one state. ORIGINS and STATES stand for any. */
size_t recovery_count(const struct recovery *recovery, enum origin origin, enum state state);

/* The bytes of a mended copy. The result borrows the copy's run, and needs no closing. */
static inline struct content mended_content(const struct recovery *recovery,
                                            const struct mended *mended)
{
    return spool_content(&recovery->spool, &mended->run, mended->size);
}
