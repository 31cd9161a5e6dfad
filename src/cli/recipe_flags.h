/* The flags that `create` and `verify` share. Both commands turn their command line into a recipe
 * (create/recipe.h), which says what a card is to hold. One then makes that card, and the other
 * compares a card with it. `batch` takes those of the layout too. */
#pragma once

#include "cli/cli.h"
#include "create/recipe.h"

#define FLAG_FROM                                                                                  \
    OPTION("from", "DIR|ARCHIVE", "the files: a folder, or a tar, zip, 7z or cpio archive")
#define FLAG_MANIFEST                                                                              \
    OPTION("manifest", "FILE", "take the settings from a manifest; see ssmfs-manifest(5)")
#define FLAG_SET                                                                                   \
    OPTION("set", "COLUMN=VALUE", "a value for the manifest's ${COLUMN}; may be repeated")

/* clang-format off */
#define LAYOUT_FLAGS \
    OPTION("size", "SIZE|fit", "the size of the whole card, or the least that holds the files"), \
    OPTION("fat", "12|16|32", "the FAT type"), \
    OPTION("cluster", "SIZE", "the size of a cluster, from 512 bytes to 64k"), \
    OPTION("table", "mbr|gpt|none", "the kind of partition table"), \
    OPTION("align", "SIZE", "the boundary on which the partition and its clusters start"), \
    OPTION("type", "TYPE", "the partition type: a byte such as 0c, a GUID, or a name such as esp")
/* clang-format on */

/* Applies --manifest with the values of --set, if it was given. */
bool apply_manifest_flags(const struct arguments *arguments, struct recipe *recipe,
                          struct error *err);
