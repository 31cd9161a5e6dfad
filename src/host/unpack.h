/* Compressed files and archives are unpacked whole, through libarchive.
 *
 * Most of their formats cannot be read by offset. So the bytes of all members go, one after
 * another, into one nameless file, the spool, and each member records where its own lie. A
 * compressed file that is no archive counts as an archive of one member. */
#pragma once

#include "host/decompress.h"

/* Whether a file starts like a gz, xz, bzip2, zstd, zip or 7z file. */
bool is_packed(const uint8_t head[PACKED_HEAD_SIZE]);

enum { TAR_HEADER_SIZE = 512 };

/* Whether a file starts with the header of a tar file's member, checksum and all. */
bool is_tar(const uint8_t head[TAR_HEADER_SIZE]);

enum member_kind { MEMBER_FILE, MEMBER_FOLDER, MEMBER_LINK, MEMBER_SPECIAL };

struct member {
    char *path;
    char *link; /* for a hard link, the path of the member whose bytes it shares */
    enum member_kind kind;
    uint64_t offset, size; /* of its bytes in the spool */
    int64_t modified;      /* in seconds since 1970 */
    bool read_only;
    bool too_large; /* its declared size is above the caller's limit, so it was not unpacked */
};

typedef VEC(struct member) member_list;

struct unpack_limits {
    uint64_t total;  /* required: the most bytes that all members may have together */
    uint64_t member; /* a larger member is listed, but not unpacked. 0 means no limit */
    bool bare;       /* accept a compressed file that is not an archive */
};

/* Appends every member's bytes to SPOOL, leaving holes for zeros, and lists them. No name from the
 * archive reaches the host's file system. */
bool unpack(struct archive_source source, struct unpack_limits limits, struct store *spool,
            member_list *members, struct error *err);
void member_list_free(member_list *members);

/* members.c: makes the list that of the folder which was packed. Hard links become files, and what
 * macOS adds for its own use goes. */
bool members_tidy(member_list *members, const struct store *spool, struct error *err);
