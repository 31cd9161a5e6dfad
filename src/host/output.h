/* A new file that appears whole or not at all. */
#pragma once

#include "host/store.h"

#include <stdio.h>

/* What an output may replace. */
struct output_rules {
    bool force;                /* an existing file, that is */
    const char *const *inputs; /* never one of these; NULL-ended, or NULL */
};

struct output {
    struct store store;
    int folder;
    char *path;
    char temporary[48]; /* only where the file system has no nameless files */
    bool replace;
};

/* Whether PATH, relative to the descriptor FOLDER, may be written. */
bool output_is_allowed(int folder, const char *path, struct output_rules rules, struct error *err);

/* FOLDER must stay open until output_close. */
bool output_open_at(struct output *out, int folder, const char *path, struct output_rules rules,
                    struct error *err);
bool output_open(struct output *out, const char *path, struct output_rules rules,
                 struct error *err);

/* Gives the file its name. A link of that name is replaced, never followed. */
bool output_publish(struct output *out, struct error *err);

/* Publishes the file, and makes both its bytes and its name durable. */
bool output_commit(struct output *out, struct error *err);

/* Discards the file unless it was published. */
void output_close(struct output *out);

bool output_save(int folder, const char *path, struct output_rules rules, const void *data,
                 size_t size, struct error *err);
