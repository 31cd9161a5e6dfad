/* The type of a new partition, as people name it.
 *
 * An MBR gives a type as one byte, and a GPT as a GUID. A name such as "esp" stands for one of
 * each, and so suits either table. A byte or a GUID suits only its own. */
#pragma once

#include "disk/partition.h"

enum { GUID_TEXT_SIZE = 37 };

/* It is all zeros if no type is named. */
struct partition_type {
    char text[GUID_TEXT_SIZE]; /* as it was given */
    uint8_t byte;              /* 0 if it has none */
    struct guid guid;          /* zeros if it has none */
};

/* Takes a name, a byte in hexadecimal as sfdisk does, or a GUID. */
bool partition_type_parse(const char *text, struct partition_type *type, struct error *err);

/* The name that stands for this type's byte or GUID and so suits either table, or NULL. */
const char *partition_type_name(const struct partition_type *type);

/* The GUID for a partition of this type. Without one of its own, that is Microsoft's "basic data".
 */
struct guid partition_type_guid(const struct partition_type *type);

/* The GUID that is written like UUID, whose bytes are in the order of its text. */
struct guid guid_from_uuid(const uint8_t uuid[GUID_SIZE]);

static inline bool guid_is_set(const struct guid *guid)
{
    return !is_filled(guid->bytes, GUID_SIZE, 0);
}

static inline bool guid_equal(const struct guid *a, const struct guid *b)
{
    return memcmp(a->bytes, b->bytes, GUID_SIZE) == 0;
}
