/* Turning a new name into what a folder stores.
 *
 * Every entry has an 8.3 name, in upper case and in the volume's code page. A name that does not
 * fit one is stored as a long name, and its 8.3 name is then an alias such as LONGNA~1.TXT. The
 * volume's policy says which new names are allowed. Names that are already on a card are never
 * judged by it. */
#pragma once

#include "fs/fat/entry.h"

enum { UTF8_BYTES_IN_NAME = 4 * (LONG_NAME_CODE_UNITS + 1) };

/* A name as it will be stored. */
struct new_name {
    uint8_t short_name[SHORT_NAME_SIZE];
    uint8_t flags;              /* those that show a part of the short name in lower case */
    bool needs_tail;            /* the short name is only the basis of an alias */
    struct long_name long_name; /* empty if the short name says it all */
};

/* It has room for more than any valid name, so one that is cut to fit is still too long. */
struct name_text {
    char text[UTF8_BYTES_IN_NAME + 1];
};

/* The name that NAME stands for. Under names=vfat, as in Linux's vfat and in Windows, dots at the
 * end of a name are no part of it. Under the other policies a name stands for itself. */
struct name_text name_as_meant(enum name_policy policy, const char *name);

/* Fails with EINVAL or ENAMETOOLONG, naming the rule and the option that relaxes it. A name that is
 * nothing but dots gives ENOENT under names=vfat, as it does on Linux. */
bool name_prepare(const struct charset *charset, enum name_policy policy, const char *name,
                  bool is_folder, struct new_name *prepared, struct error *err);

bool name_is_ssm(const char *name, bool is_folder);

/* Folds an 8.3 name into its stored form. Returns 0, EINVAL or ENAMETOOLONG. */
int short_name_from_text(const struct charset *charset, const char *name, uint8_t *short_name);

/* How many slots the name takes, with its short entry. */
static inline uint32_t name_slots(const struct new_name *name)
{
    return 1 + long_name_slots(&name->long_name);
}

/* The alias to try at ATTEMPT, counted from 1: NAME~1 to NAME~4, and then ones made from a hash, so
 * that thousands of similar names need few attempts each. */
void name_alias(const struct new_name *name, uint32_t attempt, uint8_t alias[SHORT_NAME_SIZE]);

/* A label has no dot, and may have blanks within it. */
bool label_prepare(const struct charset *charset, const char *text, uint8_t label[SHORT_NAME_SIZE],
                   struct error *err);
