/* What a card's own tables say of its size, for the layers below that cannot read them. */
#pragma once

#include "image/image.h"

extern const struct card_evidence card_evidence;
