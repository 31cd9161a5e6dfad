/* The parts that follow a JPEG's first picture and belong to the same file.
 *
 * - The MPF index (CIPA DC-007) in the header gives the place and size of further pictures, such as
 *   a large preview, the other view of an MPO, or a gain map.
 * - The header's XMP may have Google's container directory, which lists the lengths of pictures and
 *   of a motion photo's video. Older phones give only the video's length, as MicroVideoOffset. A
 *   portrait lists its original and its depth map in a second directory, in the extended XMP.
 * - Samsung's SEF trailer is a row of named fields and then their directory. The header does not
 *   mention it, so its first field is what declares it.
 *
 * declared.c reads the header, with directory.c for its XMP. sef.c measures a trailer, and parts.c
 * follows all the parts. */
#pragma once

#include "formats/window.h"

enum { MOST_PARTS = 64 };

struct declared_part {
    uint64_t start; /* In the file. */
    uint64_t size;
};

struct declarations {
    /* In the order of the file. One that is declared in several ways is here once. */
    struct declared_part pictures[MOST_PARTS];
    size_t picture_count;

    struct declared_part video; /* Its size is 0 if there is none. */
    bool has_views;    /* The index has further views of the scene, which makes the file an MPO. */
    bool has_too_many; /* Some pictures did not fit into the list. */
};

/* Reads what the header of the file's first picture declares. That picture ends at FIRST_END. */
void jpeg_read_declarations(struct window *window, uint64_t first_end,
                            struct declarations *declared);

/* Some of the bytes of a segment. */
struct slice {
    const uint8_t *bytes;
    size_t size;
};

void jpeg_declare_picture(struct declarations *declared, struct declared_part picture);

/* Adds what this XMP declares to the pictures that are known already. */
void jpeg_read_directories(struct slice xmp, uint64_t first_end, struct declarations *declared);

/* Whether a field of an SEF trailer begins at START. */
bool sef_begins_at(struct window *window, uint64_t start);

/* Where the SEF trailer that begins at START ends, or 0 if its directory is not there. */
uint64_t sef_find_end(struct window *window, uint64_t start);

/* FOUND has the first picture's length, and VERDICT is that picture's. This lengthens the file by
 * the parts that are there, notes what is wrong with the others, and gives the file's verdict. */
enum verdict jpeg_measure_parts(struct window *window, struct measurement *found,
                                enum verdict verdict);
