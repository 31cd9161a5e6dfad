/* The files and folders of one card, in the order in which they are stored. */
#pragma once

#include "create/recipe.h"
#include "create/source.h"

struct item {
    char *path;       /* on the card, with no leading slash */
    const char *name; /* its last part */
    size_t parent;    /* 1 + the index of its folder; 0 for the root */
    enum member_kind kind;
    uint64_t size;
    int64_t modified;
    bool read_only;
    bool too_large;

    const struct source *source; /* with `member`; NULL for a template or an implied folder */
    const struct member *member;
    const char *text;
    size_t order; /* in which it was added: a later item of one path replaces an earlier */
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

/* Loads into PANTRY what it lacks. With nothing lacking, it is safe in several threads at once. */
bool payload_gather(struct payload *payload, const struct recipe *recipe,
                    struct source_cache *cache, struct error *err);
void payload_free(struct payload *payload);

bool payload_read(const struct payload *payload, const struct item *item, uint64_t offset,
                  void *data, size_t size, struct error *err);

/* Fails, saying why, if the item cannot be a new entry on a card. */
bool payload_vet_item(const struct item *item, const struct charset *charset,
                      enum name_policy policy, struct error *why);
bool payload_list_collisions(const struct payload *payload, const struct charset *charset,
                             string_list *offenders, struct error *err);
/* Lists every file that was left out for another of the same path. */
bool payload_list_overrides(const struct payload *payload, string_list *offenders,
                            struct error *err);

/* Lists every item that cannot go on a card under these options, each with its reason. */
bool payload_list_offenders(const struct payload *payload, const struct fat_options *options,
                            string_list *offenders, struct error *err);

/* Fails with the shortfall and the smallest card that would do, unless the payload fits LAYOUT. */
bool payload_check_fit(const struct payload *payload, const struct recipe *recipe,
                       const struct fat_layout *layout, struct error *err);
