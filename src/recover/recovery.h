/* Getting back every file that a card still holds, and saying truthfully which are whole.
 * docs/recovery.md describes the method. */
#pragma once

#include "base/bounds.h"
#include "check/check.h"
#include "formats/format.h"
#include "host/digest.h"
#include "recover/space.h"

#include <pthread.h>

enum origin { ORIGIN_LIVE, ORIGIN_DELETED, ORIGIN_ORPHAN, ORIGIN_STALE, ORIGIN_CARVED, ORIGINS };
enum state { STATE_INTACT, STATE_UNVERIFIED, STATE_DAMAGED, STATES };

const char *origin_name(enum origin origin);
const char *state_name(enum state state);

/* How we know which sectors are the file's. */
enum extent_basis {
    EXTENT_FROM_FAT,
    EXTENT_RELINKED, /* from the FAT, across one damaged link that it leaves no doubt about */
    EXTENT_FROM_LOST_CHAIN, /* a chain that nothing pointed at, and whose length fits */
    EXTENT_CONTIGUOUS,      /* taken in one run, and its content or its padding bears that out */
    EXTENT_REASSEMBLED,
    EXTENT_GUESSED,
    EXTENT_UNSETTLED, /* only while recovery runs */
    EXTENT_NONE,      /* an entry whose content is gone */
};

const char *extent_basis_name(enum extent_basis basis);

/* Why a file is not intact, from the gravest down. */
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

    DOUBTS_OF_DAMAGE =
        DOUBT_LOST_SECTORS | DOUBT_CUT_SHORT | DOUBT_BLOCK_GONE | DOUBT_INVALID | DOUBT_HOLES,
    DOUBTS_OF_PLACE = DOUBT_CUT_SHORT | DOUBT_INVALID | DOUBT_TRAILER | DOUBT_CHAIN | DOUBT_EXTENT |
                      DOUBT_JOINS | DOUBT_END | DOUBT_UNCHECKED,
};

/* The strongest ground for believing a file's bytes. */
enum evidence {
    EVIDENCE_IMAGE,
    EVIDENCE_DECODES,
    EVIDENCE_CORRECTION,
    EVIDENCE_ECC,
    EVIDENCE_CHECKSUM,
    EVIDENCES
};

const char *evidence_name(enum evidence evidence);
const char *evidence_text(enum evidence evidence);

/* A copy for viewing, with what is lost made up. */
struct mended {
    char *path; /* NULL if there is none */
    const char *method;
    float original;
    struct run run; /* in the recovery's spool */
    uint64_t size;
    const struct format *format;
};

struct recovered {
    enum origin origin;
    char *path;              /* in the output folder */
    const struct node *node; /* for a live file of the main volume */
    bool has_entry;
    struct file_entry entry; /* without one, only `modified` may be set, from the content */
    char *short_name;        /* only for a trace, and only if its file system has such names */
    run_list former_runs; /* the sectors that a trace is known to have had, until it is settled */
    enum health entry_health;
    struct content content;
    uint32_t cell_bytes; /* of the search that found it */
    enum extent_basis basis;
    bool has_chain;         /* all its clusters come from the FAT, believed or not */
    bool has_second_ending; /* in a lost chain */
    bool in_doubt;          /* even valid content would not prove it right */
    bool joins_are_sure;    /* for a reassembled picture that may yet get an entry */
    bool cut_short;         /* its end is missing */
    bool is_unfinished;     /* a recording that goes on beyond what its entry says */
    struct ending ending;   /* added to such a file */
    uint64_t tail_start;    /* where its guessed tail begins (optional.h); 0 if it has none */
    bool tail_was_cut;

    /* Set by judging. */
    enum state state;
    unsigned doubts;
    enum evidence evidence;
    const struct format *format;
    struct health_summary health;
    struct digest digest;
    bool miscorrected; /* it has corrected sectors, and its content is not valid */
    bool shows_damage; /* in its content */
    struct mended mended;
};

/* The gravest doubt in words; NULL for an intact file. */
const char *recovered_reason(const struct recovered *file);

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
    REACH_CHAINS,  /* each partition's files, settled and judged, for a repair */
    REACH_ENTRIES, /* its entries, deleted ones included, for a listing */
    REACH_LIVE,    /* its live files and the state of every sector, for a map */
};

struct recovery_options {
    uint32_t effort;     /* scales the search for pieces of photographs; 0 turns it off */
    uint64_t max_output; /* 0 for the default */
    enum reach reach;
    bool skips_mending; /* for a caller that writes the files first */
    struct progress *progress;
};

struct input_file {
    const char *path;
    uint64_t size;
    struct digest digest;
};

/* The mended copies, in a nameless file that is read as a disk. It must not move. */
struct spool {
    struct store store;
    struct image image;
    struct plain_disk plain;
};

/* What measure.c remembers. */
struct measurements {
    void *tree;
    pthread_mutex_t lock;
};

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
    struct findings warnings; /* of extras that were left out; `checked` has them too */
    bool omits_thumbnails;
    bool corrections_are_credible;
    bool effort_ran_out;
};

/* Reads and decides everything, and writes nothing. */
bool recovery_run(struct recovery *recovery, const struct opened *opened,
                  struct recovery_options options, struct error *err);
void recovery_close(struct recovery *recovery);

static inline uint64_t recovery_card_bytes(const struct recovery *recovery)
{
    return recovery->opened->card.disk->sectors * SECTOR_SIZE;
}

/* ORIGINS and STATES stand for any. */
size_t recovery_count(const struct recovery *recovery, enum origin origin, enum state state);

/* It borrows the copy's run, and needs no closing. */
static inline struct content mended_content(const struct recovery *recovery,
                                            const struct mended *mended)
{
    struct content content =
        content_of_run((struct disk *)&recovery->spool.plain.disk, (struct run *)&mended->run);
    content.size = mended->size;
    return content;
}
