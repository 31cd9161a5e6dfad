/* Where each piece lies in the image.
 *
 * Tools cut an image into pieces of one size, but for the last. If that size is known, a piece that
 * is absent or short leaves a gap of known length, and moves nothing. Two pieces of one size prove
 * it. Failing that, the size that the card gives itself may bear it out. Otherwise the later pieces
 * get their likeliest places, and those count as a guess. */
#include "image/pieces.h"

#include "base/bytes.h"

/* A raw NAND dump has 16 spare bytes with each sector. */
enum { RAW_RECORD_SIZE = SECTOR_SIZE + SECTOR_SIZE / PAGES_PER_SPARES };

/* All that the sizes of the pieces show. */
struct sizes {
    uint64_t usual;   /* of the largest piece but the last */
    uint64_t last;    /* of the last piece */
    uint64_t total;   /* of all that are here */
    size_t cuts;      /* between pieces, which is one for each but the last, absent ones included */
    size_t full;      /* pieces of the usual size, the last included */
    size_t one_short; /* `split -n` makes some pieces one byte shorter than the others */
    size_t short_or_absent;
};

static struct sizes measure(const piece_list *pieces)
{
    struct sizes sizes = {.last = piece_size(vec_last(pieces)), .cuts = pieces->count - 1};
    for (size_t i = 0; i < sizes.cuts; i++)
        sizes.usual = MAX(sizes.usual, piece_size(&pieces->items[i]));

    vec_each (piece, pieces) {
        uint64_t size = piece_size(piece);
        sizes.total += size;
        if (size == sizes.usual)
            sizes.full++;
        else if (piece != vec_last(pieces) && size && size + 1 == sizes.usual)
            sizes.one_short++;
        else if (piece != vec_last(pieces))
            sizes.short_or_absent++;
    }
    return sizes;
}

static bool is_whole_sectors(uint64_t size)
{
    return size % SECTOR_SIZE == 0 || size % RAW_RECORD_SIZE == 0;
}

/* Older versions of `split -n` give the last piece the remainder of the division. */
static bool last_is_too_large(const struct sizes *sizes)
{
    return sizes->last > sizes->usual + sizes->cuts;
}

/* Gives each piece but the last at least ROOM bytes, and returns the whole size. */
static uint64_t place_with_room(piece_list *pieces, uint64_t room)
{
    uint64_t start = 0;
    vec_each (piece, pieces) {
        piece->start = start;
        start += piece == vec_last(pieces) ? piece_size(piece) : MAX(room, piece_size(piece));
    }
    return start;
}

uint64_t pieces_place_end_to_end(piece_list *pieces)
{
    return place_with_room(pieces, 0);
}

/* A series starts at 001, or at 000 if only that makes it a whole number of sectors. */
unsigned pieces_count_absent_front(const piece_list *pieces)
{
    struct sizes sizes = measure(pieces);
    unsigned lowest = pieces->items[0].number;
    if (!lowest)
        return 0;

    uint64_t from_one = (lowest - 1 + sizes.cuts) * sizes.usual + sizes.last;
    bool starts_at_zero = !is_whole_sectors(from_one) && is_whole_sectors(from_one + sizes.usual);
    return starts_at_zero ? lowest : lowest - 1;
}

/* Whether the pieces are all here and whole, as far as their sizes can show. */
static bool lie_end_to_end(const struct sizes *sizes, uint64_t claimed)
{
    if (sizes->short_or_absent || last_is_too_large(sizes))
        return sizes->total == claimed;

    /* A piece that is one byte short has been cut, unless the sum comes out in whole sectors. */
    if (sizes->one_short && !is_whole_sectors(sizes->total))
        return false;
    bool is_alike = sizes->cuts > 1 || sizes->last + 1 >= sizes->usual;
    return is_alike || sizes->total >= claimed;
}

static bool usual_size_is_proven(const struct sizes *sizes, uint64_t claimed)
{
    uint64_t padded = sizes->cuts * sizes->usual + sizes->last;
    if (last_is_too_large(sizes) || (sizes->one_short && !is_whole_sectors(padded)))
        return false;
    return sizes->full > 1 || (claimed && padded >= claimed);
}

/* A piece of a NAND dump does not give the card's size. But a chip has a power of two of records,
 * so a room that makes the pieces add up to that is theirs. */
static bool makes_whole_chip(const struct sizes *sizes, uint64_t room)
{
    uint64_t padded = sizes->cuts * room + sizes->last;
    return padded % RAW_RECORD_SIZE == 0 && is_power_of_two(padded / RAW_RECORD_SIZE);
}

/* The room that each piece but the last most likely had, or 0 to put them end to end. */
static uint64_t guess_room(const struct sizes *sizes, uint64_t claimed, bool has_absent)
{
    uint64_t least = MAX(sizes->usual, sizes->last);
    if (!has_absent && sizes->total >= claimed && is_whole_sectors(sizes->total))
        return 0;

    /* What the card lacks is missing from its end, unless a piece shows that it is short. */
    bool shows_short = last_is_too_large(sizes) ||
                       (is_whole_sectors(sizes->last) && !is_whole_sectors(sizes->usual));
    if (!shows_short || !sizes->cuts || claimed <= sizes->last)
        return least;
    return MAX(least, (claimed - sizes->last) / sizes->cuts);
}

uint64_t pieces_place(piece_list *pieces, uint64_t claimed, const struct piece **unproven)
{
    struct sizes sizes = measure(pieces);
    bool has_absent = false;
    vec_each (piece, pieces)
        if (!piece->image)
            has_absent = true;

    *unproven = NULL;
    if (!has_absent && lie_end_to_end(&sizes, claimed))
        return pieces_place_end_to_end(pieces);
    if (usual_size_is_proven(&sizes, claimed))
        return place_with_room(pieces, sizes.usual);
    uint64_t largest = MAX(sizes.usual, sizes.last);
    if (!claimed && makes_whole_chip(&sizes, largest))
        return place_with_room(pieces, largest);

    /* Only the first piece that is here is sure of its place, since the card is read from there. */
    size_t first = 0;
    while (!pieces->items[first].image)
        first++;
    for (size_t i = pieces->count - 1; i > first; i--)
        if (pieces->items[i].image)
            *unproven = &pieces->items[i];
    return place_with_room(pieces, guess_room(&sizes, claimed, has_absent));
}
