/* A dynamic VHD, which stores only the blocks that were written. A fixed one is a plain image with
 * a footer, and needs no container. See Microsoft's "Virtual Hard Disk Image Format Specification".
 */
#include "base/bounds.h"
#include "base/bytes.h"
#include "image/image.h"

#include <limits.h>

/* The sizes of the footer and the header, and the offsets of their fields, which are big-endian. */
enum {
    FOOTER_SIZE = 512,
    FOOTER_HEADER_OFFSET = 16,
    FOOTER_DISK_SIZE = 48,
    FOOTER_TYPE = 60,
    FOOTER_CHECKSUM = 64,

    HEADER_SIZE = 1024,
    HEADER_TABLE_OFFSET = 16,
    HEADER_ENTRIES = 28,
    HEADER_BLOCK_SIZE = 32,
    HEADER_CHECKSUM = 36,
};
enum { CHECKSUM_SIZE = 4, TABLE_ENTRY_SIZE = 4 };
enum { TYPE_DYNAMIC = 3, TYPE_DIFFERENCING = 4 };

/* The table's entry for a block that was never written. */
#define NOT_STORED UINT32_MAX

struct vhd_image {
    struct image image;
    uint8_t *table; /* by block: the sector where it is stored, big-endian */
    uint32_t block_size;
    uint32_t bitmap_size;    /* of the bitmap before each stored block, padded to whole sectors */
    uint32_t blocks_cut_off; /* how many reach beyond the end of the file */
};

static uint32_t sector_of_block(const struct vhd_image *vhd, uint64_t block)
{
    return get_be32(vhd->table + TABLE_ENTRY_SIZE * block);
}

/* A sector whose bit in the block's bitmap is clear must hold zeros, so the bitmap is skipped. */
static uint64_t data_of(const struct vhd_image *vhd, uint32_t sector)
{
    return (uint64_t)sector * SECTOR_SIZE + vhd->bitmap_size;
}

static bool vhd_read(const struct image *image, uint64_t offset, void *data, size_t size,
                     span_list *unread, struct error *err)
{
    const struct vhd_image *vhd = (const struct vhd_image *)image;
    for (size_t done = 0, step; done < size; done += step) {
        uint64_t within = (offset + done) % vhd->block_size;
        uint32_t sector = sector_of_block(vhd, (offset + done) / vhd->block_size);
        step = MIN(size - done, vhd->block_size - within);
        if (sector == NOT_STORED)
            memset((uint8_t *)data + done, 0, step);
        else if (!image_read_moved(image->below, data_of(vhd, sector) + within, offset + done,
                                   (uint8_t *)data + done, step, unread, err))
            return false;
    }
    return true;
}

static bool vhd_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    const struct vhd_image *vhd = (const struct vhd_image *)image;
    for (uint64_t block = offset / vhd->block_size; block * vhd->block_size < offset + size;
         block++)
        if (sector_of_block(vhd, block) != NOT_STORED)
            return false;
    return true;
}

static void vhd_close(struct image *image)
{
    free(((struct vhd_image *)image)->table);
}

static void vhd_diagnose(const struct image *image, struct findings *findings)
{
    uint32_t count = ((const struct vhd_image *)image)->blocks_cut_off;
    if (count)
        add_damage(findings, LAYER_CONTAINER,
                   "the VHD is cut short: %u of its blocks reach beyond the end of the file",
                   count);
}

/* The checksum is the complement of the sum of all the other bytes. */
static bool is_sound(const uint8_t *structure, size_t size, const char *cookie, size_t checksum_at)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < size; i++)
        if (i < checksum_at || i >= checksum_at + CHECKSUM_SIZE)
            sum += structure[i];
    return memcmp(structure, cookie, strlen(cookie)) == 0 &&
           get_be32(structure + checksum_at) == ~sum;
}

