/* A recipe is everything that decides a new card's bytes: its kind, its identity and its inputs.
 *
 * It starts with recipe_init. The options of `create` and the lines of a manifest both go through
 * recipe_set, so that they mean the same. recipe_finish then checks the whole, and only after that
 * can a card be built from it. */
#pragma once

#include "card/options.h"
#include "create/shape.h"
#include "identity/identity.h"

/* A host folder, file or archive, or a template, and where it goes on the card. */
struct recipe_input {
    char *card_path;
    char *host_path;
    char *text; /* a template's content, with its variables replaced; else NULL */
};

struct recipe {
    struct profile profile; /* zeroed if no card is named, and a size must then be */
    struct shape shape;
    uint64_t device_sectors; /* of the card in a reader that is to get a shape; otherwise 0 */
    uint32_t device_start;   /* the first sector of that device, if it is only a partition */
    struct identity identity;
    enum dump_format format;
    struct volume_options fat;
    char *output, *spare_output; /* the names of a unit's files; may be NULL */
    char *label;                 /* may be NULL */
    bool has_serial, has_epoch, has_name_policy;
    bool has_bmap;   /* the image gets a block map for bmaptool */
    uint32_t serial; /* of the volume */
    int64_t epoch;   /* stands for the present time, so that the image can be reproduced */
    number_list bad_blocks;
    bool avoids_block_1;    /* see SHUNNED_BLOCK */
    char *like;             /* a read of the chip that the image is for; may be NULL */
    string_list like_files; /* all the names that belong to that read, which no output may have */
    uint8_t like_cis[SECTOR_SIZE]; /* its CIS sector, or zeros */
    uint64_t max_unpacked;
    VEC(struct recipe_input) inputs;
    char *unit;              /* all the cells of a batch's unit; may be NULL */
    struct text used_values; /* those that the manifest puts to use */
};

/* Takes the epoch from SOURCE_DATE_EPOCH. */
bool recipe_init(struct recipe *recipe, struct error *err);
void recipe_free(struct recipe *recipe);

/* KEY is an option of `create` without its dashes. Paths count from the folder BASE, which may be
 * NULL. An unknown key fails with ENOENT. */
bool recipe_set(struct recipe *recipe, const char *key, const char *value, const char *base,
                struct error *err);

/* Takes over TEXT, which may be NULL, even on failure. */
bool recipe_add(struct recipe *recipe, const char *card_path, const char *host_path, char *text,
                struct error *err);

/* like.c: takes the profile, the bad blocks and the CIS from the read that `like` names. */
bool recipe_read_chip(struct recipe *recipe, struct error *err);

/* Checks that the settings go together, and fills in the defaults. */
bool recipe_finish(struct recipe *recipe, struct error *err);

static inline int64_t recipe_now(const struct recipe *recipe)
{
    return recipe->has_epoch ? recipe->epoch : time(NULL);
}

/* PATH as it counts from the folder BASE, which may be NULL. The caller frees it. */
char *recipe_path_from(const char *base, const char *path, struct error *err);
