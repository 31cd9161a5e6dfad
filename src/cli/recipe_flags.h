/* From a command line to a recipe, for `create` and `verify`. */
#pragma once

#include "cli/cli.h"
#include "create/recipe.h"

#define FLAG_FROM                                                                                  \
    {                                                                                              \
        "from", 0, "DIR|ARCHIVE", "the files: a folder, or a tar, zip, 7z or cpio archive"         \
    }
#define FLAG_MANIFEST                                                                              \
    {                                                                                              \
        "manifest", 0, "FILE", "take the settings from a manifest; see ssmfs-manifest(5)"          \
    }
#define FLAG_SET                                                                                   \
    {                                                                                              \
        "set", 0, "COLUMN=VALUE", "a value for the manifest's ${COLUMN}; may be repeated"          \
    }

/* Applies --manifest with the values of --set, if it was given. */
bool apply_manifest_flags(const struct arguments *arguments, struct recipe *recipe,
                          struct error *err);
