/* JSON output through Jansson, one member or item at a time, so a long list needs no memory. */
#pragma once

#include "base/findings.h"

#include <jansson.h>
#include <stdio.h>

/* Every call takes over its value. NULL, which is how Jansson fails, is remembered to the end. */
struct json_writer {
    FILE *stream;
    bool failed;
    bool list_is_empty;
};

/* Opens the object, with its "schema" member. */
struct json_writer json_begin(FILE *stream);
void json_member(struct json_writer *writer, const char *name, json_t *value);
void json_begin_list(struct json_writer *writer, const char *name);
void json_item(struct json_writer *writer, json_t *value);
void json_end_list(struct json_writer *writer);
bool json_end(struct json_writer *writer, struct error *err);

/* Appends, and gives NULL if either is NULL or there is no memory. */
json_t *json_with(json_t *array, json_t *item);

/* A string from any bytes; JSON's null for NULL. */
json_t *json_text(const char *string);

/* The member "findings". */
void json_findings(struct json_writer *writer, const struct findings *findings);

#define json_number(value) ((json_int_t)(value))
