#include "fs/fat/copies.h"

#include "fs/fat/leftovers.h"

/* Ways to follow a chain. The first two turn to the other copy where their own has no link. The
 * last is what other systems do, and counts where a sector was taken for garbage. */
enum way { WAY_FIRST, WAY_SECOND, WAY_FIRST_AS_STORED };

/* How a chain suits its entry. */
enum fit { FIT_NONE, FIT_OVERLONG, FIT_EXACT };

struct walk {
    enum fit fit;
    bool collides; /* with another chain or another entry's start */
    uint32_t length, last;
};

static bool is_readable(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    const enum health *health = table->copies->stored[copy].health;
    unsigned bits = table->layout->bits;
    return !health_is_lost(
        MAX(health[link_first_sector(bits, cluster)], health[link_last_sector(bits, cluster)]));
}

static bool is_usable(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    const uint64_t *garbage = table->copies->stored[copy].garbage;
    unsigned bits = table->layout->bits;
    return is_readable(table, copy, cluster) &&
           !bitmap_get(garbage, link_first_sector(bits, cluster)) &&
           !bitmap_get(garbage, link_last_sector(bits, cluster));
}

bool copies_have_mark(const struct fat_table *table, uint32_t cluster)
{
    return is_usable(table, FAT_SECOND_COPY, cluster) &&
           copies_value(table, FAT_SECOND_COPY, cluster) == CLUSTER_PENDING;
}

static size_t copy_of_way(enum way way)
{
    return way == WAY_SECOND ? FAT_SECOND_COPY : FAT_FIRST_COPY;
}

/* CLUSTER_FREE if the copy has no link there that could be used. */
static uint32_t link_in(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    uint32_t value = copies_value(table, copy, cluster);
    bool counts = is_usable(table, copy, cluster) && fat_is_link(table->layout, cluster, value);
    return counts ? value : CLUSTER_FREE;
}

static uint32_t follow(const struct fat_table *table, enum way way, uint32_t cluster)
{
    if (way == WAY_FIRST_AS_STORED)
        return is_readable(table, FAT_FIRST_COPY, cluster)
                   ? copies_value(table, FAT_FIRST_COPY, cluster)
                   : CLUSTER_FREE;

    uint32_t own = link_in(table, copy_of_way(way), cluster);
    if (own != CLUSTER_FREE)
        return own;
    return link_in(table, way == WAY_SECOND ? FAT_FIRST_COPY : FAT_SECOND_COPY, cluster);
}

/* Whether a link may be what remains when a crash lets only one of a FAT12 entry's two sectors
 * change from an end mark. The other copy is then whole. */
static bool is_half_written(const struct fat_table *table, enum way way, uint32_t cluster,
                            uint32_t value)
{
    uint32_t first_part = cluster % 2 ? 0x00F : 0x0FF;
    if (!link_is_split(table->layout->bits, cluster) || value == CLUSTER_END ||
        value == follow(table, way == WAY_SECOND ? WAY_FIRST : WAY_SECOND, cluster))
        return false;
    return (value & first_part) == first_part || (value | first_part) == 0xFFF;
}

static struct walk walk_chain(struct fat_table *table, enum way way, uint32_t start,
                              uint32_t wanted, bool is_folder)
{
    struct fat_copies *copies = table->copies;
    const uint64_t *joined = copies->stored[copy_of_way(way)].joined;
    struct walk walk = {.length = 1, .last = start};
    uint32_t next = follow(table, way, start);

    for (; walk.length < wanted && fat_cluster_is_valid(table->layout, next) && copies->steps_left;
         walk.length++) {
        walk.collides |= bitmap_get(joined, next) || bitmap_get(copies->starts, next) ||
                         is_half_written(table, way, walk.last, next);
        copies->steps_left--;
        walk.last = next;
        next = follow(table, way, next);
    }

    if (next == CLUSTER_END && (is_folder || walk.length == wanted))
        walk.fit = FIT_EXACT;
    else if (!is_folder && walk.length == wanted)
        walk.fit = FIT_OVERLONG;
    return walk;
}

