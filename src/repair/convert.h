/* Rewriting a card in another dump format, without repairing it.
 *
 * There are three ways. From one physical format to another, the pages and their spare areas are
 * copied as they are. To a logical image, the sectors are put in order, and their doubt goes into a
 * mapfile. From a logical image, the sectors get blocks and an ECC, and doubtful ones are marked.
 */
#pragma once

#include "card/export.h"
#include "card/open.h"

/* A logical image goes onto the NAND card that the options name, or that has its size. DOUBTS gets
 * damage for each file or sector whose doubt the output cannot show, and warnings. */
bool convert_card(const struct opened *opened, struct export_target target, struct findings *doubts,
                  struct error *err);
