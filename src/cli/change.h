/* What the commands that change a volume share. */
#pragma once

#include "card/writable.h"
#include "cli/cli.h"

/* Runs CHANGE on the first operand's volume: once in memory, so that a refusal changes
 * nothing, and then for real. If that fails, it is undone, or else what it changed is listed. */
enum status change_volume(struct arguments *arguments,
                          bool (*change)(void *arguments, struct fat_volume *, struct error *));

/* Splits a path on the card into its folder and its last name, which the caller frees. */
struct fat_node *resolve_parent(const struct fat_volume *volume, const char *path, char **name,
                                struct error *err);
