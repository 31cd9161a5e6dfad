/* How every layer fails.
 *
 * A function that can fail takes a `struct error *` (as a rule last), which must not be NULL.
 * When it fails, it fills that in and returns false or NULL. Otherwise the error's content means
 * nothing. The function that meets the cause describes it, and its callers either pass the failure
 * on as it is, or put their own context before it with fail_within. */
#pragma once

#include <errno.h>
#include <inttypes.h> /* Messages use its PRI macros. */
#include <stdbool.h>

#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

enum { ERROR_TEXT_SIZE = 1024 };

struct error {
    int code; /* An errno value, which the mount passes on. */
    char text[ERROR_TEXT_SIZE];
};

/* A text that is too long is cut. */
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

/* These call the three functions above and give false, as in `return fail(err, EINVAL, "...")`.
 * They are macros so that compilers and analysers can see that value. */
#define fail(err, code, ...) (error_set(err, code, __VA_ARGS__), false)
#define fail_errno(err, ...) (error_set_errno(err, __VA_ARGS__), false)
#define fail_within(err, ...) (error_prefix(err, __VA_ARGS__), false)
