/* Writing a sound card from a damaged one. */
#pragma once

#include "card/export.h"
#include "recover/recovery.h"

/* The output has the input's container, and keeps every block where it was. CHANGES gets each
 * change as a note, and as damage whatever stays lost. OPENED is good only for closing afterwards.
 */
bool repair_card(struct opened *opened, struct export_target target, struct findings *changes,
                 struct error *err);
