/* Which numbered files are one image.
 *
 * The files are gone through in order, and cut into runs. A run ends before a file that starts a
 * card of its own, and after one that holds a whole card. The image is the run with the named file.
 */
#include "image/pieces.h"

#include "base/text.h"

enum {
    LONG_GAP = 8,     /* so many absent in a row need evidence that the series goes on */
    COMPARED = 4096,  /* bytes, to tell another read of the card from its next piece */
    FEWEST_ALIKE = 8, /* an MBR has about so many bytes that are not blank */
};

struct candidate {
    struct piece piece;
    struct card_claim claim;
    uint8_t head[COMPARED];
    bool is_packed;
};

/* The candidates that have been found to belong together so far. */
struct run {
    struct candidate first;
    piece_list pieces;
    uint64_t size;  /* of those that are here */
    bool is_closed; /* it holds a whole card, so nothing more belongs to it */
    bool has_named;
    bool is_lowest; /* no numbered file comes before it */
};

void pieces_free(piece_list *pieces)
{
    vec_each (piece, pieces)
        image_close(&piece->image);
    free(pieces->items);
    *pieces = (piece_list){0};
}

static void candidate_close(struct candidate *candidate)
{
    image_close(&candidate->piece.image);
}

static void run_close(struct run *run)
{
    pieces_free(&run->pieces);
}

/* Leaves the candidate without an image if it is a link that leads nowhere. */
static bool examine(struct candidate *candidate, struct set_file *file,
                    const struct image_request *request, struct error *err)
{
    struct piece *piece = &candidate->piece;
    *piece = (struct piece){.file = file, .number = file->number};
    if (!image_push_file(&piece->image, file, STORE_READ, err)) {
        image_close(&piece->image);
        return err->code == ENOENT || fail_within(err, "%s", file->path);
    }

    size_t size = (size_t)MIN(COMPARED, piece->image->size);
    if (!image_read(piece->image, 0, candidate->head, size, NULL, err) ||
        !request->evidence->claim(piece->image, &candidate->claim, err))
        return fail_within(err, "%s", file->path);
    candidate->is_packed = is_packed(candidate->head);
    return true;
}

/* Several reads of one card begin alike, even if the card has lost its tables. */
static bool begin_alike(const uint8_t *first, const uint8_t *second)
{
    size_t telling = 0, same = 0;
    for (size_t i = 0; i < COMPARED; i++) {
        if (first[i] == 0 || first[i] == 0xFF)
            continue;
        telling++;
        if (first[i] == second[i])
            same++;
    }
    return same >= FEWEST_ALIKE && 2 * same > telling;
}

/* Where NEXT would lie if every piece before it had the first one's size. */
static uint64_t offset_by_number(const struct run *run, const struct candidate *next)
{
    return (next->piece.number - run->first.piece.number) * piece_size(&run->first.piece);
}

static bool is_beyond_reach(const struct run *run, const struct candidate *next)
{
    const struct piece *last = vec_last(&run->pieces);
    if (next->piece.number - last->number <= LONG_GAP)
        return false;
    if (run->first.claim.bytes)
        return run->first.claim.bytes <= offset_by_number(run, next);
    return piece_size(&next->piece) != piece_size(last) && run->pieces.count == 1;
}

/* A cut may happen to fall just where one of the card's own partitions starts. */
static bool starts_own_partition(const struct run *run, const struct candidate *next,
                                 const struct card_evidence *evidence, bool *does,
                                 struct error *err)
{
    const struct image *first = run->first.piece.image;
    if (!evidence->expects_volume(first, run->size, does, err))
        return false;
    return *does || evidence->expects_volume(first, offset_by_number(run, next), does, err);
}

/* A piece may happen to begin with a packed file that is on the card. So an archive counts as an
 * image of its own only after another, or if it was named and nothing before it reaches so far. */
static bool is_archive_of_its_own(const struct run *run, const struct candidate *next)
{
    if (run->first.is_packed || is_tar(run->first.head))
        return run->first.is_packed && next->is_packed;

    bool is_named = next->piece.file->tie == TIE_GIVEN;
    bool is_claimed = run->first.claim.bytes > run->size;
    return is_named && !is_claimed && (next->is_packed || is_tar(next->head));
}

