/* Putting the fragmented files of one format back together.
 *
 * The search has cut its space into cells. Those that nothing has claimed make up the pool. A file
 * whose start is known but whose rest is not is a partial file, which is a list of joins. Each join
 * adds one cell, and records how good the evidence for it was. A join is a jump if its cell does
 * not lie right after the one before.
 *
 * An assembly is a set of partial files that compete for one pool. It goes through these steps:
 *
 * 1. gather.c fills the pool and finds the files' starts, and lookahead.c their indexes.
 * 2. ranking.c chooses candidates for a file's next cell, and trials.c has the format score them
 *    with the weights of scores.h.
 * 3. solve.c makes the surest join of any file, again and again, and backs out of dead ends.
 *    fragments.c does the adding and removing of cells.
 * 4. straighten.c removes needless detours from the files that are complete.
 * 5. results.c turns the partial files into recovered ones.
 *
 * assemble.c runs these for each format. docs/photographs.md gives the measured rates. */
#pragma once

#include "formats/continuation.h"
#include "recover/assemble/ordered.h"
#include "recover/assemble/scores.h"
#include "recover/search.h"

/* So many candidates are kept, so that one is usually left when other files have taken theirs. */
enum { MOST_RANKED = 4 };

struct join {
    uint32_t cell; /* NO_CELL stands for a stretch of header that nothing can identify. */
    float score;   /* With its bonuses and costs. Lower is better. */
    float margin;  /* How much worse the next best cell scored. */
};

/* A cell that is not to be tried again as a file's join number `position`. */
struct ban {
    size_t position;
    uint32_t cell;
};

/* A file that is being put together. */
struct partial {
    size_t file;        /* Its index among the recovery's files, or NO_ENTRY. */
    uint64_t size_hint; /* The size that its entry gives, or 0. */
    run_list lookahead; /* What its decoder may read before it starts. */

    VEC(struct join) joins;
    size_t given;            /* So many of the first joins are known, and are never undone. */
    size_t header_cells;     /* So many of the first cells begin before the body does. */
    struct decoder *decoder; /* It has been fed the cells of all the joins. */

    struct join ranked[MOST_RANKED]; /* The candidates for the next join, the best first. */
    size_t ranked_count;
    VEC(struct ban) bans;
    bool stuck;      /* It is not to grow until something changes. */
    bool is_tangled; /* Set at the end: it is complete, but lies among the cells of one that is not.
                      */

    /* After a search of the whole pool has failed, only cells that come free are worth trying. */
    bool searched_in_vain;
    size_t freed_seen; /* So many of the assembly's freed cells have been considered. */
};

struct assembly {
    struct search *search;
    const struct format *format;
    const struct continuation *continuation; /* The format's, with its defaults filled in. */
    const uint8_t *marks;                    /* By cell, or NULL if the format has no `mark`. */

    VEC(struct partial) partials;
    number_list pool;  /* Each cell that could continue a file, ascending. Claimed ones stay in. */
    number_list freed; /* The cells that files have given back, the earliest first. */

    /* Work is counted in bytes decoded, which unlike time is the same on every run. */
    uint64_t work_left;
    uint32_t vain_searches; /* How many searches of the whole pool have found nothing. */

    /* Scratch memory. */
    struct decoder *trial;
    float *scores;       /* One for each candidate of a ranking: the pool's count, and one more. */
    uint8_t *buffer;     /* The bytes of one cell. */
    enum health *health; /* The health of that cell's sectors. */
};

static inline struct disk *assembly_disk(const struct assembly *assembly)
{
    return &assembly->search->recovery->space.disk;
}

/* The content borrows RUNS, and is not to be freed. */
static inline struct content assembly_content(const struct assembly *assembly, const run_list *runs)
{
    return (struct content){
        .disk = assembly_disk(assembly), .runs = *runs, .size = runs_length(runs) * SECTOR_SIZE};
}

static inline void assembly_spend(struct assembly *assembly, uint64_t work)
{
    assembly->work_left -= MIN(assembly->work_left, work);
}

/* A join for which there is no evidence either way. */
static inline struct join join_guessed(uint32_t cell)
{
    return (struct join){.cell = cell, .score = SCORE_INDIFFERENT, .margin = MARGIN_NONE};
}

static inline bool join_is_guess(const struct join *join)
{
    return join->margin == MARGIN_NONE;
}

/* Whether the join at POSITION, which must not be the first, is a jump. */
static inline bool partial_jumps_at(const struct partial *partial, size_t position)
{
    return partial->joins.items[position].cell != partial->joins.items[position - 1].cell + 1;
}

static inline uint32_t partial_last_cell(const struct partial *partial)
{
    return vec_last(&partial->joins)->cell;
}

static inline bool partial_is_complete(const struct partial *partial)
{
    return partial->decoder->status == DECODING_END;
}

static inline bool partial_can_grow(const struct assembly *assembly, const struct partial *partial)
{
    const struct decoder *decoder = partial->decoder;
    return decoder->status == DECODING_MORE && decoder->stage != STAGE_OPAQUE &&
           decoder->position < assembly->continuation->largest_file;
}

/* gather.c */

/* An assembly holds a limited number of files, so a format may need several rounds. This says where
 * the next round takes up. */
struct gathering {
    size_t next_file;  /* Among the recovery's files. */
    size_t next_start; /* Among the search's starts. */
    bool has_more;     /* The last round was full. */
};

/* Fills the pool, and adds as many partial files as one round may have. */
bool assembly_gather(struct assembly *assembly, struct gathering *gathering, struct error *err);

/* lookahead.c */

/* Sets the lookahead of a file that starts in cell FIRST. KNOWN is what the file system still has
 * of the file, and may be empty. */
bool assembly_find_lookahead(struct assembly *assembly, struct partial *partial, uint32_t first,
                             const run_list *known, struct error *err);

/* fragments.c */

/* Claims the join's cell, and feeds it to the file's decoder. */
bool partial_append(struct assembly *assembly, struct partial *partial, struct join join,
                    struct error *err);

/* Gives back all but the first COUNT cells. */
bool partial_cut(struct assembly *assembly, struct partial *partial, size_t count,
                 struct error *err);

/* Keeps the first FROM joins, and replaces the others by JOINS[FROM] to JOINS[COUNT - 1]. */
bool partial_replace(struct assembly *assembly, struct partial *partial, const struct join *joins,
                     size_t from, size_t count, struct error *err);

/* A copy of all the joins, which the caller frees, or NULL. */
struct join *partial_copy_joins(const struct partial *partial, struct error *err);

bool partial_is_banned(const struct partial *partial, size_t position, uint32_t cell);
void partial_free(const struct assembly *assembly, struct partial *partial);

/* ranking.c */

/* Fills `partial->ranked` with the best of the free cells. If HELD is not NULL, it is a bitmap of
 * cells that other files hold, and those are ranked instead. */
bool assembly_rank_cells(struct assembly *assembly, struct partial *partial, const uint64_t *held,
                         struct error *err);

/* solve.c */

/* Grows every partial file as far as the evidence and the effort allow. */
bool assembly_solve(struct assembly *assembly, struct error *err);

/* straighten.c */

/* Removes the detours of a complete file, where it stays complete without them. */
bool assembly_straighten(struct assembly *assembly, struct partial *partial, struct error *err);

/* results.c */

/* Makes a recovered file of each partial one, or gives its cells back for later steps. */
bool assembly_record_results(struct assembly *assembly, struct error *err);
