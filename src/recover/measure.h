/* Measuring each picture only once.
 *
 * Decoding is most of a recovery's work, and several steps ask about the same picture. So the
 * result for a file that reaches its end mark in one run is remembered, under its first sector. */
#pragma once

#include "recover/recovery.h"

/* Like format_measure, for content in the recovery's space. Several threads may call it at once. */
bool recovery_measure(struct recovery *recovery, const struct content *content,
                      struct measurement *found, struct error *err);
void measurements_free(struct measurements *memory);
