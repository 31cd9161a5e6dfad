/* Our side of the talk with a worker. */
#pragma once

#include "codec/messages.h"

/* Sends REQUEST, and gives the worker's answer in ANSWER, which the caller frees. Meanwhile it
 * serves the worker's reads from INPUT, which may be NULL. A worker may have been taken over by
 * what it decoded, so its answer is as untrusted as an image. */
bool codec_ask(struct codec *codec, struct message request, const struct codec_input *input,
               byte_list *answer, struct error *err);

/* Ends the worker because its answer makes no sense. Returns false. */
bool codec_refuse_answer(struct codec *codec, struct error *err);
