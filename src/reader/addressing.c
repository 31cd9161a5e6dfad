#include "reader/addressing.h"

#include "reader/pages.h"

/* A landmark is a block whose first page is distinctive, reads alike twice, and is unlike that of
 * the other landmarks. One may well have a copy on the card, but several do not have theirs at the
 * same distance. */
enum { MOST_LANDMARKS = 3 };

struct landmark {
    uint32_t block;
    struct record page;
};

struct landmarks {
    struct landmark items[MOST_LANDMARKS];
    size_t count;
};

/* Says in *SHOWS whether ADDRESS gives PAGE. Noise can hide a likeness, so it is asked twice. */
static bool shows_page(struct reader *reader, uint32_t address, const struct record *page,
                       bool *shows, struct error *err)
{
    *shows = false;
    for (int round = 0; round < 2 && !*shows; round++) {
        struct record found;
        bool was_read;
        if (!reader_try(reader, address, 1, &found, &was_read, err))
            return false;
        *shows = was_read && pages_resemble(&found, page);
    }
    return true;
}

static bool is_new(const struct landmarks *landmarks, const struct record *page)
{
    for (size_t i = 0; i < landmarks->count; i++)
        if (pages_resemble(&landmarks->items[i].page, page))
            return false;
    return true;
}

/* Looks from block FIRST on, with blocks STRIDE apart, until it has WANTED. It makes do with fewer
 * at the end of a zone. */
static bool find_landmarks(struct reader *reader, uint32_t first, uint32_t stride, size_t wanted,
                           struct landmarks *landmarks, struct progress *progress,
                           struct error *err)
{
    uint32_t blocks = reader->geometry->blocks;
    progress_begin(progress, "Looking for data", blocks - first);
    for (uint32_t block = first; block < blocks && landmarks->count < wanted; block++) {
        struct landmark candidate = {.block = block};
        bool was_read, is_stable;
        if (landmarks->count && block % ZONE_BLOCKS == 0)
            break;
        progress_advance(progress, 1);

        if (!reader_try(reader, block * stride, 1, &candidate.page, &was_read, err))
            return false;
        if (!was_read || !page_is_distinctive(&candidate.page) ||
            !is_new(landmarks, &candidate.page))
            continue;
        if (!shows_page(reader, block * stride, &candidate.page, &is_stable, err))
            return false;
        if (!is_stable)
            continue;

        /* The first is the CIS as a rule, which another card would have too. */
        landmarks->items[landmarks->count++] = candidate;
        reader_set_witness(reader, block * stride, &candidate.page);
    }
    return true;
}

static bool check_no_mirror(struct reader *reader, const struct landmarks *landmarks,
                            struct error *err)
{
    for (uint32_t bit = 1; bit < reader->geometry->blocks && landmarks->count; bit *= 2) {
        bool is_mirrored = true;
        for (size_t i = 0; i < landmarks->count && is_mirrored; i++) {
            const struct landmark *landmark = &landmarks->items[i];
            uint32_t address = reader_address(reader, landmark->block ^ bit, 0);
            if (!shows_page(reader, address, &landmark->page, &is_mirrored, err))
                return false;
        }
        if (is_mirrored)
            return fail(err, ENOTSUP,
                        "blocks that lie %u apart read alike, so the reader does not reach all of "
                        "this card and a dump would be wrong; clean the contacts, or try another "
                        "reader",
                        bit);
    }
    return true;
}

/* A reader that cannot reach so far may show the rest as erased. */
static bool check_upper_half(struct reader *reader, struct progress *progress, struct error *err)
{
    struct landmarks upper = {0};
    const struct geometry *geometry = reader->geometry;
    if (geometry->megabytes <= reader->known_megabytes)
        return true;
    if (!find_landmarks(reader, geometry->blocks / 2, reader->block_stride, 1, &upper, progress,
                        err))
        return false;
    return upper.count ||
           fail(err, ENOTSUP,
                "this reader is not known to reach beyond %u MB, and the upper half of the card "
                "shows nothing that would prove it; use an ordinary reader and ddrescue",
                reader->known_megabytes);
}

bool addressing_settle(struct reader *reader, struct progress *progress, struct error *err)
{
    /* The first search is only for a witness, which may lie at any address. */
    struct landmarks any = {0}, landmarks = {0};
    if (!reader->block_stride &&
        (!find_landmarks(reader, 0, reader->geometry->block_sectors, 1, &any, progress, err) ||
         !stride_settle(reader, progress, err)))
        return false;

    return find_landmarks(reader, 0, reader->block_stride, MOST_LANDMARKS, &landmarks, progress,
                          err) &&
           check_no_mirror(reader, &landmarks, err) && check_upper_half(reader, progress, err);
}
