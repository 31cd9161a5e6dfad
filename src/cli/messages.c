/* Text for people. Names come from untrusted images, so all of it passes through print_visible. */
#include "cli/cli.h"

#include <stdarg.h>
#include <unistd.h>

static PRINTF_LIKE(3, 0) void print_formatted(FILE *stream, const char *prefix, const char *format,
                                              va_list args)
{
    AUTO_FREE char *long_line = NULL;
    AUTO_FREE struct text visible = {0};
    char line[2 * ERROR_TEXT_SIZE];
    va_list again;
    va_copy(again, args);
    if (vsnprintf(line, sizeof line, format, args) >= (int)sizeof line &&
        vasprintf(&long_line, format, again) < 0)
        long_line = NULL;
    va_end(again);
    /* In one piece if there is memory, since standard error has no buffer. */
    text_add_visible(&visible, long_line ? long_line : line);
    if (!visible.failed) {
        fprintf(stream, "%s%s\n", prefix, text_string(&visible));
        return;
    }
    fputs(prefix, stream);
    print_visible(stream, long_line ? long_line : line);
    fputc('\n', stream);
}

void complain(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    print_formatted(stderr, "ssmfs: ", format, args);
    va_end(args);
}

void print_line(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    print_formatted(stdout, "", format, args);
    va_end(args);
}

enum status failed(struct arguments *arguments, const char *subject, const struct error *err)
{
    progress_end(&arguments->progress);
    complain("%s%s%s", subject ? subject : "", subject ? ": " : "", err->text);
    return EXIT_FAILED;
}

void complain_of_each(const string_list *lines)
{
    vec_each (line, lines)
        complain("%s", *line);
}

void print_findings(const struct findings *findings, const char *const words[2])
{
    bool colour = isatty(STDOUT_FILENO) && !getenv("NO_COLOR");
    for (enum layer layer = 0; layer < LAYER_COUNT; layer++) {
        if (findings->in_layer[layer])
            printf("%s:\n", layer_name(layer));
        vec_each (finding, &findings->list) {
            bool is_damage = finding->severity == SEVERITY_DAMAGE;
            if (finding->layer == layer)
                printf(colour && is_damage ? "  \033[31m%s\033[0m: %s\n" : "  %s: %s\n",
                       words[is_damage], finding->text);
        }
        if (findings->in_layer[layer] > MAX_FINDINGS_LISTED)
            printf("  and %zu more\n", findings->in_layer[layer] - MAX_FINDINGS_LISTED);
    }
}
