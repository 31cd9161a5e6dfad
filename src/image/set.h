/* The set of files that make up one image.
 *
 * An image is seldom one file. It may lie in numbered pieces or E01 segments, and a mapfile, a file
 * of spare areas and a .card file may lie beside it. This is the only place that knows how those
 * are named. It looks beside every name on the way from a symbolic link to its file, and among the
 * members of an archive that holds the image.
 *
 * A name makes a file only a candidate. The layer that reads it judges by its content whether it
 * belongs to the image, and then marks it as used. */
#pragma once

#include "base/findings.h"
#include "host/store.h"
#include "host/unpack.h"

/* What is added to an image's name for each companion that ssmfs writes. */
#define MAPFILE_ENDING ".map"
#define SPARES_ENDING ".spare"
#define IDENTITY_ENDING ".card"

/* A NAND dump's pages take this many times the room of their spare areas. */
enum { PAGES_PER_SPARES = 32 };

enum file_role { ROLE_IMAGE, ROLE_PIECE, ROLE_SEGMENT, ROLE_MAPFILE, ROLE_SPARES, ROLE_IDENTITY };

/* How a file came to be a candidate, which says how likely it is to belong to the image. */
enum file_tie {
    TIE_GIVEN,       /* the user named it */
    TIE_OWN_NAME,    /* card.img.map for card.img */
    TIE_FORMER_NAME, /* card.img.map for card.img.xz or card.img.001 */
    TIE_SHARED_STEM, /* card.map, which could as well be that of card.raw */
    TIE_SAME_ARCHIVE /* it was packed with the image, under any name */
};

struct set_file {
    char *path; /* on the host, or "ARCHIVE:MEMBER" for messages */
    enum file_role role;
    enum file_tie tie;
    uint64_t size;
    unsigned number; /* of a piece */

    /* The name of the image that it was found by. Candidates that were found by one name are
     * alternatives, listed from the likeliest on. It is NULL for a file that the user named. */
    const char *found_by;

    /* NULL for a file that is opened by its path. The bytes of an archive's member, or of an output
     * that has no name yet, lie in this store from `start` on. */
    const struct store *holder;
    uint64_t start;

    bool is_compressed; /* a mapfile that is named so, such as card.map.xz */
    bool is_used;       /* it has been found to belong to the image */
};

struct image_set {
    VEC(struct set_file *) files; /* the first is the one that the user named */
    string_list names;            /* of the image, for `found_by` */

    /* The file that holds the image: the one that the user named, or a member of that. */
    struct set_file *image;

    /* Names on the host, whether or not a file has them yet, that would be taken for the image's
     * companions. No output may have one. */
    string_list reserved;

    bool has_given_mapfile; /* so that no other is looked for */
    bool is_wrapped; /* the image has turned out to be compressed, in an archive or in pieces */
    struct findings findings; /* why candidates are not used */
};

/* What the user said of an image's files. */
struct set_request {
    const char *path;    /* required */
    const char *mapfile; /* NULL to look for one, or "none" */
    const char *spares;  /* NULL to look for them */
    bool replaces_link;  /* PATH is an output's, which replaces a link instead of following it */

    /* If PATH holds the spare areas of another image, that one's set. Its mapfiles are left out. */
    const struct image_set *image_set;
};

/* Lists the candidates on the host. SET needs freeing even on failure. */
bool image_set_find(struct image_set *set, struct set_request request, struct error *err);

/* Starts a set with a file that has a holder, and so no neighbours. */
bool image_set_of_file(struct image_set *set, struct set_file file, struct error *err);
void image_set_free(struct image_set *set);

/* Adds a file that was not found by name. Its path is copied. */
struct set_file *image_set_add(struct image_set *set, struct set_file file, struct error *err);

/* For a set whose file has turned out to be an archive, with its MEMBERS unpacked in SPOOL. IMAGE
 * becomes the set's image, and the other members become candidates. */
bool image_set_enter_archive(struct image_set *set, const member_list *members,
                             const struct member *image, const struct store *spool,
                             struct error *err);

/* Marks PIECE as a part of the image. Whichever piece the user named, the companions of this one
 * are then the image's too, and the names of its series are reserved. */
bool image_set_use_piece(struct image_set *set, struct set_file *piece, struct error *err);

/* For an image that has turned out to be an E01 on the host. Lists the paths of the files that are
 * named as its segments, among which is *NAMED, the image's own. It is not done sooner, since any
 * extension of three letters could be a segment's. */
bool image_set_find_segments(struct image_set *set, string_list *paths, const char **named,
                             struct error *err);

/* Whether the host file PATH, under any of its names, is used by the image in that role. */
bool image_set_uses(const struct image_set *set, enum file_role role, const char *path);

/* Whether NAME, which has no folder, is one of the image's, or was before the image was split or
 * compressed. */
bool image_set_has_name(const struct image_set *set, const char *name);

/* Whether a candidate for the spare areas or the identity can be the image's. card.img.card is not
 * that of a card.img.001 which is a whole card, or of a card.img.gz which is not compressed. */
static inline bool image_set_may_own(const struct image_set *set, const struct set_file *file)
{
    return file->tie != TIE_FORMER_NAME || set->is_wrapped;
}

/* Reads the whole of a small file, and unpacks it if it `is_compressed`. One that the user named
 * may be a pipe. */
bool set_file_read(const struct set_file *file, byte_list *bytes, struct error *err);

/* Whether the file's name ends as only a mapfile's does. A .log may be any program's. */
bool set_file_is_named_as_mapfile(const struct set_file *file);

/* Goes through the set's files of one role, likeliest first. The body must not add to the set. */
#define set_each_file(file, set, wanted_role)                                                      \
    for (struct set_file **at_ = (set)->files.items, *(file);                                      \
         at_ && at_ < (set)->files.items + (set)->files.count && ((file) = *at_); at_++)           \
        if ((file)->role == (wanted_role))
