/* Putting fragmented JPEGs back together from a site's unclaimed units. docs/photographs.md gives
 * the method and its measured rates. */
#ifndef SSMFS_RECOVER_ASSEMBLE_ASSEMBLY_H
#define SSMFS_RECOVER_ASSEMBLE_ASSEMBLY_H

#include "base/bounds.h"
#include "media/jpeg.h"
#include "recover/search.h"

/* Scores are mean misfits (see jpeg_seam.c): about 0 for the right piece, and lower is better. */
#define SCORE_SURE 0.30F       /* needs no comparing with others, for the neighbouring unit */
#define SCORE_CREDIBLE 0.45F   /* kept even if the picture is never completed */
#define SCORE_ACCEPTABLE 1.20F /* tried, in case the picture is completed */
#define SCORE_NONE 1000.0F
#define MARGIN_SURE 0.15F

enum { RANKED = 4 };

struct join {
    uint32_t unit; /* NO_UNIT for a stretch of header that nothing can identify */
    float score;
    float margin; /* over the next best piece */
};

/* A unit that is not to be tried again as a picture's piece number `position`. */
struct ban {
    size_t position;
    uint32_t unit;
};

struct picture {
    VEC(struct join) joins;
    size_t given;         /* of the joins: the start, and what the FAT still knows */
    size_t header_pieces; /* the pieces that start before the scan does */
    size_t file;          /* SIZE_MAX if no entry names it */
    uint64_t size_hint;   /* 0 if none */
    struct jpeg_walker *walker;
    struct jpeg_walker *thumbnail; /* while the walker is inside the Exif segment; else NULL */
    struct join ranked[RANKED];
    size_t ranked_count;
    bool stuck;
    VEC(struct ban) bans;
};

struct assembly {
    struct search *search;
    VEC(struct picture) pictures;
    number_list pool;   /* every unit that could be a later piece of some picture, in order */
    float *scores;      /* by index in the pool */
    uint64_t work_left; /* in bytes to decode */
    uint8_t *buffer;    /* one unit */
    enum health *health;
};

static inline bool picture_is_complete(const struct picture *picture)
{
    return picture->walker->status == JPEG_END;
}

static inline bool picture_can_grow(const struct picture *picture)
{
    return picture->walker->status == JPEG_MORE && picture->walker->phase != PHASE_OPAQUE_SCAN &&
           picture->walker->position < MAX_PICTURE_BYTES;
}

/* pieces.c: claims the unit, and decodes it. */
bool picture_append(struct assembly *assembly, struct picture *picture, struct join join,
                    struct error *err);

/* Gives back all but the first COUNT pieces. */
bool picture_cut(struct assembly *assembly, struct picture *picture, size_t count,
                 struct error *err);
void picture_free(struct picture *picture);

/* ranking.c: fills picture->ranked with the best free units, or with HELD, with the best of those
 * that unfinished pictures hold. */
bool rank_pieces(struct assembly *assembly, struct picture *picture, const uint64_t *held,
                 struct error *err);

/* solve.c */
bool solve_assembly(struct assembly *assembly, struct error *err);

#endif
