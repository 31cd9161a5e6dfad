/* What a folder's files are really written to.
 *
 * A folder lies on a file system, and that on a device. The device may be a partition of another,
 * or be made of others, or be a loop device that shows a file. A FUSE mount shows a file or a
 * device too. Each such file lies on a file system in turn. Linux tells all this through /sys and
 * /proc; where it does not, nothing more is known. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Whether writing below FOLDER would change INPUT, which is a file or a block device. A partition
 * stands for all of its device. FOLDER need not exist yet. */
bool folder_lies_on(const char *folder, const char *input);

/* The bytes that can still be written below FOLDER, or UINT64_MAX if its file system does not say.
 */
uint64_t folder_free_bytes(const char *folder);
