/* Manifests: the options of `create` in a file, with ${variables}. ssmfs-manifest(5) describes
 * them. */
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
    const string_list *names, *values;
};

bool manifest_load(struct manifest *manifest, const char *path, struct error *err);
void manifest_close(struct manifest *manifest);

/* The columns that the manifest's own values use. */
bool manifest_columns(const struct manifest *manifest, string_list *columns, struct error *err);

/* Errors name the manifest and the line. */
bool manifest_apply(const struct manifest *manifest, struct variables variables,
                    struct recipe *recipe, struct error *err);

/* Whether two column names are the same but for letter case, and blanks, - or _ between words. */
bool same_column(const char *a, const char *b);
