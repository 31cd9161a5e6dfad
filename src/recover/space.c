#include "recover/space.h"

/* A multiple of every block and cluster size, so that stale blocks keep their alignment. */
enum { STALE_ALIGNMENT = 1024 };

uint32_t space_block(const struct space *space, uint64_t sector)
{
    const struct card *card = space->card;
    if (card->container == CONTAINER_LOGICAL || sector == NO_SECTOR)
        return NO_BLOCK;
    uint32_t block_sectors = card->dump.geometry->block_sectors;
    if (sector < card->disk->sectors)
        return card_has_ftl(card) ? card_block_of(card, sector)
                                  : (uint32_t)(sector / block_sectors);
    uint64_t index = (sector - space->stale_start) / block_sectors;
    return sector >= space->stale_start && index < space->stale_blocks.count
               ? space->stale_blocks.items[index]
               : NO_BLOCK;
}

uint64_t space_stale_sector(const struct space *space, uint32_t block)
{
    size_t index =
        partition_point(i, space->stale_blocks.count, space->stale_blocks.items[i] < block);
    return space->stale_start + index * space->card->ftl.geometry->block_sectors;
}

static bool space_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct space *space = (struct space *)disk;
    const struct ftl *ftl = &space->card->ftl;
    size_t step = first < space->stale_start ? MIN(count, space->stale_start - first) : 0;
    if (!disk_read(space->card->disk, first, step, data, health, err))
        return false;
    for (size_t done = step; done < count; done += step) {
        uint32_t page = (uint32_t)((first + done) % ftl->geometry->block_sectors);
        step = MIN(count - done, ftl->geometry->block_sectors - page);
        if (!ftl_read_physical(ftl, space_block(space, first + done), page, step,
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
    for (uint32_t block = 0; card_has_ftl(card) && block < card->ftl.geometry->blocks; block++) {
        enum block_role role = card->ftl.blocks[block].role;
        if (role != BLOCK_RIVAL && role != BLOCK_SUPERSEDED && role != BLOCK_RETIRED &&
            role != BLOCK_LOST)
            continue;
        if (!vec_push(&space->stale_blocks, err, block))
            return false;
        space->disk.sectors =
            space->stale_start + space->stale_blocks.count * card->ftl.geometry->block_sectors;
    }
    return true;
}

void space_close(struct space *space)
{
    free(space->stale_blocks.items);
}

bool runs_append(run_list *runs, uint64_t sector, uint64_t count, struct error *err)
{
    struct run *last = runs->count ? vec_last(runs) : NULL;
    if (last && sector == (last->sector == NO_SECTOR ? NO_SECTOR : last->sector + last->count)) {
        last->count += count;
        return true;
    }
    return !count || vec_push(runs, err, (struct run){runs_length(runs), sector, count});
}

bool runs_append_chain(run_list *runs, const extent_list *chain, const struct fat_layout *layout,
                       struct error *err)
{
    vec_each (extent, chain)
        if (!runs_append(runs, cluster_sector(layout, extent->cluster),
                         (uint64_t)extent->count * layout->cluster_sectors, err))
            return false;
    return true;
}

void runs_cut(run_list *runs, uint64_t length)
{
    while (runs->count && vec_last(runs)->index >= length)
        runs->count--;
    if (runs_length(runs) > length)
        vec_last(runs)->count = length - vec_last(runs)->index;
}

static int index_against_run(const void *key, const void *item)
{
    const struct run *run = item;
    uint64_t index = *(const uint64_t *)key;
    return index < run->index ? -1 : index >= run->index + run->count;
}

bool content_read_sectors(const struct content *content, uint64_t first, size_t count,
                          uint8_t *data, enum health *health, struct error *err)
{
    const run_list *runs = &content->runs;
    for (size_t step; count;
         first += step, count -= step, data += step * SECTOR_SIZE, health += step) {
        const struct run *run =
            runs->count ? bsearch(&first, runs->items, runs->count, sizeof *run, index_against_run)
                        : NULL;
        step = run ? MIN(count, run->index + run->count - first) : count;
        uint64_t sector =
            run && run->sector != NO_SECTOR ? run->sector + (first - run->index) : NO_SECTOR;
        if (!disk_read(content->disk, sector, step, data, health, err))
            return false;
    }
    return true;
}

bool content_read(const struct content *content, uint64_t offset, size_t size, uint8_t *data,
                  enum health *worst, struct error *err)
{
    enum { STEP = 33 };
    for (size_t step; size; offset += step, size -= step, data += step) {
        uint8_t sectors[STEP * SECTOR_SIZE];
        enum health health[STEP];
        size_t skip = offset % SECTOR_SIZE;
        step = MIN(size, sizeof sectors - skip);
        size_t count = divide_up(skip + step, SECTOR_SIZE);
        if (!content_read_sectors(content, offset / SECTOR_SIZE, count, sectors, health, err))
            return false;
        memcpy(data, sectors + skip, step);
        if (worst)
            *worst = MAX(*worst, worst_health(health, count));
    }
    return true;
}

static bool read_for_media(const void *content, uint64_t offset, size_t size, uint8_t *data,
                           struct error *err)
{
    return content_read(content, offset, size, data, NULL, err);
}

struct media_source content_source(const struct content *content)
{
    return (struct media_source){read_for_media, content, content->size};
}

bool node_measure(const struct fat_volume *volume, const struct fat_node *node,
                  struct measurement *measurement, struct error *err)
{
    AUTO(content_free) struct content content = {.disk = volume->disk, .size = node->entry.size};
    return runs_append_chain(&content.runs, &node->chain, &volume->layout, err) &&
           media_measure(content_source(&content), measurement, err);
}
