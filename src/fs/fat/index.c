/* One hash table of all names in a volume, long and short, so that no look-up walks a folder. */
#include "fs/fat/internal.h"

struct indexed_name {
    uint64_t hash;
    struct fat_node *node;
};

/* Starting from the folder's address also keeps an image from choosing names that all collide. */
static uint64_t hash_start(const struct fat_node *folder)
{
    return (uintptr_t)folder * UINT64_C(0x9E3779B97F4A7C15);
}

static uint64_t hash_step(uint64_t hash, uint32_t value)
{
    hash = (hash ^ value) * UINT64_C(0xFF51AFD7ED558CCD);
    return hash ^ hash >> 32;
}

static uint64_t hash_long(const struct fat_volume *volume, const struct fat_node *folder,
                          const char *name)
{
    uint64_t hash = hash_start(folder);
    while (*name)
        hash = hash_step(hash, charset_upper(&volume->charset, utf8_next(&name)));
    return hash;
}

static uint64_t hash_short(const struct fat_node *folder, const uint8_t *name)
{
    uint64_t hash = ~hash_start(folder);
    for (size_t i = 0; i < SHORT_NAME_SIZE; i++)
        hash = hash_step(hash, name[i]);
    return hash;
}

static struct indexed_name *bucket_at(const struct name_index *index, uint64_t position)
{
    return &index->buckets[position & (index->capacity - 1)];
}

static void insert(struct name_index *index, struct indexed_name name)
{
    uint64_t position = name.hash;
    while (bucket_at(index, position)->node)
        position++;
    *bucket_at(index, position) = name;
    index->count++;
}

/* Closes the gap by moving later buckets back, so that no tombstones pile up. */
static void erase(struct name_index *index, struct indexed_name name)
{
    uint64_t gap = name.hash;
    uint64_t mask = index->capacity - 1;
    for (; bucket_at(index, gap)->node != name.node || bucket_at(index, gap)->hash != name.hash;
         gap++)
        if (!bucket_at(index, gap)->node)
            return;

    for (uint64_t next = gap + 1; bucket_at(index, next)->node; next++) {
        /* A name may move back as far as the bucket of its hash, and no further. */
        uint64_t displacement = (next - bucket_at(index, next)->hash) & mask;
        if (displacement >= next - gap) {
            *bucket_at(index, gap) = *bucket_at(index, next);
            gap = next;
        }
    }
    bucket_at(index, gap)->node = NULL;
    index->count--;
}

bool index_make_room(struct name_index *index, struct error *err)
{
    /* A node has two names, and the table is kept at most three quarters full. */
    if (4 * (index->count + 2) <= 3 * index->capacity)
        return true;

    struct name_index larger = {.capacity = MAX(64, 2 * index->capacity)};
    larger.buckets = allocate(larger.capacity, sizeof *larger.buckets, err);
    if (!larger.buckets)
        return false;
    for (size_t i = 0; i < index->capacity; i++)
        if (index->buckets[i].node)
            insert(&larger, index->buckets[i]);
    free(index->buckets);
    *index = larger;
    return true;
}

struct fat_node *index_find_short(const struct fat_volume *volume, const struct fat_node *folder,
                                  const uint8_t *short_name)
{
    const struct name_index *index = &volume->names;
    uint64_t hash = hash_short(folder, short_name);
    for (uint64_t position = hash; index->count && bucket_at(index, position)->node; position++) {
        struct fat_node *node = bucket_at(index, position)->node;
        if (bucket_at(index, position)->hash == hash && fat_parent(node) == folder &&
            memcmp(node->entry.name, short_name, SHORT_NAME_SIZE) == 0)
            return node;
    }
    return NULL;
}

static struct indexed_name long_name_of(const struct fat_volume *volume, struct fat_node *node)
{
    return (struct indexed_name){.hash = hash_long(volume, fat_parent(node), node->common.name),
                                 .node = node};
}

static struct indexed_name short_name_of(struct fat_node *node)
{
    return (struct indexed_name){.hash = hash_short(fat_parent(node), node->entry.name),
                                 .node = node};
}

void index_add(struct fat_volume *volume, struct fat_node *node)
{
    insert(&volume->names, long_name_of(volume, node));

    /* A damaged folder can hold one short name thousands of times. */
    if (!index_find_short(volume, fat_parent(node), node->entry.name))
        insert(&volume->names, short_name_of(node));
}

void index_remove(struct fat_volume *volume, struct fat_node *node)
{
    erase(&volume->names, long_name_of(volume, node));
    erase(&volume->names, short_name_of(node));
}

static struct fat_node *find_name(const struct fat_volume *volume, const struct fat_node *folder,
                                  const char *name)
{
    const struct name_index *index = &volume->names;
    uint64_t hash = hash_long(volume, folder, name);
    for (uint64_t position = hash; index->count && bucket_at(index, position)->node; position++) {
        struct fat_node *node = bucket_at(index, position)->node;
        if (bucket_at(index, position)->hash == hash && fat_parent(node) == folder &&
            charset_compare(&volume->charset, node->common.name, name) == 0)
            return node;
    }

    uint8_t short_name[SHORT_NAME_SIZE];
    return short_name_from_text(&volume->charset, name, short_name) == 0
               ? index_find_short(volume, folder, short_name)
               : NULL;
}

/* Some tools do store a name that ends in a dot. The name as given is tried first, so that whatever
 * a listing shows can be opened. */
struct fat_node *fat_find_collision(const struct fat_volume *volume, const struct fat_node *folder,
                                    const char *name)
{
    struct fat_node *node = find_name(volume, folder, name);
    if (node)
        return node;
    struct name_text meant = name_as_meant(volume->common.options.names, name);
    return *meant.text && !equal(meant.text, name) ? find_name(volume, folder, meant.text) : NULL;
}
