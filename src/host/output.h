/* An output is a new file that appears whole or not at all.
 *
 * It is written without a name, or under a hidden one where the file system cannot do that, and
 * gets its name only when it is complete. Several outputs can be committed as a set, and the set
 * may also remove files. */
#pragma once

#include "host/store.h"

#include <stdio.h>

/* What an output may replace. */
struct output_rules {
    bool force; /* an existing file may be replaced */

    /* The files that the command reads, and the names that would be taken for more of them. No
     * output may be one of these. The list ends with NULL, and may be NULL. */
    const char *const *inputs;

    /* Only the inputs that exist are kept from being written. */
    bool may_join_inputs;
};

enum { HIDDEN_NAME_SIZE = 48 };

struct output {
    struct store store;               /* closed for a removal */
    int folder;                       /* a descriptor of the folder that it goes in */
    char *path;                       /* NULL if the output is not open */
    bool replace;                     /* an existing file of that name may go */
    bool is_published;                /* it has its name */
    char temporary[HIDDEN_NAME_SIZE]; /* only where the file system has no nameless files */
    char set_aside[HIDDEN_NAME_SIZE]; /* the name of the old file while a set is committed */
};

/* Whether PATH, relative to the descriptor FOLDER, may be written. */
bool output_is_allowed(int folder, const char *path, struct output_rules rules, struct error *err);

/* Only the part of that question which concerns the inputs. */
bool output_spares_inputs(int folder, const char *path, struct output_rules rules,
                          struct error *err);

/* FOLDER must stay open until output_close. */
bool output_open_at(struct output *out, int folder, const char *path, struct output_rules rules,
                    struct error *err);
bool output_open(struct output *out, const char *path, struct output_rules rules,
                 struct error *err);

/* For a set: has the commit remove PATH, under the same rules as if it replaced it. Leaves OUT
 * closed if there is no such file. */
bool output_open_removal(struct output *out, const char *path, struct output_rules rules,
                         struct error *err);

/* Gives the file its name. A link of that name is replaced, never followed. */
bool output_publish(struct output *out, struct error *err);

/* Publishes the file, and makes both its bytes and its name durable. */
bool output_commit(struct output *out, struct error *err);

/* Commits CHIEF with those of its COMPANIONS that are open. After a failure the old files are as
 * they were. Not even a crash leaves the name of CHIEF with companions of the other version: at
 * worst it leaves no file of that name, and the old files under hidden names. */
bool output_commit_set(struct output *chief, struct output *const *companions, size_t count,
                       struct error *err);

/* Discards the file unless it was published. */
void output_close(struct output *out);

/* Writes and commits a small file in one step. */
bool output_save(int folder, const char *path, struct output_rules rules, const void *data,
                 size_t size, struct error *err);

/* Whether two paths name the same entry of the same folder, whether or not that exists. */
bool is_same_name(const char *a, const char *b);
