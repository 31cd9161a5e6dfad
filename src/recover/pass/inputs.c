#include "recover/pass/inputs.h"

#include "recover/optional.h"

/* The store of the input at PATH: the card's own for the image, and else OTHER, newly opened. */
static const struct store *open_input(const struct card *card, const char *path,
                                      struct store *other, struct error *err)
{
    if (path == card->path)
        return image_host_file(card->image);
    return store_open(other, path, STORE_READ, err) ? other : NULL;
}

bool input_hashing_open(struct input_hashing *hashing, struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    *hashing = (struct input_hashing){.recovery = recovery};
    for (const char *const *path = card->inputs.items; *path; path++) {
        AUTO(store_close) struct store other = {0};
        const struct store *file = open_input(card, *path, &other, err);

        /* A mapfile may have come through a pipe. */
        if (!file && err->code == EINVAL)
            continue;
        if (!file)
            return fail_within(err, "%s", *path);
        if (!vec_push(&recovery->inputs, err,
                      (struct input_file){.path = *path, .size = file->size}))
            return false;
        hashing->total += file->size;
    }

    if (recovery->options.skips_hash) {
        hashing->current = recovery->inputs.count;
        add_note(&recovery->checked.findings, LAYER_FILES,
                 "the image has no SHA-256 in this report, because of --no-hash");
    }
    return true;
}

void input_hashing_close(struct input_hashing *hashing)
{
    store_close(&hashing->store);
}

void input_hashing_offer(struct input_hashing *hashing, uint64_t first, const uint8_t *data,
                         size_t count)
{
    const struct card *card = &hashing->recovery->opened->card;
    bool is_plain_file = !card->flash && !card->image->below;
    if (is_plain_file && hashing->stream.store && hashing->stream.store == card->image->store)
        digest_stream_offer(&hashing->stream, first * SECTOR_SIZE, data, count * SECTOR_SIZE);
}

static bool begin_input(struct input_hashing *hashing, const char *path, struct error *err)
{
    const struct store *file =
        open_input(&hashing->recovery->opened->card, path, &hashing->store, err);
    if (!file)
        return fail_within(err, "%s", path);
    digest_stream_begin(&hashing->stream, file);
    return true;
}

static void end_input(struct input_hashing *hashing)
{
    hashing->past += hashing->recovery->inputs.items[hashing->current].size;
    hashing->current++;
    hashing->stream.store = NULL;
    store_close(&hashing->store);
}

/* How many bytes of the inputs are due when the pass has reached sector END. */
static uint64_t bytes_due(const struct input_hashing *hashing, uint64_t end)
{
    uint64_t sectors = hashing->recovery->space.disk.sectors;
    if (end >= sectors)
        return UINT64_MAX;
    return (uint64_t)((double)hashing->total / (double)sectors * (double)end);
}

bool input_hashing_keep_up(struct input_hashing *hashing, uint64_t end, struct error *err)
{
    struct recovery *recovery = hashing->recovery;
    struct digest_stream *stream = &hashing->stream;
    uint64_t due = bytes_due(hashing, end);

    while (hashing->current < recovery->inputs.count && hashing->past <= due) {
        struct input_file *input = &recovery->inputs.items[hashing->current];
        if (!stream->store && !begin_input(hashing, input->path, err))
            return false;

        if (!digest_stream_advance(stream, due - hashing->past, NULL, err)) {
            /* A card with sectors that cannot be read has no hash, but its files are wanted. */
            if (!stream->store->is_device ||
                !recovery_excuse(recovery, input->path, "it has no SHA-256", err))
                return false;
        } else if (stream->done < stream->store->size) {
            break;
        } else {
            input->digest = digest_finish(&stream->context);
        }
        end_input(hashing);
    }
    return true;
}
