/* Compressed files and archives, through libarchive. */
#pragma once

#include "host/store.h"

enum { PACKED_HEAD_SIZE = 8 };

/* Whether a file starts like a gz, xz, bzip2, zstd, zip or 7z file. */
bool is_packed(const uint8_t head[PACKED_HEAD_SIZE]);

/* An archive's bytes. `read` gives all that were asked for, or fails. */
struct archive_source {
    uint64_t size;
    bool (*read)(const void *context, uint64_t offset, void *data, size_t size, struct error *err);
    const void *context;
};

struct archive_source archive_in_store(const struct store *store);

enum member_kind { MEMBER_FILE, MEMBER_FOLDER, MEMBER_LINK, MEMBER_SPECIAL };

struct member {
    char *path;
    enum member_kind kind;
    uint64_t offset, size; /* of its bytes in the spool */
    int64_t modified;
    bool read_only;
    bool too_large; /* its declared size is above the caller's limit, so it was not unpacked */
};

typedef VEC(struct member) member_list;

struct unpack_limits {
    uint64_t total;
    uint64_t member; /* 0 for none */
    bool bare;       /* accept a compressed file that is not an archive */
};

/* Appends every member's bytes to SPOOL, leaving holes for zeros, and lists them. No name from the
 * archive reaches the host's file system. */
bool unpack(struct archive_source source, struct unpack_limits limits, struct store *spool,
            member_list *members, struct error *err);
void member_list_free(member_list *members);
