#include "base/findings.h"

#include "base/text.h"

#include <stdarg.h>

void findings_add(struct findings *findings, enum layer layer, enum severity severity,
                  const char *format, ...)
{
    findings->damage += severity == SEVERITY_DAMAGE;
    if (findings->in_layer[layer]++ >= MAX_FINDINGS_LISTED)
        return;
    char line[ERROR_TEXT_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);

    struct error ignored;
    struct text text = {0};
    text_add_visible(&text, line);
    struct finding finding = {layer, severity, text_take(&text, &ignored), format};
    if (!finding.text || !vec_push(&findings->list, &ignored, finding)) {
        free(finding.text);
        findings->failed = true;
    }
}

bool findings_check(const struct findings *findings, struct error *err)
{
    return !findings->failed || fail(err, ENOMEM, "out of memory");
}

void findings_free(struct findings *findings)
{
    vec_each (finding, &findings->list)
        free(finding->text);
    free(findings->list.items);
    *findings = (struct findings){0};
}

const char *layer_name(enum layer layer)
{
    static const char *const names[LAYER_COUNT] = {
        "container",       "blocks",          "ECC",  "CIS",
        "partition table", "boot sector",     "FAT",  "folders",
        "files",           "standard format", "names"};
    return names[layer];
}

const char *severity_name(enum severity severity)
{
    return severity == SEVERITY_DAMAGE ? "damage" : "note";
}
