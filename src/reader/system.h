/* What Linux says of its devices, and the way to their nodes.
 *
 * Everything that the readers learn from /sys and /proc passes through here, as does every node of
 * /dev that they open without libusb. Devices come and go at any time, so a file or a folder that
 * cannot be read counts as empty. */
#pragma once

#include "base/text.h"

enum { ATTRIBUTE_SIZE = 128 };

/* It is returned by value, so that a call can stand among the arguments of another. */
struct attribute {
    char text[ATTRIBUTE_SIZE];
};

/* The first line of FOLDER/NAME, without blanks at its ends. */
struct attribute system_attribute(const char *folder, const char *name);

/* Appends the names in FOLDER, in natural order. Fails only for lack of memory. */
bool system_list(const char *folder, string_list *names, struct error *err);

/* Whether the device at PATH in /sys hangs below the one at ANCESTOR. Both may be links. */
bool system_is_below(const char *path, const char *ancestor);

/* Opens a node or a file for reading. FLAGS are added to O_RDONLY. Gives -1 and sets errno on
 * failure. */
int system_open(const char *path, int flags);
