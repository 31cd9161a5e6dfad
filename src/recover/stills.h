/* Still pictures that were written in turns, so that their fragments lie among each other.
 *
 * docs/photographs.md describes the method, and stills/entrant.h the parts of the code. */
#pragma once

#include "recover/search.h"

/* Puts such stills together. It follows the steps that settle files in one run, and may correct
 * them where only a header spoke for a run. */
bool untangle_stills(struct search *search, struct error *err);
