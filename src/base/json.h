/* Writing a report as one JSON object.
 *
 * The object is written one member at a time, and a member that is a list one item at a time, so a
 * long list needs no memory. The values themselves are made with Jansson. Every function here takes
 * over the values that it is given. A value may be NULL, which is how Jansson says that it had no
 * memory. That is remembered, so only the result of json_end needs checking. */
#pragma once

#include "base/findings.h"

#include <jansson.h>
#include <stdio.h>

struct json_writer {
    FILE *stream;
    bool failed;
    bool list_is_empty; /* The list that is open has had no item yet. */
};

/* Opens the object, with its "schema" member. */
struct json_writer json_begin(FILE *stream);

/* NAME is written as it is, so it must need no escaping. */
void json_member(struct json_writer *writer, const char *name, json_t *value);

/* A member that is a list: begin it, add its items, and end it. Lists do not nest. */
void json_begin_list(struct json_writer *writer, const char *name);
void json_item(struct json_writer *writer, json_t *value);
void json_end_list(struct json_writer *writer);

/* Closes the object. Fails if any value was missing, or anything could not be written. */
bool json_end(struct json_writer *writer, struct error *err);

/* Appends ITEM and gives ARRAY. If either is NULL or there is no memory, it frees both and gives
 * NULL. */
json_t *json_with(json_t *array, json_t *item);

/* A JSON string, or null if STRING is NULL. A string that is not UTF-8 is made visible, as
 * text_add_visible does. */
json_t *json_text(const char *string);

/* Writes the member "findings", ordered by layer. */
void json_findings(struct json_writer *writer, const struct findings *findings);

/* Converts an integer to the type that "I" in json_pack expects. */
#define json_number(value) ((json_int_t)(value))
