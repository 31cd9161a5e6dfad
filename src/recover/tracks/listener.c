/* Reading cells as the samples of a track. Many accounts ask the same questions, so the answers are
 * remembered. */
#include "formats/continuation.h"
#include "recover/tracks/tracks.h"

/* Four printable characters are where the header promises a chunk, or they are not. */
#define EVIDENCE_OF_TAG 8.0

/* Blanks begin just where the file ends. Not every writer pads, so their absence says nothing. */
#define EVIDENCE_OF_PADDING 8.0

/* Blanks lie there, but begin earlier, as after a recording that ends in silence. */
#define EVIDENCE_OF_BLANKS 2.0

enum {
    LEAST_PADDING = 4,     /* Fewer zeros occur in any sound. */
    WORK_OF_JOIN = 1024,   /* Judging one takes about as long as an edge of so many bytes. */
    WORK_OF_MEMORY = 32,   /* The same for looking one up. */
    MOST_EDGE_WORK = 16384 /* An edge looks at about so many bytes, however large its cell is. */
};

struct listener *listener_open(const struct search *search, struct error *err)
{
    struct listener *listener = allocate(1, sizeof *listener, err);
    if (!listener)
        return NULL;

    listener->search = search;
    listener->err = err;
    listener->cell_in_buffer = NO_CELL;
    listener->buffer = allocate(search->cell_sectors, SECTOR_SIZE, err);
    listener->health = allocate(search->cell_sectors, sizeof *listener->health, err);
    if (!listener->buffer || !listener->health)
        listener_close(&listener);
    return listener;
}

void listener_close(struct listener **listener)
{
    if (!*listener)
        return;
    for (size_t i = 0; i < REMEMBERED_EDGES; i++)
        free((*listener)->edges[i].edge);
    free((*listener)->buffer);
    free((*listener)->health);
    free(*listener);
    *listener = NULL;
}

static bool read_cell(struct listener *listener, uint32_t cell)
{
    const struct search *search = listener->search;
    if (!listener->failed && cell != listener->cell_in_buffer) {
        listener->cell_in_buffer = cell;
        listener->failed =
            !disk_read(&search->recovery->space.disk, cell_sector(search, cell),
                       search->cell_sectors, listener->buffer, listener->health, listener->err);
    }
    return !listener->failed;
}

/* Its `from` and `to` are equal if the track has no samples at that position. */
static struct edge_key key_of(const struct listener *listener, const struct track *track,
                              uint32_t position, uint32_t cell, enum sound_side side)
{
    const struct sound_layout *layout = &track->layout;
    uint64_t begin = (uint64_t)position * cell_bytes(listener->search);
    uint64_t end = begin + cell_bytes(listener->search);
    uint64_t from = MAX(begin, layout->start);
    uint64_t to = MIN(end, layout->end);
    if (from >= to)
        return (struct edge_key){0};

    return (struct edge_key){
        .cell = cell,
        .from = (uint32_t)(from - begin),
        .to = (uint32_t)(to - begin),
        .phase = (uint32_t)((from - layout->start) % pcm_frame_bytes(layout->pcm)),
        .side = side,
        .pcm = layout->pcm,
    };
}

/* Real sound may be harsh for a moment, so both ends must be. */
static bool piece_is_foreign(struct sound_piece piece)
{
    if (piece.size < SECTOR_SIZE)
        return false;
    size_t last = piece.size - SECTOR_SIZE;
    return pcm_is_foreign(piece.pcm, piece.offset, piece.bytes, SECTOR_SIZE) &&
           pcm_is_foreign(piece.pcm, piece.offset + last, piece.bytes + last, SECTOR_SIZE);
}

static bool make_edge(struct listener *listener, struct edge_key key, struct heard_edge *heard)
{
    if (!read_cell(listener, key.cell))
        return false;

    struct sound_piece piece = {.pcm = key.pcm,
                                .bytes = listener->buffer + key.from,
                                .size = key.to - key.from,
                                .offset = key.phase};
    free(heard->edge);
    *heard = (struct heard_edge){.key = key,
                                 .edge = sound_edge_of(piece, key.side, listener->err),
                                 .is_foreign = piece_is_foreign(piece),
                                 .serial = listener->clock,
                                 .last_use = listener->clock};
    listener->work += MIN(piece.size, MOST_EDGE_WORK);
    listener->failed = !heard->edge;
    return !listener->failed;
}