/* Whether the two copies lead to different clusters within the first LENGTH. */
static bool paths_part(const struct fat_table *table, uint32_t start, uint32_t length)
{
    for (uint32_t cluster = start; length > 1; length--) {
        uint32_t next = follow(table, WAY_FIRST, cluster);
        if (next != follow(table, WAY_SECOND, cluster))
            return true;
        cluster = next;
    }
    return false;
}

/* Of two chains that fit equally well, one that runs into nothing else is better. */
static bool is_better(struct walk a, struct walk b)
{
    if (a.fit != b.fit)
        return a.fit == FIT_EXACT || b.fit == FIT_NONE;
    return a.fit != FIT_NONE && !a.collides && b.collides;
}

/* An erased sector reads as end marks. */
static bool touches_erased_sector(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    const uint8_t *bytes = table->copies->stored[copy].bytes;
    size_t first = link_first_sector(table->layout->bits, cluster);
    size_t last = link_last_sector(table->layout->bits, cluster);
    return is_filled(bytes + first * SECTOR_SIZE, SECTOR_SIZE, 0xFF) ||
           is_filled(bytes + last * SECTOR_SIZE, SECTOR_SIZE, 0xFF);
}

/* Notes what a chain's link says of the two copies. A crash of ours can leave them apart at a
 * pending entry, a split one, or the end of a chain, and that says nothing against either. */
static void weigh_copies(struct fat_table *table, uint32_t cluster, uint32_t value, bool is_last,
                         bool is_clear)
{
    struct fat_copies *copies = table->copies;
    unsigned bits = table->layout->bits;
    bool first_has_it = copies_value(table, FAT_FIRST_COPY, cluster) == value;
    bool is_marked = copies_have_mark(table, cluster);
    if (first_has_it || !is_marked)
        bitmap_put(first_has_it ? copies->upheld : copies->overruled,
                   link_first_sector(bits, cluster), true);

    if (is_marked || link_is_split(bits, cluster))
        return;
    for (size_t copy = 0; copy < 2; copy++) {
        uint32_t stored = copies_value(table, copy, cluster);
        bool is_growing = fat_is_link(table->layout, cluster, stored) &&
                          (is_last || stored == CLUSTER_END) &&
                          (is_last || copies_have_mark(table, value) ||
                           copies_value(table, copy, value) == CLUSTER_END);
        if (stored == value || is_growing || !is_usable(table, copy, cluster))
            continue;
        copies->disagree = true;
        copies->stored[copy].refuted |= is_clear;
    }
}

/* Puts a walk's links in the table, and notes what they say of the copies. */
static bool adopt(struct fat_table *table, enum way way, uint32_t start, struct walk walk,
                  bool is_clear, struct error *err)
{
    for (uint32_t cluster = start, index = 0; index < walk.length; index++) {
        uint32_t value = follow(table, way, cluster);
        bool is_last = index + 1 == walk.length;
        if (value != fat_table_decode(table->bytes, table->layout->bits, cluster) &&
            value != CLUSTER_FREE)
            fat_table_encode(table->bytes, table->layout->bits, cluster, value);
        weigh_copies(table, cluster, value, is_last, is_clear);
        cluster = value;
    }
    return walk.fit != FIT_OVERLONG || vec_push(&table->copies->overruns, err, walk.last);
}

bool copies_choose_chain(struct fat_table *table, uint32_t start, uint32_t wanted, bool is_folder,
                         enum chain_choice *choice, struct error *err)
{
    *choice = CHOICE_CLEAR;
    if (!table->copies || !wanted || !fat_cluster_is_valid(table->layout, start))
        return true;

    struct walk first = walk_chain(table, WAY_FIRST, start, wanted, is_folder);
    struct walk second = walk_chain(table, WAY_SECOND, start, wanted, is_folder);
    struct walk as_stored = walk_chain(table, WAY_FIRST_AS_STORED, start, wanted, is_folder);
    bool part = paths_part(table, start, MIN(first.length, second.length));
    bool first_fits = first.fit != FIT_NONE;

