#include "fs/fat/chain.h"

/* The clusters before the first that repeats, given the loop's length. */
static uint32_t count_before_repeat(const struct fat_table *table, uint32_t first, uint32_t period)
{
    uint32_t behind = first;
    uint32_t ahead = first;
    uint32_t count = period;
    for (uint32_t i = 0; i < period; i++)
        ahead = fat_table_get(table, ahead);
    for (; behind != ahead; count++) {
        behind = fat_table_get(table, behind);
        ahead = fat_table_get(table, ahead);
    }
    return count;
}

/* Brent's method finds a loop with no memory, but may need three laps to notice. */
uint32_t fat_chain_measure(const struct fat_table *table, uint32_t first, uint32_t limit,
                           enum chain_fault *fault)
{
    uint32_t cluster = first;
    uint32_t count = 0;

    /* A loop shows when the walk comes back to the marker, which moves on after ever longer laps.
     */
    uint32_t marker = first;
    uint32_t lap = 0;
    uint32_t lap_limit = 1;
    *fault = CHAIN_BROKEN;
    while (fat_cluster_is_valid(table->layout, cluster) && count <= 3 * (uint64_t)limit) {
        cluster = fat_table_get(table, cluster);
        count++;
        lap++;
        if (cluster == marker) {
            count = count_before_repeat(table, first, lap);
            *fault = CHAIN_LOOP;
            break;
        }
        if (lap == lap_limit) {
            marker = cluster;
            lap = 0;
            lap_limit *= 2;
        }
    }

    if (count && cluster == CLUSTER_END)
        *fault = CHAIN_SOUND;
    if (count && cluster == CLUSTER_UNKNOWN)
        *fault = CHAIN_UNREADABLE;
    if (count > limit)
        *fault = CHAIN_OVERLONG;
    return MIN(count, limit);
}

void fat_chain_store(const run_list *chain, struct fat_table *table, uint32_t from)
{
    for (uint32_t index = from, length = chain_length(chain); index < length; index++)
        fat_table_set(table, chain_at(chain, index),
                      index + 1 < length ? chain_at(chain, index + 1) : CLUSTER_END);
}
