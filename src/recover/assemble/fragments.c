/* Adding pieces to a picture, and taking them away. */
#include "recover/assemble/assembly.h"

static void free_walker(struct jpeg_walker **walker)
{
    if (*walker)
        jpeg_close(*walker);
    free(*walker);
    *walker = NULL;
}

static bool new_walker(struct jpeg_walker **walker, struct error *err)
{
    free_walker(walker);
    *walker = allocate(1, sizeof **walker, err);
    if (*walker)
        jpeg_start(*walker);
    return *walker;
}

/* When a piece ends inside the Exif segment, only the thumbnail can tell what comes next. */
static bool follow_thumbnail(struct picture *picture, const uint8_t *bytes, size_t size,
                             struct error *err)
{
    if (!jpeg_blind_bytes(picture->walker)) {
        free_walker(&picture->thumbnail);
        return true;
    }
    size_t in_segment = MIN(size, picture->walker->segment_taken);
    const uint8_t *end = bytes + size, *at = end - in_segment;
    if (picture->thumbnail && jpeg_feed(picture->thumbnail, bytes, size) == JPEG_MORE)
        return true;
    for (int tries = 0; tries < 8 && (at = memmem(at, (size_t)(end - at), "\xFF\xD8\xFF", 3));
         tries++, at++) {
        if (!new_walker(&picture->thumbnail, err))
            return false;
        if (jpeg_feed(picture->thumbnail, at, (size_t)(end - at)) == JPEG_MORE)
            return true;
    }
    free_walker(&picture->thumbnail);
    return true;
}

static bool decode_piece(struct assembly *assembly, struct picture *picture, uint32_t unit,
                         struct error *err)
{
    const struct search *search = assembly->search;
    uint64_t sector = unit == NO_UNIT ? NO_SECTOR : unit_sector(search, unit);
    if (!picture->walker && !new_walker(&picture->walker, err))
        return false;
    if (!disk_read(&search->recovery->space.disk, sector, search->unit_sectors, assembly->buffer,
                   assembly->health, err))
        return false;
    if (jpeg_feed(picture->walker, assembly->buffer, unit_bytes(search)) == JPEG_NO_MEMORY)
        return fail(err, ENOMEM, "out of memory");
    return follow_thumbnail(picture, assembly->buffer, unit_bytes(search), err);
}

bool picture_append(struct assembly *assembly, struct picture *picture, struct join join,
                    struct error *err)
{
    if (join.unit != NO_UNIT)
        bitmap_put(assembly->search->claimed, join.unit, true);
    picture->ranked_count = 0;
    picture->stuck = false;
    if (!picture->walker || !picture->walker->scans)
        picture->header_pieces = picture->joins.count + 1;
    return vec_push(&picture->joins, err, join) && decode_piece(assembly, picture, join.unit, err);
}

/* The decoder cannot go backwards, so it starts again. */
bool picture_cut(struct assembly *assembly, struct picture *picture, size_t count,
                 struct error *err)
{
    if (count >= picture->joins.count)
        return true;
    for (; picture->joins.count > count; picture->joins.count--)
        if (vec_last(&picture->joins)->unit != NO_UNIT)
            bitmap_put(assembly->search->claimed, vec_last(&picture->joins)->unit, false);
    picture->ranked_count = 0;
    picture->stuck = false;
    free_walker(&picture->walker);
    free_walker(&picture->thumbnail);
    vec_each (join, &picture->joins)
        if (!decode_piece(assembly, picture, join->unit, err))
            return false;
    return true;
}

void picture_free(struct picture *picture)
{
    free_walker(&picture->walker);
    free_walker(&picture->thumbnail);
    free(picture->joins.items);
    free(picture->bans.items);
}
