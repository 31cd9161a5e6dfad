/* The steps of card_open that concern the card's files. Only card.c calls them.
 *
 * By then the card's set (image/set.h) lists every file that might belong to the image. These steps
 * open the image, choose and open its spare areas, and at last note which files were used. */
#pragma once

#include "card/card.h"

bool card_open_image(struct card *card, enum store_access access, struct error *err);

/* Returns the file of the set that holds the spare areas, or NULL. The image must be open. */
struct set_file *card_choose_spares(struct card *card);
bool card_open_spares(struct card *card, struct set_file *file, enum store_access access,
                      struct error *err);

/* Fills in `inputs` and `reserved`. */
bool card_list_files(struct card *card, struct error *err);
