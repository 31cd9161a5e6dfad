/* An output folder is where a command writes an image's files.
 *
 * Their names come from the image, and are not trusted. So every path is walked one name at a time
 * from ROOT, a descriptor of the folder, and neither ".." nor a link can lead out of it. */
#pragma once

#include "base/text.h"
#include "host/output.h"

/* Opens PATH, making it and its parents if need be. Returns a descriptor, or -1. */
int outdir_open(const char *path, struct error *err);

bool outdir_is_empty(int folder);

/* Opens the first LENGTH bytes of PATH as a folder below ROOT, making what is missing. It refuses
 * ".." and follows no link. Returns a descriptor, or -1. */
int outdir_descend(int root, const char *path, size_t length, struct error *err);

/* Starts the file PATH below ROOT, under the same rules. */
bool outdir_create(struct output *out, int root, const char *path, struct output_rules rules,
                   struct error *err);

/* Opens a file that was written below ROOT, to change its end. */
bool outdir_reopen(struct store *file, int root, const char *path, struct error *err);

/* Removes the file PATH below ROOT, if it is there. The removal is durable when it returns. */
bool outdir_remove(int root, const char *path, struct error *err);

/* fit_names.c: appends NAME as one path component, with no slash, control code or excess length.
 * A name that had to change gets the DISTINCTION before its extension, so that it stays unique. */
void add_host_name(struct text *path, const char *name, uint64_t distinction);

/* fit_names.c: a copy of PATH, with a safe name for each one that the file system of ROOT refuses.
 */
char *outdir_fit(int root, const char *path, struct error *err);

/* If the file system keeps no such times, that is no failure, and *REFUSED is set. */
bool set_file_times(int fd, struct timespec accessed, struct timespec modified,
                    _Atomic bool *refused, struct error *err);
#define TIMES_REFUSED "the output's file system refuses to set the files' times"

/* Makes all that was written below ROOT durable, at less cost than file by file. */
bool outdir_sync(int root, struct error *err);

/* The bytes that a command may write: MAX_OUTPUT, or if that is 0, a multiple of the image. */
uint64_t output_limit(uint64_t max_output, uint64_t image_bytes);

/* Fails if TOTAL bytes are more than that. */
bool check_output_limit(uint64_t total, uint64_t max_output, uint64_t image_bytes,
                        struct error *err);
