/* Rewriting a card in another format. */
#pragma once

#include "card/export.h"
#include "card/open.h"

/* Between physical formats the pages are copied as they are. A logical image goes onto the NAND
 * card that the options name, or that has its size. DOUBTS gets damage for each file or sector
 * whose doubt the output cannot show, and warnings. */
bool convert_card(const struct opened *opened, struct export_target target, struct findings *doubts,
                  struct error *err);
