/* Numbered pieces, read as one image. */
#include "image/pieces.h"

#include "base/text.h"

struct pieces_image {
    struct image image;
    piece_list pieces;
    const struct piece *unproven; /* the first whose place is a guess, or NULL */
    bool starts_card;             /* or an archive, so that no piece is absent before these */
};

/* The bytes of the image that a piece stands for, which are more than it has if it is short. */
static uint64_t room_of(const struct pieces_image *joined, const struct piece *piece)
{
    uint64_t end = piece == vec_last(&joined->pieces) ? joined->image.size : piece[1].start;
    return end - piece->start;
}

static bool pieces_read(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    static const struct image absent = {.size = 0};
    const struct pieces_image *joined = (const struct pieces_image *)image;
    const struct piece *pieces = joined->pieces.items;
    size_t index = partition_point(i, joined->pieces.count, pieces[i].start <= offset) - 1;

    for (size_t done = 0, step; done < size; done += step, index++) {
        const struct piece *piece = &pieces[index];
        uint64_t within = offset + done - piece->start;
        step = (size_t)MIN(size - done, room_of(joined, piece) - within);
        if (!image_read_moved(piece->image ? piece->image : &absent, within, offset + done,
                              (uint8_t *)data + done, step, unread, err))
            return false;
    }
    return true;
}

static void pieces_close(struct image *image)
{
    pieces_free(&((struct pieces_image *)image)->pieces);
}

static void pieces_diagnose(const struct image *image, struct findings *findings)
{
    const struct pieces_image *joined = (const struct pieces_image *)image;
    if (joined->starts_card)
        add_note(findings, LAYER_CONTAINER, "%zu numbered pieces are read as one image",
                 joined->pieces.count);
    else
        add_warning(findings, LAYER_CONTAINER,
                    "%zu numbered pieces are read as one image, though no card is seen to start in "
                    "them; to have a file read alone, give it a name without a number",
                    joined->pieces.count);

    vec_each (piece, &joined->pieces)
        if (piece_size(piece) < room_of(joined, piece))
            add_damage(findings, LAYER_CONTAINER, "piece %03u is %s, so %s are unreadable",
                       piece->number, piece->image ? "cut short" : "absent",
                       size_text(room_of(joined, piece) - piece_size(piece)).text);
    if (joined->unproven)
        add_damage(findings, LAYER_CONTAINER,
                   "the sizes of the pieces do not show where piece %03u belongs, so from there on "
                   "every sector is suspect; if no piece is absent or cut "
                   "short, join them with `cat`",
                   joined->unproven->number);
}

static bool add_absent_front(piece_list *pieces, struct error *err)
{
    unsigned count = pieces_count_absent_front(pieces);
    unsigned lowest = pieces->items[0].number;
    if (!vec_reserve(pieces, pieces->count + count, err))
        return false;

    memmove(pieces->items + count, pieces->items, pieces->count * sizeof *pieces->items);
    pieces->count += count;
    for (unsigned i = 0; i < count; i++)
        pieces->items[i] = (struct piece){.number = lowest - count + i};
    return true;
}

/* The card's tables are near its start, so they can be read before the places are settled. */
static bool place(struct pieces_image *joined, bool lacks_front,
                  const struct card_evidence *evidence, struct error *err)
{
    struct image *image = &joined->image;
    struct card_claim claim;
    uint8_t head[TAR_HEADER_SIZE] = {0};
    image->size = pieces_place_end_to_end(&joined->pieces);
    if (!evidence->claim(image, &claim, err) ||
        !image_read(image, 0, head, (size_t)MIN(sizeof head, image->size), NULL, err))
        return false;

    joined->starts_card = claim.starts_card || is_packed(head) || is_tar(head);
    if (lacks_front && !joined->starts_card && !add_absent_front(&joined->pieces, err))
        return false;

    image->size = pieces_place(&joined->pieces, claim.bytes, &joined->unproven);
    if (joined->unproven)
        image->unplaced_from = joined->unproven->start;
    image->keeps_offsets = true;
    vec_each (piece, &joined->pieces)
        if (piece_size(piece) < room_of(joined, piece))
            image->keeps_offsets = false;
    return true;
}

bool pieces_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = pieces_read, .close = pieces_close, .diagnose = pieces_diagnose};
    AUTO(pieces_free) piece_list pieces = {0};
    bool lacks_front = false;
    if (!pieces_find(*image, request, &pieces, &lacks_front, err))
        return false;
    if (!pieces.count)
        return true;

    struct pieces_image *joined = image_push(image, sizeof *joined, &ops, "in pieces", err);
    if (!joined)
        return false;
    SWAP(joined->pieces, pieces);
    vec_each (piece, &joined->pieces)
        if (piece->file && !image_set_use_piece(request->set, piece->file, err))
            return false;
    return place(joined, lacks_front, request->evidence, err);
}
