/* Comparing a volume with the payload that it should hold. */
#pragma once

#include "create/payload.h"

/* DIFFERENCES gets a line for each file that is missing, extra, different or damaged. */
bool verify_volume(const struct fat_volume *volume, const struct payload *payload,
                   string_list *differences, struct error *err);
