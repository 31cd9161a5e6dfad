/* The FAT behind the interface of volume/.
 *
 * Readers see only `struct volume` and `struct node`, which a FAT volume and its nodes start with.
 * Writers, `create` and `repair` get the FAT's own structs back with the casts of volume.h. This
 * header lists the parts that interface.c puts together, and nothing outside this folder needs it.
 */
#pragma once

#include "fs/fat/volume.h"
#include "volume/file_system.h"

extern const struct volume_ops fat_volume_ops;

/* departures.c */
bool fat_list_departures(const struct volume *volume, struct findings *findings, struct error *err);
bool fat_suits_partition_type(const struct volume_layout *layout, uint8_t type);

/* landmarks.c: the cluster that a sector's "." entry names, or 0 if it does not start a folder. */
uint32_t fat_folder_start_cluster(const uint8_t *sector, unsigned bits);

/* Whether a sector holds nothing but plausible folder slots, and at least one. */
bool fat_looks_like_folder(const uint8_t *sector);

enum trait fat_folder_trait(const uint8_t *sector, uint64_t card_bytes);
bool fat_last_use(struct disk *disk, const struct volume_layout *layout, uint64_t *used_at,
                  struct error *err);
bool fat_read_loose_entries(const uint8_t *sectors, size_t count, const struct charset *charset,
                            loose_entry_list *entries, struct error *err);

/* lost_layout.c */
bool fat_infer_layout(const struct layout_request *request, struct found_layout *found,
                      struct error *err);

/* An earlier layout needs two folders to remain. It has no FAT and no root. */
bool fat_infer_earlier_layout(const struct volume *present, struct volume_layout *layout,
                              struct error *err);

/* traces.c */
bool fat_find_traces(const struct volume *volume, struct trace_search *search, struct error *err);
