/* The steps of card_open that concern the card's files. Only card.c calls them. */
#pragma once

#include "card/card.h"

bool card_open_image(struct card *card, enum store_access access, struct error *err);

/* The candidate that holds the spare areas of the image, which must be open, or NULL. */
struct set_file *card_choose_spares(struct card *card);
bool card_open_spares(struct card *card, struct set_file *file, enum store_access access,
                      struct error *err);

/* Fills in `inputs` and `reserved`. */
bool card_list_files(struct card *card, struct error *err);
