/* Letting a rename change only a name's letter case.
 *
 * A file is one inode under all its names, so that they share its cache and locks. But the kernel
 * takes a rename between two names of one inode for nothing to do, and never sends it. So the
 * second name must be said not to exist. A rename is the only call that looks two names up without
 * checking a folder's permissions in between, and since folders' attributes are not cached while
 * files have aliases, each such check arrives here as a request. */
#pragma once

#include "volume/node.h"

#include <pthread.h>

/* So many threads can be in the middle of a look-up at once. Any more take over the others' places.
 */
enum { WATCHED_THREADS = 256 };

struct last_lookup {
    pid_t thread; /* 0 if the place is vacant */
    uint64_t node_number;
    uint64_t name_hash;
};

struct rename_watch {
    pthread_mutex_t lock; /* required */
    struct last_lookup lookups[WATCHED_THREADS];
    size_t next; /* the place to take over when none is vacant */
};

/* Notes that THREAD found NODE under NAME, and tells whether that is the target of its rename. */
bool renaming_is_target(struct rename_watch *watch, pid_t thread, const struct node *node,
                        const char *name);

/* THREAD has begun another walk, or finished its rename. */
void renaming_forget_lookup(struct rename_watch *watch, pid_t thread);
