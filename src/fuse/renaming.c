#include "fuse/renaming.h"

#include <zlib.h>

static struct last_lookup *find(struct rename_watch *watch, pid_t thread)
{
    for (size_t i = 0; i < WATCHED_THREADS; i++)
        if (watch->lookups[i].thread == thread)
            return &watch->lookups[i];
    return NULL;
}

/* Dots at the end are left out. Names that differ only in those are one name, so a rename between
 * them has indeed nothing to do. */
static uint64_t hash_name(const char *name)
{
    size_t size = strlen(name);
    while (size && name[size - 1] == '.')
        size--;
    return crc32_z(0, (const uint8_t *)name, size);
}

/* A thread outside the server's PID namespace has the number 0, and cannot be followed. */
bool renaming_is_target(struct rename_watch *watch, pid_t thread, const struct node *node,
                        const char *name)
{
    struct last_lookup now = {
        .thread = thread, .node_number = node->number, .name_hash = hash_name(name)};
    if (!thread)
        return false;

    pthread_mutex_lock(&watch->lock);
    struct last_lookup *last = find(watch, thread);
    bool is_target =
        last && last->node_number == now.node_number && last->name_hash != now.name_hash;

    if (!last)
        last = find(watch, 0);
    if (!last)
        last = &watch->lookups[watch->next++ % WATCHED_THREADS];

    /* A name that the kernel had cached is asked for twice, so the source stays on record. */
    if (!is_target)
        *last = now;
    pthread_mutex_unlock(&watch->lock);
    return is_target;
}

void renaming_forget_lookup(struct rename_watch *watch, pid_t thread)
{
    pthread_mutex_lock(&watch->lock);
    struct last_lookup *last = find(watch, thread);
    if (last)
        last->thread = 0;
    pthread_mutex_unlock(&watch->lock);
}
