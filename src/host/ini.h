/* Manifests and .card files are settings files, in the INI style.
 *
 * Each line is a [section], a `key = value` or `key: value`, or a comment that starts with ; or #.
 * Parsing gives the settings in the order of their lines, and leaves their meaning to the caller.
 */
#pragma once

#include "base/memory.h"

struct setting {
    char *section; /* in lower case */
    char *key;
    char *value;
    unsigned line; /* counted from 1, for messages */
};

typedef VEC(struct setting) setting_list;

/* Reads a text file in any encoding that decode_text_file knows. */
char *read_text_file(const char *path, struct error *err);

/* A value in double quotes keeps its blanks and semicolons. Errors name the line. */
bool settings_parse(const char *text, setting_list *settings, struct error *err);
void settings_free(setting_list *settings);

/* Whether KEY is NAME, in any letter case and with _ or a blank for -. */
bool key_is(const char *key, const char *name);
