/* The host's side of a payload.
 *
 * A source is a folder, a file or an archive, held as a flat list of members. The cache lists each
 * source once, for all the cards of a batch. An archive is unpacked into the cache's spool, which
 * is a temporary file, whereas other files are read where they lie. */
#pragma once

#include "host/digest.h"
#include "host/unpack.h"

struct source {
    char *path;
    bool is_archive;      /* the members' bytes are in the cache's spool; else at PATH/member */
    member_list members;  /* a lone file is one member with an empty path */
    struct digest digest; /* empty until source_digest */
};

struct source_cache {
    VEC(struct source *) sources;
    struct store spool;
};

enum source_use {
    SOURCE_AS_IS,    /* an archive is a file like any other */
    SOURCE_UNPACKED, /* an archive stands for its members */
};

/* The source belongs to the cache. Returns NULL on failure. */
struct source *source_load(struct source_cache *cache, const char *path, enum source_use use,
                           uint64_t max_unpacked, struct error *err);
void source_cache_close(struct source_cache *cache);

/* Fails if the file has changed size since it was listed. Safe in several threads at once. */
bool source_read(const struct source_cache *cache, const struct source *source,
                 const struct member *member, uint64_t offset, void *data, size_t size,
                 struct error *err);

/* Fills in the hash of all the members' bytes. */
bool source_digest(const struct source_cache *cache, struct source *source, struct error *err);
