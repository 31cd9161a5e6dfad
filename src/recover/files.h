/* The list of recovered files, and their names in the output folder.
 *
 * A step adds a file as soon as it knows of one, often before it knows which sectors are the
 * file's. The path starts with the folder of its origin, such as "deleted/". Several files may have
 * the same path until recovery_name_files sets them apart. */
#pragma once

#include "recover/search.h"

/* Adds a file whose extent is unsettled. It takes over PATH, which counts from the origin's folder,
 * and fails if that is NULL. ENTRY may be NULL. The result is valid until the next file is added.
 */
struct recovered *search_add_file(struct search *search, enum origin origin, char *path,
                                  const struct file_entry *entry, struct error *err);

/* Adds a file that has no entry, and names it after its first sector. */
struct recovered *search_add_carved(struct search *search, uint64_t sector, const char *extension,
                                    struct error *err);

/* Notes a folder, so that it comes back even if it is empty. It takes over PATH, as above. */
bool search_add_folder(struct search *search, enum origin origin, char *path, struct error *err);

/* The PATH with which the search added this file. */
const char *search_path_of(const struct search *search, const struct recovered *file);

/* Where the file's content starts. NO_SECTOR if it has none, or starts with a hole. */
static inline uint64_t recovered_first_sector(const struct recovered *file)
{
    return file->content.runs.count ? file->content.runs.items->start : NO_SECTOR;
}

void recovered_free(struct recovered *file);

/* Gives every file a `draft_path`, which is unique and is no other file's final path. It is the
 * file's own path, unless recovery_name_files may have to change that. */
bool recovery_draft_paths(struct recovery *recovery, struct error *err);

/* Gives every file its final, unique path, and sorts them by origin and path. */
bool recovery_name_files(struct recovery *recovery, struct error *err);

/* tails.c: notes that only the first KNOWN bytes of an unfinished recording are sure to be its own.
 * KNOWN is a whole number of sectors. */
void mark_tail(struct recovered *file, uint64_t known);
