/* The steps for recordings of plain samples. tracks/tracks.h explains the search. */
#pragma once

#include "recover/search.h"

/* Finds the cells of the recordings whose headers are there, also if several were written in turns.
 * One that it cannot complete is left as it was. */
bool tracks_assemble(struct search *search, struct error *err);

/* Gives the deleted recordings whose starts were overwritten what is left of them. */
bool tracks_take_headless(struct search *search, struct error *err);
