/* Putting the fragmented files of one format back together from a search's unclaimed units.
 * docs/photographs.md gives the method and its measured rates. */
#pragma once

#include "formats/continuation.h"
#include "recover/search.h"

#define SCORE_CREDIBLE 0.45F /* kept even if the file is never completed */
#define MARGIN_SURE 0.15F    /* a closer second might have been right */

/* Enough that one is usually left when other files have taken theirs. */
enum { RANKED = 4 };

struct join {
    uint32_t unit; /* NO_UNIT for a stretch of header that nothing can identify */
    float score;
    float margin; /* over the next best piece */
};

/* A unit that is not to be tried again as a file's piece number `position`. */
struct ban {
    size_t position;
    uint32_t unit;
};

/* A file that is being put together. */
struct partial {
    VEC(struct join) joins;
    size_t given;         /* of the joins: the start, and what the FAT still knows */
    size_t header_pieces; /* the pieces that start before the body does */
    size_t file;          /* SIZE_MAX if no entry names it */
    uint64_t size_hint;   /* 0 if none */
    run_list preview;     /* what its decoder starts with */
    struct decoder *decoder;
    bool has_searched; /* the whole pool, for its next piece, and in vain */
    size_t freed_seen; /* how many units had come free by then */
    struct join ranked[RANKED];
    size_t ranked_count;
    bool stuck;
    VEC(struct ban) bans;
};

struct assembly {
    struct search *search;
    const struct format *format;
    const struct continuation *continuation;
    const uint8_t *marks; /* by unit; NULL if the format has none */
    struct decoder *trial;
    VEC(struct partial) partials;
    number_list pool;  /* every unit that could be a later piece of some file, in order */
    number_list freed; /* those that files have given back, in order of time */
    float *scores;     /* by index in the pool */
    uint32_t vain_searches;
    uint64_t work_left; /* in bytes to decode */
    uint8_t *buffer;    /* one unit */
    enum health *health;
};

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

/* preview.c: for a partial whose first piece is to be FIRST. KNOWN is what the FAT has of it. */
bool find_preview(struct assembly *assembly, struct partial *partial, uint32_t first,
                  const run_list *known, struct error *err);

/* fragments.c: claims the unit, and decodes it. */
bool partial_append(struct assembly *assembly, struct partial *partial, struct join join,
                    struct error *err);

/* Gives back all but the first COUNT pieces. */
bool partial_cut(struct assembly *assembly, struct partial *partial, size_t count,
                 struct error *err);
void partial_free(const struct assembly *assembly, struct partial *partial);

/* ranking.c: fills partial->ranked with the best free units, or with HELD, with the best of those
 * that unfinished files hold. */
bool rank_pieces(struct assembly *assembly, struct partial *partial, const uint64_t *held,
                 struct error *err);

/* solve.c */
bool solve_assembly(struct assembly *assembly, struct error *err);

/* straighten.c: for a complete file. */
bool straighten(struct assembly *assembly, struct partial *partial, struct error *err);
