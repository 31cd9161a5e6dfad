/* Reading for mappings that have no ECC, as on NOR flash. */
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
        else if (spans_touch(&unread,
                             (struct span){.offset = i * SECTOR_SIZE, .length = SECTOR_SIZE}))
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

bool flash_holds_boot_sector(const uint8_t *bytes, size_t size)
{
    enum { SHORT_JUMP = 0xEB, NEAR_JUMP = 0xE9, SIGNATURE_AT = 510, SIGNATURE = 0xAA55 };
    for (size_t at = 0; at + SECTOR_SIZE <= size; at += SECTOR_SIZE) {
        bool starts_with_jump = bytes[at] == SHORT_JUMP || bytes[at] == NEAR_JUMP;
        if (starts_with_jump && get_le16(bytes + at + SIGNATURE_AT) == SIGNATURE)
            return true;
    }
    return false;
}
