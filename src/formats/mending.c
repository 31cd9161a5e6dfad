#include "formats/mending.h"

void mending_free(struct mending *mending)
{
    free(mending->head.items);
    free(mending->parts.items);
    free(mending->tail.items);
    free(mending->found.items);
}

bool mending_add_part(struct mending *mending, struct copy_part part, struct error *err)
{
    struct copy_part *last = mending->parts.count ? vec_last(&mending->parts) : NULL;
    bool continues =
        last && last->is_filler == part.is_filler &&
        (part.is_filler ? last->filler == part.filler : last->offset + last->length == part.offset);
    if (continues)
        last->length += part.length;
    return continues || !part.length || vec_push(&mending->parts, err, part);
}

bool mending_run(struct mending *mending, const struct format *format, struct error *err)
{
    if (!format->mend(mending, err))
        return false;
    struct copy_part range = {.offset = mending->from, .length = mending->to - mending->from};
    return mending_add_part(mending, range, err);
}