/* The footer has a copy at the start. Gives its type, or 0 if neither is sound. */
static bool read_footer(const struct image *file, uint8_t *footer, uint32_t *type,
                        struct error *err)
{
    const uint64_t places[] = {0, file->size - FOOTER_SIZE};
    *type = 0;
    for (size_t i = 0; i < COUNT_OF(places) && !*type; i++) {
        if (!image_read(file, places[i], footer, FOOTER_SIZE, NULL, err))
            return false;
        if (is_sound(footer, FOOTER_SIZE, "conectix", FOOTER_CHECKSUM))
            *type = get_be32(footer + FOOTER_TYPE);
    }
    return true;
}

static bool read_exactly(const struct image *file, uint64_t offset, uint8_t *data, size_t size,
                         struct error *err)
{
    AUTO_FREE span_list unread = {0};
    if (!image_read_moved(file, offset, 0, data, size, &unread, err))
        return false;
    return !unread.count || fail(err, EINVAL, "container: the VHD has lost its table of blocks");
}

static void count_blocks_cut_off(struct vhd_image *vhd, uint64_t blocks)
{
    for (uint64_t block = 0; block < blocks; block++) {
        uint32_t sector = sector_of_block(vhd, block);
        uint64_t used = MIN(vhd->block_size, vhd->image.size - block * vhd->block_size);
        if (sector != NOT_STORED && data_of(vhd, sector) + used > vhd->image.below->size)
            vhd->blocks_cut_off++;
    }
}

static bool read_table(struct vhd_image *vhd, const uint8_t *footer, struct error *err)
{
    const struct image *file = vhd->image.below;
    uint8_t header[HEADER_SIZE];
    if (!read_exactly(file, get_be64(footer + FOOTER_HEADER_OFFSET), header, sizeof header, err))
        return false;
    uint64_t size = get_be64(footer + FOOTER_DISK_SIZE);
    vhd->block_size = get_be32(header + HEADER_BLOCK_SIZE);
    if (!is_sound(header, sizeof header, "cxsparse", HEADER_CHECKSUM) ||
        !is_power_of_two(vhd->block_size) || vhd->block_size < SECTOR_SIZE)
        return fail(err, EINVAL, "container: the VHD's header is damaged");

    uint64_t blocks = divide_up(size, vhd->block_size);
    if (size > MAX_VIRTUAL_BYTES || blocks > get_be32(header + HEADER_ENTRIES) ||
        TABLE_ENTRY_SIZE * blocks > file->size)
        return fail(err, EINVAL, "container: the VHD claims more than its table can hold");

    /* The bitmap has one bit for each sector of the block. */
    uint64_t bitmap_bytes = divide_up(vhd->block_size / SECTOR_SIZE, CHAR_BIT);
    vhd->bitmap_size = (uint32_t)divide_up(bitmap_bytes, SECTOR_SIZE) * SECTOR_SIZE;

    vhd->table = allocate(blocks, TABLE_ENTRY_SIZE, err);
    if (!vhd->table || !read_exactly(file, get_be64(header + HEADER_TABLE_OFFSET), vhd->table,
                                     TABLE_ENTRY_SIZE * blocks, err))
        return false;
    vhd->image.size = size;
    count_blocks_cut_off(vhd, blocks);
    return true;
}

bool vhd_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = vhd_read, .is_hole = vhd_is_hole, .close = vhd_close, .diagnose = vhd_diagnose};
    uint8_t footer[FOOTER_SIZE];
    uint32_t type = 0;
    (void)request;
    if ((*image)->size >= FOOTER_SIZE + HEADER_SIZE && !read_footer(*image, footer, &type, err))
        return false;

    if (type == TYPE_DIFFERENCING)
        return fail(err, ENOTSUP,
                    "container: this is a differencing VHD, which holds only the changes to "
                    "another; merge it into its parent first");
    if (type != TYPE_DYNAMIC)
        return true;

    struct vhd_image *vhd = image_push(image, sizeof *vhd, &ops, "dynamic VHD", err);
    return vhd && read_table(vhd, footer, err);
}
