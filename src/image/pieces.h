/* An image in numbered pieces: card.001, card.002 and so on. Only pieces*.c include this.
 *
 * People also number several cards that way, or several reads of one. So there are two questions,
 * and each has a file: which of the numbered files are one image with the file that was named
 * (pieces_series.c), and where each lies in it if some are absent or short (pieces_places.c). */
#pragma once

#include "image/image.h"

struct piece {
    struct set_file *file; /* NULL for one that is absent */
    struct image *image;   /* likewise */
    unsigned number;
    uint64_t start; /* in the whole image */
};

typedef VEC(struct piece) piece_list;

static inline uint64_t piece_size(const struct piece *piece)
{
    return piece->image ? piece->image->size : 0;
}

void pieces_free(piece_list *pieces);

/* Opens the pieces of the image that REQUEST's file belongs to, and lists them in order, with the
 * absent ones between them. Leaves PIECES empty if the file is an image by itself. *LACKS_FRONT
 * says whether pieces before these may be absent. */
bool pieces_find(struct image *named, const struct image_request *request, piece_list *pieces,
                 bool *lacks_front, struct error *err);

/* Gives each piece the start that it has if none is absent or short. Returns the whole size. */
uint64_t pieces_place_end_to_end(piece_list *pieces);

/* How many pieces are absent before the first that is here, if any may be. */
unsigned pieces_count_absent_front(const piece_list *pieces);

/* Gives each piece its likeliest start, and returns the whole size. CLAIMED is the size that the
 * card gives itself, or 0. *UNPROVEN gets the first piece whose start is a guess, or NULL. */
uint64_t pieces_place(piece_list *pieces, uint64_t claimed, const struct piece **unproven);
