/* Comparing a volume with the payload that it should hold, for `ssmfs verify`.
 *
 * Names, sizes and bytes are compared, but not where the files lie or what times they have. So a
 * card passes if it holds the right files, whichever program put them there. Its layout is
 * compared only as far as a shape (shape.h) is given. */
#pragma once

#include "card/open.h"
#include "create/payload.h"

/* DIFFERENCES gets a line for each file that is missing, extra, different or damaged. */
bool verify_volume(const struct volume *volume, const struct payload *payload,
                   string_list *differences, struct error *err);

/* verify_shape.c: the same for each member of SHAPE that the card's volume does not have. */
bool verify_shape(const struct opened *opened, const struct shape *shape, string_list *differences,
                  struct error *err);
