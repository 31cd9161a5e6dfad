/* Evidence against a mapping.
 *
 * A plain card that has lost its boot sector is searched for mappings, and one of its files may be
 * a real dump. Then the card's two FATs come before that file, so a mapping that finds its
 * signature behind two equal FATs leaves the image alone. */
#pragma once

#include "flash/flash.h"

#define NO_PLAIN_FAT UINT64_MAX

/* Sets *OFFSET to the first of two equal FATs that start before byte END of the image. It is
 * NO_PLAIN_FAT if there are none, or if the user named the dump format. */
bool plain_fat_find(const struct flash_request *request, uint64_t end, uint64_t *offset,
                    struct error *err);
