/* A library that few runs need is loaded only when one does, so that every other run starts sooner.
 *
 * Its user lists the functions once, in an X-macro. That list gives both a struct of pointers and
 * the names to fill it from, which is what keeps the two in the same order. */
#pragma once

#include "base/error.h"

#include <stddef.h>

/* For X-macros that list a library's functions: as the members of a struct, and as their names.
 * A name may itself be a macro. */
#define LIBRARY_MEMBER(name) __typeof__(name) *(name);
#define LIBRARY_NAME(name) LIBRARY_QUOTE(name),
#define LIBRARY_QUOTE(name) #name

/* Fills FUNCTIONS, a struct of pointers, from the NULL-ended NAMES. The library stays loaded.
 * FILE is a soname that configure has found, such as LIBEWF_SONAME. */
bool library_load(const char *file, const char *const *names, void *functions, struct error *err);
