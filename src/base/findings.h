/* What is wrong or unusual about a card.
 *
 * Damage is not an error: a layer that meets some adds a finding to a list, and carries on as best
 * it can. A finding is one sentence for the user, with the part of the card that it concerns and
 * its severity. The command decides later which of them to show, and what its exit status is. */
#pragma once

#include "base/memory.h"

/* The parts of a card, from the bottom up, which is the order in which findings are shown. */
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
    LAYER_FORMAT, /* Whether the card is formatted as its standard prescribes. */
    LAYER_NAMES,
    LAYER_COUNT
};

enum severity {
    SEVERITY_NOTE,    /* It is harmless. */
    SEVERITY_WARNING, /* It is harmless but changes how the image is read, so every command says it.
                       */
    SEVERITY_DAMAGE,  /* Something is wrong with the card or its image. */
};

struct finding {
    enum layer layer;
    enum severity severity;
    char *text;       /* It is safe to print on a terminal. */
    const char *kind; /* The printf format of `text`, which findings of one kind share. */
};

/* It starts as zeros. Adding to it never fails, but a lack of memory is remembered, so call
 * findings_check once at the end. */
struct findings {
    VEC(struct finding) list;
    size_t damage;                /* How many are of SEVERITY_DAMAGE, listed or not. */
    size_t in_layer[LAYER_COUNT]; /* How many each layer has, listed or not. */
    bool failed;
};

/* Beyond so many in one layer, findings are only counted. */
enum { MAX_FINDINGS_LISTED = 10000 };

/* FORMAT must outlive the list, as a literal does. */
PRINTF_LIKE(4, 5)
void findings_add(struct findings *findings, enum layer layer, enum severity severity,
                  const char *format, ...);
bool findings_check(const struct findings *findings, struct error *err);
void findings_free(struct findings *findings);

const char *layer_name(enum layer layer);

/* "damage" or "note". Reports show a warning as a note. */
const char *severity_name(enum severity severity);

#define add_note(findings, layer, ...) findings_add(findings, layer, SEVERITY_NOTE, __VA_ARGS__)
#define add_warning(findings, layer, ...)                                                          \
    findings_add(findings, layer, SEVERITY_WARNING, __VA_ARGS__)
#define add_damage(findings, layer, ...) findings_add(findings, layer, SEVERITY_DAMAGE, __VA_ARGS__)
