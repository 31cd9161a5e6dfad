/* A complete E01 is read through libewf, which is loaded when it is needed. The library reads only
 * an unbroken series of segments that starts at the first, and allows one thread at a time. */
#pragma once

#include "image/image.h"

struct ewf_library;

/* Leaves *LIBRARY NULL if libewf refuses the files. */
bool ewf_library_open(struct ewf_library **library, char *const *paths, size_t count,
                      struct error *err);
void ewf_library_close(struct ewf_library **library);

/* Whether libewf finds the files sound, and takes them for a medium of these sizes. */
bool ewf_library_agrees(const struct ewf_library *library, uint64_t size, uint32_t sector_size,
                        size_t chunk_size);

/* Reads as an image does, once libewf agrees. Chunks that fail their checksums are unread. */
bool ewf_library_read(struct ewf_library *library, uint64_t offset, uint8_t *data, size_t size,
                      span_list *unread, struct error *err);

enum { EWF_VALUE_SIZE = 4096 };

/* These leave VALUE empty if the E01 has none under that key. */
void ewf_library_hash(const struct ewf_library *library, const char *key,
                      char value[EWF_VALUE_SIZE]);
void ewf_library_case_data(const struct ewf_library *library, const char *key,
                           char value[EWF_VALUE_SIZE]);
