/* A shape is what the user asks of a new card's layout: its size, the type of its FAT, and so on.
 *
 * Every member may be left open, and design.h then chooses it. Each value is parsed by itself, in
 * any order. Whether the values go together is judged only when a layout is designed from them. */
#pragma once

#include "base/text.h"
#include "disk/partition_type.h"

enum table_kind { TABLE_OPEN, TABLE_MBR, TABLE_GPT, TABLE_NONE };

/* In bytes. */
#define LARGEST_SIZE (2048 * GIB) /* as far as an MBR and a boot sector can count */
#define LARGEST_CLUSTER_BYTES UINT64_C(65536)
#define LARGEST_ALIGNMENT GIB

/* Sizes are in bytes, and zero leaves a member open. */
struct shape {
    uint64_t size; /* of the whole card, with its partition table */
    bool is_least; /* instead of a size: the least that holds the files */
    unsigned bits; /* of the FAT: 12, 16 or 32 */
    uint64_t cluster;
    enum table_kind table;
    uint64_t alignment; /* of the partition, and of the first cluster */
    struct partition_type type;
};

/* Whether KEY is size, fat, cluster, table, align or type. */
bool is_shape_key(const char *key);

/* Sets one of those. An empty value, or "auto", leaves it open. */
bool shape_set(struct shape *shape, const char *key, const char *value, struct error *err);

static inline bool shape_has_size(const struct shape *shape)
{
    return shape->size || shape->is_least;
}

bool shape_is_open(const struct shape *shape);

/* The table that the card gets. If that is open, it is an MBR unless the type is a GUID. */
enum table_kind shape_table(const struct shape *shape);

/* Changes each value that no card could have to the nearest that one could, such as a cluster of
 * 3 KB. If there is any, it fails with the reason for one of them. */
bool shape_mend(struct shape *shape, struct error *err);

/* Adds the options that ask for this shape, each after a blank: " --size 64m --fat 32". */
void shape_add_options(const struct shape *shape, struct text *out);

/* As --table takes it. */
const char *table_name(enum table_kind table);
