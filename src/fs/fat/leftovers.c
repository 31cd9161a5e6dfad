#include "fs/fat/leftovers.h"

#include "fs/fat/copies.h"

struct claim {
    struct fat_table *table;
    const uint32_t *owners;
    uint64_t *ours; /* clusters in no file that ssmfs left */
};

static bool is_ours(const struct claim *claim, uint32_t cluster)
{
    return fat_cluster_is_valid(claim->table->layout, cluster) && bitmap_get(claim->ours, cluster);
}

/* Whether CLUSTER is allocated, in no file, and not ours. */
static bool is_foreign(const struct claim *claim, uint32_t cluster)
{
    if (!fat_cluster_is_valid(claim->table->layout, cluster) || claim->owners[cluster])
        return false;
    uint32_t value = fat_table_get(claim->table, cluster);
    return value != CLUSTER_FREE && value != CLUSTER_BAD && !is_ours(claim, cluster);
}

static bool is_marked_and_unowned(const struct claim *claim, uint32_t cluster)
{
    return !claim->owners[cluster] && copies_have_mark(claim->table, cluster);
}

/* We take or free all the marked clusters of a sector in one write. If some are free and some are
 * not, someone else has taken those. An entry that lies across two sectors can be in any state. */
static bool claim_marked(struct claim *claim, struct error *err)
{
    const struct fat_table *table = claim->table;
    unsigned bits = table->layout->bits;
    AUTO_FREE uint64_t *has_free = allocate(bitmap_words(table->sectors), sizeof *has_free, err);
    if (!has_free)
        return false;

    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(table->layout); cluster++)
        if (is_marked_and_unowned(claim, cluster) && !link_is_split(bits, cluster) &&
            fat_table_get(table, cluster) == CLUSTER_FREE)
            bitmap_put(has_free, link_first_sector(bits, cluster), true);

    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(table->layout); cluster++) {
        if (!is_marked_and_unowned(claim, cluster))
            continue;
        uint32_t value = fat_table_get(table, cluster);
        bool is_taken_by_other =
            value == CLUSTER_BAD ||
            (value != CLUSTER_FREE && bitmap_get(has_free, link_first_sector(bits, cluster)));
        bitmap_put(claim->ours, cluster, !is_taken_by_other || link_is_split(bits, cluster));
    }
    return true;
}

static bool is_signed(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    return fat_table_is_signed(table->copies->stored[copy].bytes, table->layout->bits, cluster);
}

/* Any system may choose our signature as its usual end of a chain. We write it only to the first
 * copy, so in the second it shows that such a system has had the card. So does the entry before the
 * first cluster's, in which a formatter stores the end that it uses. */
static bool is_signature_shared(const struct fat_table *table)
{
    for (uint32_t cluster = FIRST_CLUSTER - 1; cluster < fat_cluster_end(table->layout); cluster++)
        if (is_signed(table, FAT_SECOND_COPY, cluster))
            return true;
    return false;
}

/* The second copy has a signed run as free or marked, for it gets the links only after the entry.
 */
static bool may_be_in_signed_run(const struct claim *claim, uint32_t cluster)
{
    if (cluster < FIRST_CLUSTER || claim->owners[cluster])
        return false;
    uint32_t second = copies_value(claim->table, FAT_SECOND_COPY, cluster);
    return second == CLUSTER_FREE || second == CLUSTER_PENDING;
}

static void claim_signed_run(struct claim *claim, uint32_t last)
{
    for (uint32_t cluster = last; may_be_in_signed_run(claim, cluster); cluster--) {
        if (cluster != last && fat_table_get(claim->table, cluster) != cluster + 1)
            break;
        bitmap_put(claim->ours, cluster, true);
    }
}

/* Gives up the chain from CLUSTER on, as far as it was taken for ours. */
static void disclaim_from(struct claim *claim, uint32_t cluster)
{
    while (is_ours(claim, cluster)) {
        bitmap_put(claim->ours, cluster, false);
        cluster = fat_table_get(claim->table, cluster);
    }
}

