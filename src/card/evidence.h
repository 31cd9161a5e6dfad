/* What a card's own tables say of its size.
 *
 * The containers must sometimes decide whether a file is a whole card or only a piece of one. The
 * answer lies in partition tables, boot sectors and flash blocks, which belong to layers above
 * them. card_open therefore hands them these functions to ask. image/image.h explains each. */
#pragma once

#include "image/image.h"

extern const struct card_evidence card_evidence;
