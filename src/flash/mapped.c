/* What the mappings of NOR flash share. */
#include "flash/flash.h"

bool flash_read_image(const struct image *image, uint64_t offset, size_t count, uint8_t *data,
                      enum health *health, struct error *err)
{
    AUTO_FREE span_list unread = {0};
    if (!image_read_moved(image, offset, 0, data, count * SECTOR_SIZE, &unread, err))
        return false;
    spans_sort(&unread);
    for (size_t i = 0; i < count; i++)
        if (offset + (i + 1) * SECTOR_SIZE > image->size)
            health[i] = HEALTH_MISSING;
        else if (spans_touch(&unread, (struct span){i * SECTOR_SIZE, SECTOR_SIZE}))
            health[i] = HEALTH_UNREADABLE;
        else
            health[i] = HEALTH_GOOD;
    return true;
}

bool flash_read_mapped(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct flash *flash = (struct flash *)disk;
    for (size_t done = 0, step; done < count; done += step) {
        uint32_t block = flash->map[(first + done) / flash->block_sectors];
        uint32_t page = (uint32_t)((first + done) % flash->block_sectors);
        uint8_t *to = data + done * SECTOR_SIZE;
        step = MIN(count - done, flash->block_sectors - page);
        if (block == NO_BLOCK) {
            memset(to, 0, step * SECTOR_SIZE);
            memset(health + done, flash->has_lost_blocks ? HEALTH_MISSING : HEALTH_UNMAPPED, step);
            continue;
        }
        if (!flash->ops->read_block(flash, block, page, step, to, health + done, err))
            return false;
        for (size_t i = done; i < done + step && flash->blocks[block].contested; i++)
            health[i] = MAX(health[i], HEALTH_CONTESTED);
    }
    return true;
}

bool holds_boot_sector(const uint8_t *bytes, size_t size)
{
    for (const uint8_t *sector = bytes; sector + SECTOR_SIZE <= bytes + size; sector += SECTOR_SIZE)
        if ((sector[0] == 0xEB || sector[0] == 0xE9) && get_le16(sector + 510) == 0xAA55)
            return true;
    return false;
}
