/* The files and folders that go onto one card.
 *
 * A recipe names inputs: host folders, files, archives and templates. The payload merges them into
 * one sorted list of items, adds the folders that their paths imply, and lets a later input replace
 * an earlier one's file. It holds no file's bytes, which are read from their source when needed.
 * vet.c checks a payload against the rules for names and the size of the card. */
#pragma once

#include "create/recipe.h"
#include "create/source.h"
#include "fs/fat/format.h"
#include "fs/fat/names.h"

struct item {
    char *path;       /* on the card, with no leading slash */
    const char *name; /* its last part */
    size_t parent;    /* 1 + the index of its folder; 0 for the root */
    enum member_kind kind;
    uint64_t size;
    int64_t modified;
    bool read_only;
    bool too_large; /* for a FAT file */

    const struct source *source; /* with `member`; NULL for a template or an implied folder */
    const struct member *member;
    const char *text; /* a template's content; otherwise NULL */
    size_t order;     /* its index in the list to which it was added */
};

/* Two items of one path, not both folders, of which the payload has only the later. A manifest may
 * mean that. */
struct override {
    char *path;
    const struct source *sources[2]; /* the earlier, and the later; NULL for a template */
    const struct member *members[2];
};

struct payload {
    VEC(struct item) items; /* sorted, so that each folder comes before its contents */
    VEC(struct override) overrides;
    const struct source_cache *cache;
    int64_t now; /* the epoch, if there is one */
};

/* An archive is unpacked if its place on the card ends in a slash. */
struct source *input_source(const struct recipe_input *input, const struct recipe *recipe,
                            struct source_cache *cache, struct error *err);

/* Loads the sources that CACHE lacks. If it lacks none, this is safe in several threads at once. */
bool payload_gather(struct payload *payload, const struct recipe *recipe,
                    struct source_cache *cache, struct error *err);
void payload_free(struct payload *payload);

bool payload_read(const struct payload *payload, const struct item *item, uint64_t offset,
                  void *data, size_t size, struct error *err);

/* Fails, saying why, if the item cannot be a new entry on a card. */
bool payload_vet_item(const struct item *item, const struct charset *charset,
                      enum name_policy policy, struct error *why);

/* Lists the items whose names differ from another's only in letter case. */
bool payload_list_collisions(const struct payload *payload, const struct charset *charset,
                             string_list *offenders, struct error *err);

/* Lists every file that was left out for another of the same path. */
bool payload_list_overrides(const struct payload *payload, string_list *offenders,
                            struct error *err);

/* Lists every item that cannot go on a card under these options, each with its reason. */
bool payload_list_offenders(const struct payload *payload, const struct volume_options *options,
                            string_list *offenders, struct error *err);

enum { CLUSTER_SIZES = 8 }; /* from one sector to 128 */

/* The room that a payload needs on any volume. */
struct demand {
    uint32_t root_slots;
    uint64_t clusters[CLUSTER_SIZES]; /* by doublings of one sector, and without the root's */
};

/* Fails if a folder has more entries than any volume allows. */
bool payload_measure(const struct payload *payload, const struct recipe *recipe,
                     struct demand *demand, struct error *err);

/* With those of the root, where that lies in clusters. */
uint64_t demand_clusters(const struct demand *demand, unsigned bits, uint32_t cluster_sectors);

/* FAT32 ignores ROOT_ENTRIES. */
bool demand_fits_root(const struct demand *demand, unsigned bits, uint32_t root_entries);
bool demand_fits(const struct demand *demand, const struct fat_layout *layout);

/* For LAYOUT, the standard format of PROFILE. Fails with the shortfall and the smallest card that
 * would do, unless the payload fits. */
bool payload_check_fit(const struct demand *demand, const struct profile *profile,
                       const struct fat_layout *layout, struct error *err);
