/* Writing a sound copy of a damaged card.
 *
 * The input is never changed. A recovery first judges each file. The partition table (table.h), the
 * boot sector (boot.h) and then the FATs and folders are mended on an overlay in memory. What
 * cannot be mended keeps its doubt (carry.h). The result is written once, and is read back
 * (verify.h) before it gets its name. */
#pragma once

#include "card/export.h"
#include "recover/recovery.h"

/* The output has the input's dump format, and keeps every block where it was. CHANGES gets each
 * change as a note, and as damage whatever stays lost. OPENED is good only for closing afterwards.
 */
bool repair_card(struct opened *opened, struct export_target target, struct findings *changes,
                 struct error *err);
