#include "base/findings.h"

#include "base/text.h"

#include <stdarg.h>

void findings_add(struct findings *findings, enum layer layer, enum severity severity,
                  const char *format, ...)
{
    if (severity == SEVERITY_DAMAGE)
        findings->damage++;
    findings->in_layer[layer]++;
    if (findings->in_layer[layer] > MAX_FINDINGS_LISTED)
        return;

    char line[ERROR_TEXT_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);

    struct error ignored;
    struct text text = {0};
    text_add_visible(&text, line);
    struct finding finding = {
        .layer = layer, .severity = severity, .text = text_take(&text, &ignored), .kind = format};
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
        [LAYER_CONTAINER] = "container",
        [LAYER_BLOCKS] = "blocks",
        [LAYER_ECC] = "ECC",
        [LAYER_CIS] = "CIS",
        [LAYER_PARTITIONS] = "partition table",
        [LAYER_BOOT] = "boot sector",
        [LAYER_FAT] = "FAT",
        [LAYER_FOLDERS] = "folders",
        [LAYER_FILES] = "files",
        [LAYER_FORMAT] = "standard format",
        [LAYER_NAMES] = "names",
    };
    return names[layer];
}

const char *severity_name(enum severity severity)
{
    return severity == SEVERITY_DAMAGE ? "damage" : "note";
}
