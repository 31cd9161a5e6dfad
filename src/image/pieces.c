/* An image in numbered pieces: card.001, card.002 and so on. */
#include "base/bounds.h"
#include "base/text.h"
#include "image/image.h"

#include <unistd.h>

enum {
    DIGITS = 3,
    MOST_ABSENT = 8,  /* in a row, before the series is taken to have ended */
    COMPARED = 4096,  /* bytes, to tell another read of the card from its next piece */
    FEWEST_ALIKE = 8, /* an MBR has about so many bytes that are not blank */
};

struct piece {
    struct store store; /* closed for one that is absent */
    uint64_t start;
    unsigned number;
};

struct pieces_image {
    struct image image;
    VEC(struct piece) pieces;
};

static uint64_t room_of(const struct pieces_image *joined, const struct piece *piece)
{
    return (piece == vec_last(&joined->pieces) ? joined->image.size : piece[1].start) -
           piece->start;
}

static bool pieces_read(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    const struct pieces_image *joined = (const struct pieces_image *)image;
    struct piece *pieces = joined->pieces.items;
    size_t index = partition_point(i, joined->pieces.count, pieces[i].start <= offset) - 1;
    for (size_t done = 0, step; done < size; done += step, index++) {
        struct image file = image_of_store(&pieces[index].store);
        uint64_t within = offset + done - pieces[index].start;
        step = MIN(size - done, room_of(joined, &pieces[index]) - within);
        if (!image_read_moved(&file, within, offset + done, (uint8_t *)data + done, step, unread,
                              err))
            return false;
    }
    return true;
}

static void pieces_close(struct image *image)
{
    struct pieces_image *joined = (struct pieces_image *)image;
    vec_each (piece, &joined->pieces)
        store_close(&piece->store);
    free(joined->pieces.items);
}

static void pieces_diagnose(const struct image *image, struct findings *findings)
{
    const struct pieces_image *joined = (const struct pieces_image *)image;
    add_note(findings, LAYER_CONTAINER, "%zu numbered pieces are read as one image",
             joined->pieces.count);
    vec_each (piece, &joined->pieces)
        if (piece->store.size < room_of(joined, piece))
            add_damage(findings, LAYER_CONTAINER, "piece %03u is %s, so %s are unreadable",
                       piece->number, piece->store.is_open ? "cut short" : "absent",
                       size_text(room_of(joined, piece) - piece->store.size).text);
}

static bool is_numbered(const char *path)
{
    const char *dot = strrchr(base_name(path), '.');
    return dot && strlen(dot + 1) == DIGITS && strspn(dot + 1, "0123456789") == DIGITS;
}

static bool open_series(struct pieces_image *joined, const char *path, struct error *err)
{
    int stem = (int)strlen(path) - DIGITS;
    for (unsigned number = 0, absent = 0; number <= MAX_PIECES && absent < MOST_ABSENT; number++) {
        AUTO_FREE char *name = format_string(err, "%.*s%03u", stem, path, number);
        if (!name)
            return false;
        bool exists = access(name, F_OK) == 0;
        absent = exists ? 0 : absent + 1;
        if (!exists && !number)
            continue;
        if (!vec_push(&joined->pieces, err, (struct piece){.number = number}))
            return false;
        if (exists && !store_open(&vec_last(&joined->pieces)->store, name, STORE_READ, err))
            return fail_within(err, "%s", name);
        if (exists && !equal(name, path) &&
            !string_list_take(&joined->image.files, copy_string(name, err), err))
            return false;
    }
    while (joined->pieces.count && !vec_last(&joined->pieces)->store.is_open)
        joined->pieces.count--;
    return true;
}

/* People also number several reads of one card, or several cards, and those begin alike. */
static bool begin_alike(const struct store *a, const struct store *b, bool *alike,
                        struct error *err)
{
    uint8_t first[COMPARED], second[COMPARED];
    size_t size = MIN(COMPARED, MIN(a->size, b->size)), telling = 0, same = 0;
    if (!store_read(a, 0, first, size, err) || !store_read(b, 0, second, size, err))
        return false;
    for (size_t i = 0; i < size; i++)
        if (first[i] != 0 && first[i] != 0xFF) {
            telling++;
            same += first[i] == second[i];
        }
    *alike = same >= FEWEST_ALIKE && 2 * same > telling;
    return true;
}

static bool is_one_image(const struct pieces_image *joined, bool *is_one, struct error *err)
{
    const struct piece *first = joined->pieces.items;
    bool alike = false;
    *is_one = joined->image.files.count && first->store.is_open;
    for (size_t i = 1; *is_one && i < joined->pieces.count; i++) {
        if (!begin_alike(&first->store, &first[i].store, &alike, err))
            return false;
        *is_one = !alike;
    }
    return true;
}

/* Tools cut pieces of one size, so one that is absent, or short among many that are not, leaves a
 * gap of known length. */
static void place_pieces(struct pieces_image *joined)
{
    size_t count = joined->pieces.count, full = 0;
    uint64_t usual = 0;
    for (size_t i = 0; i + 1 < count; i++)
        usual = MAX(usual, joined->pieces.items[i].store.size);
    for (size_t i = 0; i + 1 < count; i++)
        full += joined->pieces.items[i].store.size == usual;
    vec_each (piece, &joined->pieces) {
        bool is_last = piece == vec_last(&joined->pieces);
        bool is_padded = !is_last && (!piece->store.is_open || 2 * full > count - 1);
        piece->start = joined->image.size;
        joined->image.size += is_padded ? usual : piece->store.size;
        joined->image.may_be_shifted |= !is_last && !is_padded && piece->store.size != usual;
    }
}

container_open pieces_open;

bool pieces_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = pieces_read, .close = pieces_close, .diagnose = pieces_diagnose};
    bool is_one = false;
    if (!is_numbered(request->path))
        return true;
    struct pieces_image *joined = image_push(image, sizeof *joined, &ops, "in pieces", err);
    if (!joined || !open_series(joined, request->path, err) || !is_one_image(joined, &is_one, err))
        return false;
    if (is_one)
        place_pieces(joined);
    else
        image_pop(image);
    return true;
}