static bool continues(const struct run *run, const struct candidate *next,
                      const struct card_evidence *evidence, bool *does, struct error *err)
{
    *does = run->pieces.count && !run->is_closed && !is_beyond_reach(run, next) &&
            !begin_alike(run->first.head, next->head) && !is_archive_of_its_own(run, next);
    return !*does || !next->claim.starts_card ||
           starts_own_partition(run, next, evidence, does, err);
}

/* A volume that fills less than half of its piece was not cut to that size, so the card goes on.
 * That is believed only of the file that was named, which is then the first that is read. */
static bool is_card_by_itself(const struct card_claim *claim, uint64_t size, bool is_named)
{
    return claim->is_whole && (!is_named || !claim->bytes || claim->bytes > size / 2);
}

/* The run takes over the candidate's image. */
static bool append(struct run *run, struct candidate *next, struct error *err)
{
    struct piece piece = next->piece;
    bool is_named = piece.file->tie == TIE_GIVEN;
    if (!run->pieces.count) {
        run->first = *next;
        run->is_closed = is_card_by_itself(&next->claim, piece_size(&piece), is_named);
    }

    while (run->pieces.count && vec_last(&run->pieces)->number + 1 < piece.number) {
        struct piece absent = {.number = vec_last(&run->pieces)->number + 1};
        if (!vec_push(&run->pieces, err, absent))
            return false;
    }
    if (!vec_push(&run->pieces, err, piece))
        return false;

    next->piece.image = NULL;
    run->size += piece_size(&piece);
    run->has_named |= is_named;
    return true;
}

/* Sets *HAS_ENDED instead if the run has the named file, and FILE is not of it. */
static bool take_next(struct run *run, struct set_file *file, const struct image_request *request,
                      bool *has_ended, struct error *err)
{
    AUTO(candidate_close) struct candidate next = {0};
    bool belongs;
    if (!examine(&next, file, request, err))
        return false;
    if (!next.piece.image)
        return true;
    if (!continues(run, &next, request->evidence, &belongs, err))
        return false;

    *has_ended = !belongs && run->has_named;
    if (*has_ended)
        return true;
    if (!belongs && run->pieces.count) {
        run_close(run);
        *run = (struct run){0};
    }
    return append(run, &next, err);
}

static size_t count_candidates(const struct image_request *request)
{
    size_t count = 0;
    set_each_file (file, request->set, ROLE_PIECE)
        if (file->holder == request->set->image->holder)
            count++;
    return count;
}

static bool find_run(const struct image_request *request, struct run *run, struct error *err)
{
    bool has_ended = false;
    run->is_lowest = true;
    set_each_file (file, request->set, ROLE_PIECE)
        if (!has_ended && file->holder == request->set->image->holder &&
            !take_next(run, file, request, &has_ended, err))
            return false;
    return true;
}

/* The pages of a split dump cannot show that they are whole, but their spare areas can. */
static bool has_own_spares(const struct image_set *set, const struct image *named)
{
    set_each_file (file, set, ROLE_SPARES)
        if (file->tie == TIE_OWN_NAME && file->size * PAGES_PER_SPARES == named->size)
            return true;
    return false;
}

bool pieces_find(struct image *named, const struct image_request *request, piece_list *pieces,
                 bool *lacks_front, struct error *err)
{
    AUTO(run_close) struct run run = {0};
    struct card_claim claim;
    size_t candidates = count_candidates(request), used = 0;
    if (!candidates)
        return true;

    /* A whole card needs none of its neighbours, not even to be able to open them. */
    if (!request->evidence->claim(named, &claim, err))
        return false;
    bool is_alone =
        is_card_by_itself(&claim, named->size, true) || has_own_spares(request->set, named);
    if (!is_alone && !find_run(request, &run, err))
        return false;

    if (run.has_named && run.pieces.count > 1) {
        *lacks_front = run.is_lowest && !run.first.claim.starts_card && !run.first.is_packed;
        SWAP(*pieces, run.pieces);
    }
    vec_each (piece, pieces)
        if (piece->file)
            used++;
    size_t others = candidates - MAX(used, 1);
    if (others)
        findings_add(&request->set->findings, LAYER_CONTAINER,
                     claim.starts_card ? SEVERITY_NOTE : SEVERITY_WARNING,
                     "%zu file%s numbered like this one %s left out, as another card or another "
                     "read; if all are one image, join them with `cat`",
                     others, plural(others), others == 1 ? "is" : "are");
    return true;
}
