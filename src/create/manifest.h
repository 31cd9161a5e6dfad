/* A manifest holds the options of `create` in a file, in the format of ssmfs-manifest(5).
 *
 * It is parsed once, and then applied to a new recipe for each card. Its values and its templates
 * may refer to ${variables}, which come from a row of a batch's table or from --set. */
#pragma once

#include "create/recipe.h"
#include "host/ini.h"

struct manifest {
    const char *path;
    char *folder; /* that its paths count from */
    setting_list settings;
};

/* One unit's values. ${uuid} is always there, unless a column has that name. */
struct variables {
    const string_list *names;  /* NULL if there are none */
    const string_list *values; /* one for each name */
};

bool manifest_load(struct manifest *manifest, const char *path, struct error *err);
void manifest_close(struct manifest *manifest);

/* The columns that the manifest's own values use. */
bool manifest_columns(const struct manifest *manifest, string_list *columns, struct error *err);

/* Errors name the manifest and the line. */
bool manifest_apply(const struct manifest *manifest, struct variables variables,
                    struct recipe *recipe, struct error *err);

/* Whether two column names are the same but for letter case, and blanks, - or _ between words. */
bool manifest_same_column(const char *a, const char *b);
