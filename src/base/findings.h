/* What is wrong or unusual about a card, by layer. */
#pragma once

#include "base/memory.h"

enum layer {
    LAYER_CONTAINER,
    LAYER_BLOCKS,
    LAYER_ECC,
    LAYER_CIS,
    LAYER_PARTITIONS,
    LAYER_BOOT,
    LAYER_FAT,
    LAYER_FOLDERS,
    LAYER_FILES,
    LAYER_FORMAT,
    LAYER_NAMES,
    LAYER_COUNT
};

enum severity {
    SEVERITY_NOTE,    /* harmless */
    SEVERITY_WARNING, /* harmless, but it changes how the image is read, so every command says it */
    SEVERITY_DAMAGE,
};

struct finding {
    enum layer layer;
    enum severity severity;
    char *text;
    const char *kind; /* the format that TEXT came from, which tells repetitions */
};

/* A failed allocation is remembered, so only findings_check needs testing. */
struct findings {
    VEC(struct finding) list;
    size_t damage;
    size_t in_layer[LAYER_COUNT]; /* counting those beyond MAX_FINDINGS_LISTED */
    bool failed;
};

enum { MAX_FINDINGS_LISTED = 10000 }; /* in each layer */

PRINTF_LIKE(4, 5)
void findings_add(struct findings *findings, enum layer layer, enum severity severity,
                  const char *format, ...);
bool findings_check(const struct findings *findings, struct error *err);
void findings_free(struct findings *findings);

const char *layer_name(enum layer layer);

/* "damage" or "note". */
const char *severity_name(enum severity severity);

#define add_note(findings, layer, ...) findings_add(findings, layer, SEVERITY_NOTE, __VA_ARGS__)
#define add_warning(findings, layer, ...)                                                          \
    findings_add(findings, layer, SEVERITY_WARNING, __VA_ARGS__)
#define add_damage(findings, layer, ...) findings_add(findings, layer, SEVERITY_DAMAGE, __VA_ARGS__)
