#include "formats/bmff/embedded.h"

#include "formats/jpeg/jpeg.h"

/* A content begins at a sector, and a part of a file need not. So the part is shown as a disk. */
struct part {
    struct disk disk;
    const struct content *whole;
    uint64_t start;
    struct run run;
};

static bool read_part(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                      enum health *health, struct error *err)
{
    const struct part *part = (const struct part *)disk;
    uint64_t offset = part->start + first * SECTOR_SIZE;
    size_t size = count * SECTOR_SIZE;
    size_t present = MIN(size, part->whole->size - offset);
    memset(data + present, 0, size - present);

    enum health worst = HEALTH_GOOD;
    if (!content_read(part->whole, offset, present, data, &worst, err))
        return false;
    for (size_t i = 0; health && i < count; i++)
        health[i] = worst;
    return true;
}

/* The content borrows PART. */
static struct content open_part(struct part *part, const struct content *whole, uint64_t start,
                                uint64_t end)
{
    static const struct disk_ops ops = {.read = read_part};
    end = MIN(end, whole->size);
    uint64_t size = start < end ? end - start : 0;
    uint64_t sectors = divide_up(size, SECTOR_SIZE);
    *part = (struct part){.disk = {.ops = &ops, .sectors = sectors},
                          .whole = whole,
                          .start = start,
                          .run = {.count = sectors}};

    struct content content = content_of_run(&part->disk, &part->run);
    content.size = size;
    return content;
}

bool embedded_jpeg_holds(struct window *window, uint64_t start, uint64_t end)
{
    if (!window_has(window, start, JPEG_SIGNATURE))
        return false;

    struct part part;
    struct content content = open_part(&part, window->source, start, end);
    struct window inner = {.source = &content, .err = window->err};
    bool is_damaged = jpeg_library_finds_damage(&inner, 0);

    window->effort += inner.effort;
    window->failed = inner.failed;
    return !is_damaged;
}

bool embedded_jpeg_preview(struct window *window, uint64_t start, uint64_t end, byte_list *picture)
{
    if (!window_has(window, start, JPEG_SIGNATURE))
        return !window->failed;

    struct part part;
    struct content content = open_part(&part, window->source, start, end);
    return jpeg_preview(&content, picture, window->err);
}
