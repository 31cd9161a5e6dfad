/* ssmfs-emulated is a copy of the program that meets the readers of tests/e2e/readers.py.
 *
 * The folder that SSMFS_HOST names stands for the root of the host, with a /sys, a /proc and a /dev
 * that a test has made. The linker puts the functions of this folder in front of the real ones, so
 * that the program can reach no device of the real host. */
#pragma once

#include <limits.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
#define WRAP(result, name, parameters)                                                             \
    result __real_##name parameters;                                                               \
    result __wrap_##name parameters;                                                               \
    result __wrap_##name parameters
#define REAL(name) __real_##name
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

struct host_path {
    char text[PATH_MAX];
};

/* Where the emulated host has PATH. */
struct host_path host_path(const char *path);
