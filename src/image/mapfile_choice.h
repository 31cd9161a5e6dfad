/* Which of the candidates in an image's set are its mapfiles, and what they say together.
 *
 * Each name of the image, such as a link and the file that it leads to, gives at most one mapfile:
 * the likeliest candidate that belongs to the image. A byte is unread if any of those says so. A
 * candidate is never dropped in silence. Either a finding says why it is not used, or the image is
 * refused because the candidate may be its only record of doubt and cannot be understood. */
#pragma once

#include "base/findings.h"
#include "image/set.h"
#include "image/spans.h"

struct mapfile_choice {
    span_list unread; /* in order, and within the image */
    struct findings findings;
    size_t used; /* how many files. Each is marked in the set */
};

/* For an image of SIZE bytes. CHOICE needs freeing even on failure. The failure has the code EINVAL
 * if a candidate is to blame. */
bool mapfile_choose(struct image_set *set, uint64_t size, struct mapfile_choice *choice,
                    struct error *err);
void mapfile_choice_free(struct mapfile_choice *choice);
