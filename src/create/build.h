/* From a recipe to an image. */
#pragma once

#include "card/export.h"
#include "create/payload.h"

/* A recipe that has passed every check. */
struct build {
    const struct recipe *recipe;
    struct payload payload;
    struct fat_layout layout;
    struct identity identity;
    struct nand_plan plan;
    string_list inputs; /* that no output may replace, and then NULL */
    struct digest
        settings; /* of all that decides the bytes, but the files' content and the clock */
};

/* OFFENDERS gets a line for each item that cannot go on the card. */
bool build_prepare(struct build *build, const struct recipe *recipe, struct source_cache *cache,
                   string_list *offenders, struct error *err);

/* Whether the image comes with a .card file. */
bool build_needs_identity_file(const struct build *build);

/* Writes the image, but leaves it nameless. The target's container comes from the recipe. */
bool build_write(struct build *build, struct export_target target, struct exporter *exporter,
                 struct error *err);

/* Makes the image appear, with its .card file if it needs one. */
bool build_commit(const struct build *build, struct exporter *exporter, struct error *err);
void build_close(struct build *build);

/* device.c: writes the volume to a card in a reader instead, and reads it back. */
bool build_write_device(const struct build *build, struct export_target target, struct error *err);

enum { UUID_TEXT_SIZE = 37 };

/* Derived from NAME if the recipe has an epoch, and else random. */
void recipe_uuid(const struct recipe *recipe, const char *name, uint8_t uuid[16]);
