#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_set(struct error *err, int code, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(err->text, sizeof err->text, format, args);
    va_end(args);
    err->code = code;
}

void error_set_errno(struct error *err, const char *format, ...)
{
    int code = errno ? errno : EIO;
    char what[ERROR_TEXT_SIZE];
    char buffer[128];
    va_list args;
    va_start(args, format);
    vsnprintf(what, sizeof what, format, args);
    va_end(args);
    error_set(err, code, "%s: %s", what, strerror_r(code, buffer, sizeof buffer));
}

void error_prefix(struct error *err, const char *format, ...)
{
    struct error cause = *err;
    char context[ERROR_TEXT_SIZE / 2]; /* A long path must not crowd out the cause. */
    va_list args;
    va_start(args, format);
    vsnprintf(context, sizeof context, format, args);
    va_end(args);
    error_set(err, cause.code, "%s: %s", context, cause.text);
}