    /* The first copy stands unless the second is better and has other clusters. An erased sector
     * ends a chain early, and a folder has no size to give that away. */
    bool same_clusters = !part && first.length == second.length;
    bool second_is_better = is_better(second, first) && !(same_clusters && first_fits);
    bool first_is_cut = is_folder && second.fit != FIT_NONE && !part &&
                        touches_erased_sector(table, FAT_FIRST_COPY, first.last);
    enum way way = second_is_better || first_is_cut ? WAY_SECOND : WAY_FIRST;
    struct walk walk = way == WAY_SECOND ? second : first;

    if (part && first_fits && way == WAY_SECOND)
        *choice = CHOICE_DOUBTFUL;
    if (part && first_fits && way == WAY_FIRST && !is_better(first, second))
        *choice = CHOICE_TIED;

    /* A sector that was taken for garbage is not, if it alone makes the chain fit. */
    if (as_stored.fit == FIT_EXACT && walk.fit != FIT_EXACT) {
        way = WAY_FIRST_AS_STORED;
        walk = as_stored;
        *choice = CHOICE_CLEAR;
    }

    if (walk.fit != FIT_NONE)
        return adopt(table, way, start, walk, *choice == CHOICE_CLEAR, err);
    table->copies->disagree = true;
    return true;
}

/* Unless the second copy is out of date, what either allocates may hold a lost file. */
static void settle_unowned(struct fat_table *table, uint32_t cluster)
{
    const struct fat_copies *copies = table->copies;
    unsigned bits = table->layout->bits;
    uint32_t sector = link_first_sector(bits, cluster);
    uint32_t second = copies_value(table, FAT_SECOND_COPY, cluster);
    uint32_t value = fat_table_decode(table->bytes, bits, cluster);

    bool first_is_wrong =
        bitmap_get(copies->overruled, sector) && !bitmap_get(copies->upheld, sector);
    bool is_erased = touches_erased_sector(table, FAT_SECOND_COPY, cluster);
    bool adds_link = value == CLUSTER_FREE && fat_is_link(table->layout, cluster, second) &&
                     !is_erased && !copies_break_ties(copies);

    if (value == CLUSTER_PENDING)
        fat_table_encode(table->bytes, bits, cluster, CLUSTER_FREE);
    else if (is_usable(table, FAT_SECOND_COPY, cluster) && second != CLUSTER_PENDING &&
             (first_is_wrong || adds_link))
        fat_table_encode(table->bytes, bits, cluster, second);
}

static bool note_borrowed_links(struct fat_table *table, const uint32_t *owners, struct error *err)
{
    uint32_t end = fat_cluster_end(table->layout);
    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++) {
        if (!owners[cluster] ||
            copies_value(table, FAT_FIRST_COPY, cluster) == fat_table_get(table, cluster))
            continue;
        if (!table->borrowed)
            table->borrowed = allocate(bitmap_words(end), sizeof *table->borrowed, err);
        if (!table->borrowed)
            return false;
        bitmap_put(table->borrowed, cluster, true);
    }
    return true;
}

bool copies_finish(struct fat_table *table, const uint32_t *owners, struct error *err)
{
    if (!table->copies)
        return true;

    table->free_count = 0;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < fat_cluster_end(table->layout); cluster++) {
        if (!owners[cluster])
            settle_unowned(table, cluster);
        if (fat_table_get(table, cluster) == CLUSTER_FREE)
            table->free_count++;
    }

    bool done = note_borrowed_links(table, owners, err) && leftovers_find(table, owners, err);
    copies_close(&table->copies);
    return done;
}

void copies_close(struct fat_copies **copies)
{
    if (!*copies)
        return;
    for (struct fat_copy *copy = (*copies)->stored; copy < (*copies)->stored + 2; copy++) {
        free(copy->bytes);
        free(copy->health);
        free(copy->garbage);
        free(copy->joined);
    }
    free((*copies)->starts);
    free((*copies)->overruled);
    free((*copies)->upheld);
    free((*copies)->overruns.items);
    free(*copies);
    *copies = NULL;
}
