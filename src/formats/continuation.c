/* The required members of a continuation, and the defaults of the others. */
#include "formats/continuation.h"

static void start_zeroed(struct decoder *decoder, struct window *lookahead, struct file_hints hints)
{
    (void)decoder;
    (void)lookahead;
    (void)hints;
}

static void close_nothing(struct decoder *decoder)
{
    (void)decoder;
}

static bool admit_every_cell(const struct decoder *decoder, uint8_t marks)
{
    (void)decoder;
    (void)marks;
    return true;
}

/* The name of a required member that is missing, or NULL. */
static const char *missing_member(const struct continuation *continuation)
{
    if (continuation->decoder_size < sizeof(struct decoder))
        return "decoder_size";
    if (!continuation->feed)
        return "feed";
    if (!continuation->begin_trial)
        return "begin_trial";
    if (!continuation->feed_trial)
        return "feed_trial";
    if (!continuation->score)
        return "score";
    if (continuation->locate_index && !continuation->is_index)
        return "is_index";
    return NULL;
}

bool continuation_with_defaults(const struct format *format, struct continuation *complete,
                                struct error *err)
{
    const char *missing = missing_member(format->continuation);
    if (missing)
        return fail(err, EINVAL, "the continuation of the file format %s has no `%s`", format->name,
                    missing);

    *complete = *format->continuation;
    if (!complete->largest_file)
        complete->largest_file = UINT32_MAX;
    if (!complete->start)
        complete->start = start_zeroed;
    if (!complete->close)
        complete->close = close_nothing;
    if (!complete->admits)
        complete->admits = admit_every_cell;
    return true;
}
