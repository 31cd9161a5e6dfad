/* The names of an E01's segment files.
 *
 * The segments of one acquisition share a stem, and their extensions count upwards: E01 to E99,
 * then EAA to EZZ, FAA and so on to ZZZ. SMART's series starts at s01, and either may be in the
 * other case. Since IMG, MAP and LOG are such extensions too, three letters alone prove nothing:
 * such a file is in the series only if it begins as the segment of that number does, or if it
 * directly follows one that is in the series.
 *
 * A name says only where to look. Whether a file is of the same acquisition is judged later. */
#pragma once

#include "base/text.h"

/* Appends the paths, in order, of the files that exist beside PATH and are named as its series.
 * PATH is always among them, and is alone if it is not named like a segment. */
bool ewf_list_segments(const char *path, string_list *paths, struct error *err);

/* The number that PATH's name gives it in the series of the file MEMBER, or 0 if it gives none. */
uint32_t ewf_number_by_name(const char *member, const char *path);

/* Adds the name, without its folder, that the segment of NUMBER has in the series of the file
 * MEMBER. If there is no such name, it adds the number. */
void ewf_add_name_of_number(struct text *text, const char *member, uint32_t number);
