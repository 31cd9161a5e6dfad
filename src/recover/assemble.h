/* The steps that put fragmented files together.
 *
 * Both choose among a search's free cells by their content. assemble/assembly.h explains how. */
#pragma once

#include "recover/search.h"

bool assemble_clips(struct search *search, struct error *err);
bool assemble_pictures(struct search *search, struct error *err);
