/* Making a new card from a recipe, in three steps.
 *
 * build_prepare gathers the payload, and makes every check that needs no output. build_write writes
 * the image into files that have no names yet. build_commit makes those appear. A batch logs the
 * image's hash between the last two. For a card in a reader, build_write_device replaces both. */
#pragma once

#include "card/export.h"
#include "create/design.h"

/* A recipe that has passed every check. */
struct build {
    const struct recipe *recipe;
    struct payload payload;
    struct design design;
    struct identity identity;
    struct nand_plan plan; /* its geometry is NULL for a logical image */
    string_list inputs;    /* the paths that no output may replace, ending with NULL */

    /* A hash of all that decides the image's bytes, except the files' content and the clock. With
     * an epoch, the serials are derived from it. */
    struct digest settings;
};

/* OFFENDERS gets a line for each item that cannot go on the card. */
bool build_prepare(struct build *build, const struct recipe *recipe, struct source_cache *cache,
                   string_list *offenders, struct error *err);

/* Whether the image comes with a .card file. */
bool build_needs_identity_file(const struct build *build);

/* Writes the image, but leaves it nameless. The dump format comes from the recipe. */
bool build_write(struct build *build, struct export_target target, struct exporter *exporter,
                 struct error *err);

/* Makes the image appear, with its .card file if it needs one. */
bool build_commit(const struct build *build, struct exporter *exporter, struct error *err);
void build_close(struct build *build);

/* fit_zones.c: for build_prepare. Enlarges the design of `--size fit` to suit the card's zones,
 * which must all lie within the largest size that the card can have. */
bool build_fit_zones(struct build *build, const struct design_request *request, struct error *err);

/* device.c: writes the volume to a card in a reader instead, and reads it back. */
bool build_write_device(const struct build *build, struct export_target target, struct error *err);

enum { UUID_TEXT_SIZE = 37 };

/* Derived from NAME if the recipe has an epoch, and else random. */
void recipe_uuid(const struct recipe *recipe, const char *name, uint8_t uuid[16]);