/* Gives up whatever a foreign cluster leads to, and whatever leads to one. */
static bool disclaim_mixed_chains(struct claim *claim, struct error *err)
{
    const struct fat_table *table = claim->table;
    uint32_t end = fat_cluster_end(table->layout);
    AUTO_FREE uint64_t *walked = allocate(bitmap_words(end), sizeof *walked, err);
    if (!walked)
        return false;

    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++)
        if (is_foreign(claim, cluster))
            disclaim_from(claim, fat_table_get(table, cluster));

    for (uint32_t start = FIRST_CLUSTER; start < end; start++) {
        uint32_t cluster = start;
        while (is_ours(claim, cluster) && !bitmap_get(walked, cluster)) {
            bitmap_put(walked, cluster, true);
            cluster = fat_table_get(table, cluster);
        }
        if (is_foreign(claim, cluster))
            disclaim_from(claim, start);
    }
    return true;
}

static bool links_to_mark(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    uint32_t next = copies_value(table, copy, cluster);
    return fat_cluster_is_valid(table->layout, next) && copies_have_mark(table, next);
}

/* Whether we left the copies apart at a cluster that stays as it is. Writing its value to both
 * takes nothing from anyone. */
static bool needs_rewriting(const struct claim *claim, uint32_t cluster)
{
    const struct fat_table *table = claim->table;
    if (copies_have_mark(table, cluster))
        return true;
    if (!claim->owners[cluster])
        return false;
    if (is_signed(table, FAT_FIRST_COPY, cluster) && !is_signed(table, FAT_SECOND_COPY, cluster))
        return true;
    if (copies_value(table, FAT_FIRST_COPY, cluster) ==
        copies_value(table, FAT_SECOND_COPY, cluster))
        return false;

    bool is_half_marked = link_is_split(table->layout->bits, cluster) && !table->copies->disagree;
    bool was_growing = links_to_mark(table, FAT_FIRST_COPY, cluster) ||
                       links_to_mark(table, FAT_SECOND_COPY, cluster);
    return is_half_marked || was_growing;
}

/* Whether what follows a file's last cluster is ours, or is only half of a link that we wrote. */
static bool has_our_tail(const struct claim *claim, uint32_t last)
{
    const struct fat_table *table = claim->table;
    uint32_t next = fat_table_get(table, last);
    if (is_ours(claim, next))
        return true;
    return copies_have_mark(table, last) && link_is_split(table->layout->bits, last) &&
           !is_foreign(claim, next);
}

static bool list_leftovers(const struct claim *claim, struct error *err)
{
    struct fat_table *table = claim->table;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(table->layout); cluster++) {
        struct table_entry entry = {.cluster = cluster, .value = fat_table_get(table, cluster)};
        if (is_ours(claim, cluster))
            entry.value = CLUSTER_FREE;
        else if (!needs_rewriting(claim, cluster))
            continue;
        if (!vec_push(&table->leftovers, err, entry))
            return false;
    }

    vec_each (last, &table->copies->overruns) {
        struct table_entry entry = {.cluster = *last, .value = CLUSTER_END};
        if (has_our_tail(claim, *last) && !vec_push(&table->leftovers, err, entry))
            return false;
    }
    return true;
}

bool leftovers_find(struct fat_table *table, const uint32_t *owners, struct error *err)
{
    uint32_t end = fat_cluster_end(table->layout);
    AUTO_FREE uint64_t *ours = allocate(bitmap_words(end), sizeof *ours, err);
    struct claim claim = {.table = table, .owners = owners, .ours = ours};
    if (!ours || !claim_marked(&claim, err))
        return false;

    bool is_signature_proof = !is_signature_shared(table);
    for (uint32_t cluster = FIRST_CLUSTER; is_signature_proof && cluster < end; cluster++)
        if (is_signed(table, FAT_FIRST_COPY, cluster))
            claim_signed_run(&claim, cluster);
    return disclaim_mixed_chains(&claim, err) && list_leftovers(&claim, err);
}
