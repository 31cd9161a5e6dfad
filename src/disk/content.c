#include "disk/content.h"

#include "base/interrupt.h"

bool runs_append(run_list *runs, uint64_t start, uint64_t count, struct error *err)
{
    struct run *last = runs->count ? vec_last(runs) : NULL;
    if (last && start == (last->start == NO_SECTOR ? NO_SECTOR : last->start + last->count)) {
        last->count += count;
        return true;
    }
    return !count ||
           vec_push(runs, err,
                    (struct run){.index = runs_length(runs), .start = start, .count = count});
}

void runs_cut(run_list *runs, uint64_t length)
{
    while (runs->count && vec_last(runs)->index >= length)
        runs->count--;
    if (runs_length(runs) > length)
        vec_last(runs)->count = length - vec_last(runs)->index;
}

uint64_t runs_at(const run_list *runs, uint64_t index, uint64_t *left)
{
    const struct run *run =
        &runs->items[partition_point(i, runs->count, runs->items[i].index <= index) - 1];
    if (left)
        *left = run->count - (index - run->index);
    return run->start == NO_SECTOR ? NO_SECTOR : run->start + (index - run->index);
}

uint64_t content_locate(const struct content *content, uint64_t index, uint64_t *left)
{
    unsigned shift = content->step_shift;
    uint64_t step = index >> shift;
    uint64_t within = index - (step << shift);
    *left = 0;
    if (step >= runs_length(&content->runs))
        return NO_SECTOR;

    uint64_t start = runs_at(&content->runs, step, left);
    *left = (*left << shift) - within;
    return start == NO_SECTOR ? NO_SECTOR : content->origin + (start << shift) + within;
}

/* What the disk holds there is not the file's, so its damage does not matter either. A doubt about
 * the file as a whole is also one about where its written bytes end. */
static void blank_unwritten(const struct content *content, uint64_t first, size_t count,
                            uint8_t *data, enum health *health)
{
    uint64_t written = content->written - MIN(content->written, first * SECTOR_SIZE);
    size_t kept = (size_t)MIN(written, count * SECTOR_SIZE);
    memset(data + kept, 0, count * SECTOR_SIZE - kept);
    for (size_t i = (size_t)divide_up(kept, SECTOR_SIZE); i < count; i++)
        if (health[i] != HEALTH_CONTESTED)
            health[i] = HEALTH_GOOD;
}

bool content_read_sectors(const struct content *content, uint64_t first, size_t count,
                          uint8_t *data, enum health *health, struct error *err)
{
    for (size_t done = 0, step; done < count; done += step) {
        uint64_t left, sector = content_locate(content, first + done, &left);
        step = left ? MIN(left, count - done) : count - done;
        if (!disk_read(content->disk, sector, step, data + done * SECTOR_SIZE, health + done, err))
            return false;
        if (content->has_unwritten_end && left)
            blank_unwritten(content, first + done, step, data + done * SECTOR_SIZE, health + done);
    }
    return true;
}

/* Whole sectors go straight to the caller, and only ragged ends through a buffer. */
bool content_read(const struct content *content, uint64_t offset, size_t size, uint8_t *data,
                  enum health *worst, struct error *err)
{
    for (size_t step; size; offset += step, size -= step, data += step) {
        uint8_t buffer[8 * SECTOR_SIZE];
        enum health health[BATCH_SECTORS];
        size_t skip = offset % SECTOR_SIZE;
        bool direct = !skip && size >= sizeof buffer;
        step =
            direct ? MIN(size - size % SECTOR_SIZE, BATCH_BYTES) : MIN(size, sizeof buffer - skip);
        size_t count = divide_up(skip + step, SECTOR_SIZE);

        if (!content_read_sectors(content, offset / SECTOR_SIZE, count, direct ? data : buffer,
                                  health, err))
            return false;
        if (!direct)
            memcpy(data, buffer + skip, step);
        if (worst)
            *worst = MAX(*worst, worst_health(health, count));
    }
    return true;
}

bool content_stream(const struct content *content, struct batch *batch, byte_sink *sink,
                    void *context, struct health_summary *summary, struct error *err)
{
    for (uint64_t offset = 0; offset < content->size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, content->size - offset);
        size_t count = divide_up(size, SECTOR_SIZE);
        if (offset && !not_interrupted(err))
            return false;
        if (!content_read_sectors(content, offset / SECTOR_SIZE, count, batch->data, batch->health,
                                  err) ||
            !summary_add(summary, offset, content->size, batch->health, count, err))
            return false;
        if (sink &&
            !sink(context, offset, batch->data, size, worst_health(batch->health, count), err))
            return false;
    }
    return true;
}
