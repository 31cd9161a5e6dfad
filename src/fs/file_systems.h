/* The file systems that ssmfs reads, asked as one.
 *
 * Code that only reads reaches a file system through these functions and volume/, and includes
 * nothing from the folders beside this file. */
#pragma once

#include "volume/file_system.h"

/* The file system at INDEX in the table, or NULL after the last. */
const struct file_system *file_system_at(size_t index);

/* The layout of the volume that starts at sector START. It fails with EBADMSG, and a text that
 * names the layer, if none does. */
bool read_boot_sector(struct disk *disk, uint64_t start, struct volume_layout *layout,
                      struct error *err);

/* The best layout that any file system infers. FOUND is zeroed if none finds one. */
bool infer_layout(const struct layout_request *request, struct found_layout *found,
                  struct error *err);

/* What any file system makes of the first sector of a cluster: see `folder_trait`. */
enum trait folder_trait_of(const uint8_t *sector, uint64_t card_bytes);
