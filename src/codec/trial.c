#include "codec/trial.h"

#include "codec/internal.h"

bool codec_try_frame(struct codec *codec, const struct frame_trial *trial,
                     struct tried_frame *tried, struct error *err)
{
    *tried = (struct tried_frame){0};
    if (!trial->primer.count || trial->primer.count > LARGEST_SAMPLE || !trial->frame.count ||
        trial->frame.count > LARGEST_SAMPLE)
        return true;

    struct trial_request head = {.settings = trial->settings,
                                 .primer_size = (uint32_t)trial->primer.count};
    AUTO_FREE byte_list first = {0};
    if (!bytes_append(&first, &head, sizeof head, err) ||
        !bytes_append(&first, trial->primer.items, trial->primer.count, err))
        return false;

    struct message request = {.kind = REQUEST_TRY_FRAME,
                              .first = first.items,
                              .first_size = first.count,
                              .second = trial->frame.items,
                              .second_size = trial->frame.count};
    AUTO_FREE byte_list answer = {0};
    if (!codec_ask(codec, request, NULL, &answer, err))
        return false;
    if (answer.count != sizeof *tried)
        return codec_refuse_answer(codec, err);
    memcpy(tried, answer.items, sizeof *tried);
    return tried->blocks_written <= tried->blocks || codec_refuse_answer(codec, err);
}
