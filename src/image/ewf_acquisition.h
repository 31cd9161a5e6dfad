/* The segments of one acquisition, and where on the medium their chunks lie.
 *
 * The file that the user named says which acquisition is meant. Of the other files, those are its
 * members that give the same geometry and set identifier. A member's place is proven in one of
 * two ways: all the segments before it are here and their chunks are counted, or the same is true
 * of itself and all after it, so that they can be counted back from the medium's total. A member
 * between two gaps has no such proof. It is left unplaced, and nothing of it is served. */
#pragma once

#include "base/findings.h"
#include "image/ewf_chunk.h"

/* Whether a file is a member of the acquisition, or else why it is left out. */
enum ewf_standing {
    EWF_MEMBER,
    EWF_UNOPENED, /* the host refuses to open it */
    EWF_FOREIGN,  /* of another acquisition, or not shown to be of this one */
    EWF_MISNAMED, /* its name and its header give it different numbers, and nothing decides */
    EWF_SURPLUS,  /* another file has its number, or the acquisition ends before it */
};

struct ewf_file {
    char *path;
    bool is_named;           /* by the user */
    int open_error;          /* the errno, for EWF_UNOPENED */
    uint32_t number;         /* from its header, or else from its name */
    uint32_t number_by_name; /* 0 if it is not named like a segment */
    enum ewf_standing standing;
    struct ewf_segment segment;
    bool is_placed;
    uint64_t first_chunk; /* its index on the medium, if the file is placed */
};

struct ewf_acquisition {
    VEC(struct ewf_file) files;     /* the named one first */
    VEC(struct ewf_file *) members; /* by number */
    VEC(struct ewf_file *) placed;  /* by place */
    struct ewf_geometry geometry;
    bool is_miscounted; /* the members' chunks cannot add up to the medium's total */
    bool is_complete;   /* every segment is here, whole and sound, and they do add up */
};

/* Reads the files at PATHS, of which NAMED is one. Fails if no chunk can be placed. The
 * acquisition needs closing even then. */
bool ewf_acquisition_open(struct ewf_acquisition *acquisition, const string_list *paths,
                          const char *named, struct error *err);
void ewf_acquisition_close(struct ewf_acquisition *acquisition);

/* The segment that ends the acquisition, or NULL if that is absent. */
const struct ewf_segment *ewf_last_segment(const struct ewf_acquisition *acquisition);

/* ewf_places.c: places the members. It may be called again once they have changed. */
bool ewf_place_members(struct ewf_acquisition *acquisition, struct error *err);

/* ewf_places.c: whether every chunk of the medium has a place in some member. */
bool ewf_is_covered(const struct ewf_acquisition *acquisition);

/* ewf_places.c: decodes the medium's chunk of that index. One that is absent, unplaced, damaged
 * or of the wrong size for its place leaves the decoder's length 0. */
bool ewf_decode_placed(const struct ewf_acquisition *acquisition, uint64_t index,
                       struct ewf_decoder *decoder, struct error *err);

/* ewf_findings.c: says which segments are absent, short, damaged, unplaced or left out. */
void ewf_describe_segments(const struct ewf_acquisition *acquisition, struct findings *findings);
