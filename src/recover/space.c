#include "recover/space.h"

/* A multiple of every block and cluster size, so that stale blocks keep their alignment. */
enum { STALE_ALIGNMENT = 1024 };

uint32_t space_block(const struct space *space, uint64_t sector)
{
    const struct card *card = space->card;
    if (!card->flash || sector == NO_SECTOR)
        return NO_BLOCK;

    uint32_t block_sectors = card->flash->block_sectors;
    if (sector < card->disk->sectors)
        return card_map(card) ? card_block_of(card, sector) : (uint32_t)(sector / block_sectors);
    if (sector < space->stale_start)
        return NO_BLOCK;

    uint64_t index = (sector - space->stale_start) / block_sectors;
    return index < space->stale_blocks.count ? space->stale_blocks.items[index] : NO_BLOCK;
}

uint64_t space_stale_sector(const struct space *space, uint32_t block)
{
    size_t index =
        partition_point(i, space->stale_blocks.count, space->stale_blocks.items[i] < block);
    return space->stale_start + index * space->card->flash->block_sectors;
}

static bool space_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct space *space = (struct space *)disk;
    const struct flash *flash = space->card->flash;
    size_t step = first < space->stale_start ? MIN(count, space->stale_start - first) : 0;
    if (!disk_read(space->card->disk, first, step, data, health, err))
        return false;

    /* The rest lies in stale blocks, which are read one at a time. */
    for (size_t done = step; done < count; done += step) {
        uint32_t page = (uint32_t)((first + done) % flash->block_sectors);
        step = MIN(count - done, flash->block_sectors - page);
        if (!flash->ops->read_block(flash, space_block(space, first + done), page, step,
                                    data + done * SECTOR_SIZE, health + done, err))
            return false;
    }
    return true;
}

static bool space_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    return disk_is_hole(((struct space *)disk)->card->disk, first, count);
}

bool space_open(struct space *space, const struct card *card, struct error *err)
{
    static const struct disk_ops ops = {.read = space_read, .is_hole = space_is_hole};
    *space = (struct space){.disk = {.ops = &ops, .sectors = card->disk->sectors},
                            .card = card,
                            .stale_start =
                                divide_up(card->disk->sectors, STALE_ALIGNMENT) * STALE_ALIGNMENT};
    for (uint32_t block = 0; card_map(card) && block < card->flash->block_count; block++) {
        if (!block_is_stale(&card->flash->blocks[block]))
            continue;
        if (!vec_push(&space->stale_blocks, err, block))
            return false;
        space->disk.sectors =
            space->stale_start + space->stale_blocks.count * card->flash->block_sectors;
    }
    return true;
}

void space_close(struct space *space)
{
    free(space->stale_blocks.items);
}
