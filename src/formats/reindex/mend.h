/* Making a film play again. reindex.h explains how. */
#pragma once

#include "formats/mending.h"

bool reindex_mend(struct mending *mending, struct error *err);
