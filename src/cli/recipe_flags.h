/* The flags that `create` and `verify` share. Both commands turn their command line into a recipe
 * (create/recipe.h), which says what a card is to hold. One then makes that card, and the other
 * compares a card with it. */
#pragma once

#include "cli/cli.h"
#include "create/recipe.h"

#define FLAG_FROM                                                                                  \
    OPTION("from", "DIR|ARCHIVE", "the files: a folder, or a tar, zip, 7z or cpio archive")
#define FLAG_MANIFEST                                                                              \
    OPTION("manifest", "FILE", "take the settings from a manifest; see ssmfs-manifest(5)")
#define FLAG_SET                                                                                   \
    OPTION("set", "COLUMN=VALUE", "a value for the manifest's ${COLUMN}; may be repeated")

/* Applies --manifest with the values of --set, if it was given. */
bool apply_manifest_flags(const struct arguments *arguments, struct recipe *recipe,
                          struct error *err);
