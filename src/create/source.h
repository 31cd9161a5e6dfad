/* Host folders, files and archives as flat lists, read once and shared by every card of a batch. */
#ifndef SSMFS_CREATE_SOURCE_H
#define SSMFS_CREATE_SOURCE_H

#include "host/digest.h"
#include "host/unpack.h"

struct source {
    char *path;
    bool is_archive;      /* the members' bytes are in the pantry's spool; else at PATH/member */
    member_list members;  /* a lone file is one member with an empty path */
    struct digest digest; /* empty until source_digest */
};

struct pantry {
    VEC(struct source *) sources;
    struct store spool;
};

enum source_use {
    SOURCE_AS_IS,    /* an archive is a file like any other */
    SOURCE_UNPACKED, /* an archive stands for its members */
};

struct source *pantry_load(struct pantry *pantry, const char *path, enum source_use use,
                           uint64_t max_unpacked, struct error *err);
void pantry_close(struct pantry *pantry);

/* Fails if the file has changed size since it was listed. Safe in several threads at once. */
bool source_read(const struct pantry *pantry, const struct source *source,
                 const struct member *member, uint64_t offset, void *data, size_t size,
                 struct error *err);

/* Fills in the hash of all the members' bytes. */
bool source_digest(const struct pantry *pantry, struct source *source, struct error *err);

#endif
