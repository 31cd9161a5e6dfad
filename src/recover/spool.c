#include "recover/spool.h"

void spool_close(struct spool *spool)
{
    store_close(&spool->store);
    free(spool->pieces.items);
    *spool = (struct spool){0};
}

static bool read_piece(const struct spool *spool, const struct spool_piece *piece, uint64_t skipped,
                       size_t size, uint8_t *data, struct error *err)
{
    uint64_t offset = piece->part.offset + skipped;
    if (piece->part.is_filler) {
        memset(data, piece->part.filler, size);
        return true;
    }
    return piece->source ? content_read(piece->source, offset, size, data, NULL, err)
                         : store_read(&spool->store, offset, data, size, err);
}

static bool read_spool(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct spool *spool = (const struct spool *)disk;
    const struct spool_piece *pieces = spool->pieces.items;
    uint64_t start = first * SECTOR_SIZE;
    uint64_t end = start + count * SECTOR_SIZE;
    memset(data, 0, count * SECTOR_SIZE);
    memset(health, HEALTH_GOOD, count);

    size_t index =
        partition_point(i, spool->pieces.count, pieces[i].start + pieces[i].part.length <= start);
    for (; index < spool->pieces.count && pieces[index].start < end; index++) {
        const struct spool_piece *piece = &pieces[index];
        uint64_t from = MAX(start, piece->start);
        uint64_t to = MIN(end, piece->start + piece->part.length);
        if (!read_piece(spool, piece, from - piece->start, to - from, data + (from - start), err))
            return false;
    }
    return true;
}

/* *END is where the copy has got to in the spool. */
static bool add_piece(struct spool *spool, const struct content *source, struct copy_part part,
                      uint64_t *end, struct error *err)
{
    struct spool_piece piece = {.start = *end, .source = source, .part = part};
    *end += part.length;
    return !part.length || vec_push(&spool->pieces, err, piece);
}

static bool add_bytes(struct spool *spool, const byte_list *bytes, uint64_t *end, struct error *err)
{
    struct store *store = &spool->store;
    struct copy_part part = {.offset = store->size, .length = bytes->count};
    return store_resize(store, part.offset + part.length, err) &&
           store_write(store, part.offset, bytes->items, bytes->count, err) &&
           add_piece(spool, NULL, part, end, err);
}

bool spool_add(struct spool *spool, const struct mending *mending, struct run *run, uint64_t *size,
               struct error *err)
{
    static const struct disk_ops ops = {.read = read_spool};
    size_t pieces_before = spool->pieces.count;
    uint64_t start = spool->disk.sectors * SECTOR_SIZE;
    uint64_t end = start;

    bool done = (spool->store.is_open || store_open_scratch(&spool->store, err)) &&
                add_bytes(spool, &mending->head, &end, err);
    vec_each (part, &mending->parts)
        done = done && add_piece(spool, mending->source, *part, &end, err);
    if (!done || !add_bytes(spool, &mending->tail, &end, err)) {
        spool->pieces.count = pieces_before;
        return false;
    }

    *size = end - start;
    *run = (struct run){.start = spool->disk.sectors, .count = divide_up(*size, SECTOR_SIZE)};
    spool->disk = (struct disk){.ops = &ops, .sectors = run->start + run->count};
    return true;
}

struct content spool_content(const struct spool *spool, const struct run *run, uint64_t size)
{
    struct content content = content_of_run((struct disk *)&spool->disk, (struct run *)run);
    content.size = size;
    return content;
}
