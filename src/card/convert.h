/* Rewriting a card in another container. */
#pragma once

#include "card/export.h"

/* Between physical containers the pages are copied as they are. A logical image goes onto the NAND
 * card that the options name, or that has its size. DOUBTFUL counts, by health, the sectors whose
 * damage the output has no way to show. */
bool card_convert(struct card *card, struct export_target target,
                  _Atomic uint64_t doubtful[HEALTH_COUNT], struct error *err);