/* NULL if there are no samples, and on failure. An edge may lie in any of a few places, and takes
 * the one that has been unused longest. So the result outlasts the next call. */
static const struct heard_edge *hear_edge(struct listener *listener, struct edge_key key)
{
    enum { PLACES = 16, SPREAD = 7 };
    if (key.from == key.to || listener->failed)
        return NULL;

    listener->clock++;
    listener->work += WORK_OF_MEMORY;
    size_t home = SPREAD * ((size_t)key.cell + key.phase);
    struct heard_edge *oldest = &listener->edges[home % REMEMBERED_EDGES];
    for (size_t i = 0; i < PLACES; i++) {
        struct heard_edge *heard = &listener->edges[(home + i) % REMEMBERED_EDGES];
        if (memcmp(&heard->key, &key, sizeof key) == 0) {
            heard->last_use = listener->clock;
            return heard;
        }
        if (heard->last_use < oldest->last_use)
            oldest = heard;
    }
    return make_edge(listener, key, oldest) ? oldest : NULL;
}

double listen_to_join(struct listener *listener, const struct track *track, uint32_t position,
                      uint32_t before, uint32_t cell)
{
    enum { SPREAD = 61 };
    const struct heard_edge *first =
        hear_edge(listener, key_of(listener, track, position - 1, before, SOUND_BEFORE_JOIN));
    const struct heard_edge *second =
        hear_edge(listener, key_of(listener, track, position, cell, SOUND_AFTER_JOIN));
    if (!first || !second)
        return 0;

    struct heard_join *join =
        &listener->joins[(SPREAD * first->serial + second->serial) % REMEMBERED_JOINS];
    if (join->before != first->serial || join->after != second->serial) {
        *join = (struct heard_join){.before = first->serial,
                                    .after = second->serial,
                                    .evidence = sound_join_evidence(first->edge, second->edge)};
        listener->work += WORK_OF_JOIN;
    }
    return join->evidence;
}

bool listen_for_foreign(struct listener *listener, const struct track *track, uint32_t position,
                        uint32_t cell)
{
    const struct heard_edge *heard =
        hear_edge(listener, key_of(listener, track, position, cell, SOUND_AFTER_JOIN));
    return heard && heard->is_foreign;
}

/* The file ends after so many bytes of the cell. */
static double evidence_of_padding(const uint8_t *cell, size_t end)
{
    size_t padding = (SECTOR_SIZE - end % SECTOR_SIZE) % SECTOR_SIZE;
    if (padding < LEAST_PADDING || !is_blank(cell + end, padding))
        return 0;

    size_t last_bytes = MIN(end, LEAST_PADDING);
    bool begins_there = !is_filled(cell + end - last_bytes, last_bytes, cell[end]);
    return begins_there ? EVIDENCE_OF_PADDING : EVIDENCE_OF_BLANKS;
}

double listen_to_end(struct listener *listener, const struct track *track, uint32_t position,
                     uint32_t cell)
{
    const struct sound_layout *layout = &track->layout;
    uint64_t begin = (uint64_t)position * cell_bytes(listener->search);
    uint64_t end = begin + cell_bytes(listener->search);
    uint64_t tag = layout->end + layout->end % 2;
    bool has_tag =
        tag >= begin && tag + TAG_SIZE <= end && tag + 2 * (uint64_t)TAG_SIZE <= layout->length;
    bool ends_file = layout->length <= end;
    if ((!has_tag && !ends_file) || !read_cell(listener, cell))
        return 0;

    double evidence = 0;
    if (has_tag)
        evidence += is_tag(listener->buffer + (tag - begin)) ? EVIDENCE_OF_TAG : -EVIDENCE_OF_TAG;
    if (ends_file)
        evidence += evidence_of_padding(listener->buffer, (size_t)(layout->length - begin));
    return evidence;
}
