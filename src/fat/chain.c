#include "fat/chain.h"

bool chain_append(extent_list *chain, uint32_t cluster, struct error *err)
{
    if (chain->count && chain_last(chain) + 1 == cluster) {
        vec_last(chain)->count++;
        return true;
    }
    return vec_push(chain, err, (struct extent){chain_length(chain), cluster, 1});
}

void chain_cut(extent_list *chain, uint32_t length)
{
    while (chain->count && vec_last(chain)->index >= length)
        chain->count--;
    if (chain_length(chain) > length)
        vec_last(chain)->count = length - vec_last(chain)->index;
}

uint32_t chain_at(const extent_list *chain, uint32_t index, uint32_t *run)
{
    const struct extent *extent =
        &chain->items[partition_point(i, chain->count, chain->items[i].index <= index) - 1];
    if (run)
        *run = extent->count - (index - extent->index);
    return extent->cluster + (index - extent->index);
}

uint64_t chain_sector(const extent_list *chain, const struct fat_layout *layout, uint64_t index,
                      uint64_t *run)
{
    uint32_t clusters, within = (uint32_t)(index % layout->cluster_sectors);
    uint32_t cluster = chain_at(chain, (uint32_t)(index / layout->cluster_sectors), &clusters);
    *run = (uint64_t)clusters * layout->cluster_sectors - within;
    return cluster_sector(layout, cluster) + within;
}

const char *chain_fault_text(enum chain_fault fault)
{
    static const char *const texts[] = {
        [CHAIN_SOUND] = "is sound",
        [CHAIN_OVERLONG] = "goes on beyond the end",
        [CHAIN_SHORT] = "ends too early",
        [CHAIN_BROKEN] = "leads to a free or impossible cluster",
        [CHAIN_UNREADABLE] = "runs through an unreadable part of the FAT",
        [CHAIN_LOOP] = "runs in a loop",
        [CHAIN_CROSSED] = "is cross-linked with another",
    };
    return texts[fault];
}

/* The clusters before the first that repeats, given the loop's length. */
static uint32_t count_before_repeat(const struct fat_table *table, uint32_t first, uint32_t period)
{
    uint32_t behind = first, ahead = first, count = period;
    for (uint32_t i = 0; i < period; i++)
        ahead = table_get(table, ahead);
    for (; behind != ahead; count++) {
        behind = table_get(table, behind);
        ahead = table_get(table, ahead);
    }
    return count;
}

/* Brent's method finds a loop with no memory, but may need three laps to notice. */
uint32_t chain_measure(const struct fat_table *table, uint32_t first, uint32_t limit,
                       enum chain_fault *fault)
{
    uint32_t cluster = first, marker = first, count = 0, lap = 0, lap_limit = 1;
    *fault = CHAIN_BROKEN;
    while (cluster_is_valid(table->layout, cluster) && count <= 3 * (uint64_t)limit) {
        cluster = table_get(table, cluster);
        count++, lap++;
        if (cluster == marker) {
            count = count_before_repeat(table, first, lap);
            *fault = CHAIN_LOOP;
            break;
        }
        if (lap == lap_limit)
            marker = cluster, lap = 0, lap_limit *= 2;
    }
    if (count && cluster == CLUSTER_END)
        *fault = CHAIN_SOUND;
    if (count && cluster == CLUSTER_UNKNOWN)
        *fault = CHAIN_UNREADABLE;
    if (count > limit)
        *fault = CHAIN_OVERLONG;
    return MIN(count, limit);
}

void chain_store(const extent_list *chain, struct fat_table *table, uint32_t from)
{
    for (uint32_t index = from, length = chain_length(chain); index < length; index++)
        table_set(table, chain_at(chain, index, NULL),
                  index + 1 < length ? chain_at(chain, index + 1, NULL) : CLUSTER_END);
}
