/* Text for people. Names come from untrusted images, so every control code is made visible. */
#include "cli/cli.h"

#include <stdarg.h>
#include <unistd.h>

static PRINTF_LIKE(3, 0) void print_formatted(FILE *stream, const char *prefix, const char *format,
                                              va_list args)
{
    /* A usual line needs no allocation, so that even a lack of memory can be reported. */
    AUTO_FREE char *long_line = NULL;
    char line[2 * ERROR_TEXT_SIZE];
    va_list again;
    va_copy(again, args);
    if (vsnprintf(line, sizeof line, format, args) >= (int)sizeof line &&
        vasprintf(&long_line, format, again) < 0)
        long_line = NULL;
    va_end(again);

    /* Standard error has no buffer, so the line is written in one piece if there is memory. */
    AUTO_FREE struct text visible = {0};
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
    if (subject)
        complain("%s: %s", subject, err->text);
    else
        complain("%s", err->text);
    return EXIT_FAILED;
}

void complain_of_each(const string_list *lines)
{
    vec_each (line, lines)
        complain("%s", *line);
}

enum { SHOWN_OF_A_KIND = 5 };

#define IN_RED(text) "\033[31m" text "\033[0m"

static bool is_like(const struct finding *a, const struct finding *b)
{
    return a->layer == b->layer && a->kind == b->kind && a->severity == b->severity;
}

/* Prints the findings of the same kind as that at index FIRST, and marks them in the bitmap DONE.
 */
static void print_kind(const struct findings *findings, size_t first, struct findings_style style,
                       uint64_t *done)
{
    const struct finding *items = findings->list.items;
    bool is_damage = items[first].severity == SEVERITY_DAMAGE;
    bool colour = is_damage && isatty(STDOUT_FILENO) && !getenv("NO_COLOR");
    const char *word = is_damage ? style.damage_word : style.note_word;
    size_t most = style.in_full ? SIZE_MAX : SHOWN_OF_A_KIND;

    size_t count = 0;
    for (size_t i = first; i < findings->list.count; i++) {
        if (!is_like(&items[first], &items[i]))
            continue;
        bitmap_put(done, i, true);
        if (count < most)
            printf(colour ? "  " IN_RED("%s") ": %s\n" : "  %s: %s\n", word, items[i].text);
        count++;
    }
    if (count > most)
        printf("  and %zu more like these; --verbose lists them\n", count - most);
}

void print_findings(const struct findings *findings, struct findings_style style)
{
    /* It has a bit for each finding that the list can hold. */
    uint64_t done[LAYER_COUNT * MAX_FINDINGS_LISTED / 64 + 1] = {0};
    for (enum layer layer = 0; layer < LAYER_COUNT; layer++) {
        if (findings->in_layer[layer])
            printf("%s:\n", layer_name(layer));
        for (size_t i = 0; i < findings->list.count; i++) {
            const struct finding *finding = &findings->list.items[i];
            if (finding->layer == layer && !bitmap_get(done, i))
                print_kind(findings, i, style, done);
        }
        if (findings->in_layer[layer] > MAX_FINDINGS_LISTED)
            printf("  and %zu more\n", findings->in_layer[layer] - MAX_FINDINGS_LISTED);
    }
}
