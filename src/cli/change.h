/* What `put`, `mkdir` and `rm` share.
 *
 * Each of them supplies only a function that makes its change to a FAT volume. change_volume does
 * the rest, so that all three treat a refusal, a failure and an interrupt alike. */
#pragma once

#include "card/writable.h"
#include "cli/cli.h"

/* Runs CHANGE on the first operand's volume: once in memory, so that a refusal changes
 * nothing, and then for real. If that fails, it is undone, or else what it changed is listed. */
enum status change_volume(struct arguments *arguments,
                          bool (*change)(void *arguments, struct fat_volume *, struct error *));

/* Returns the folder that a path on the card leads into. *NAME gets the path's last name, which the
 * caller frees even after a failure. */
struct fat_node *resolve_parent(const struct fat_volume *volume, const char *path, char **name,
                                struct error *err);
