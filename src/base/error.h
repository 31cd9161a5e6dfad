/* How every layer fails: it returns false or NULL, and fills the caller's struct error. */
#pragma once

#include <errno.h>
#include <inttypes.h> /* for the numbers in messages */
#include <stdbool.h>

#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

enum { ERROR_TEXT_SIZE = 1024 };

struct error {
    int code; /* an errno value, which the mount passes on */
    char text[ERROR_TEXT_SIZE];
};

PRINTF_LIKE(3, 4) void error_set(struct error *err, int code, const char *format, ...);

/* Takes the code from errno and appends its description. */
PRINTF_LIKE(2, 3) void error_set_errno(struct error *err, const char *format, ...);

/* Puts "CONTEXT: " before the text. */
PRINTF_LIKE(2, 3) void error_prefix(struct error *err, const char *format, ...);

/* Whether the image's content caused the failure, so that another reading of it may succeed. */
static inline bool error_is_content(const struct error *err)
{
    return err->code == EBADMSG;
}

/* Macros, so that compilers and analysers see the false in `return fail(...)`. */
#define fail(err, code, ...) (error_set(err, code, __VA_ARGS__), false)
#define fail_errno(err, ...) (error_set_errno(err, __VA_ARGS__), false)
#define fail_within(err, ...) (error_prefix(err, __VA_ARGS__), false)
