#include "fs/fat/copies.h"

#include "fs/fat/leftovers.h"

/* Ways to follow a chain. The first two turn to the other copy where their own has no link. The
 * last is what other systems do, and counts where a sector was taken for garbage. */
enum way { FIRST_COPY, SECOND_COPY, FIRST_AS_STORED };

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
        MAX(health[entry_first_sector(bits, cluster)], health[entry_last_sector(bits, cluster)]));
}

static bool is_usable(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    const uint64_t *garbage = table->copies->stored[copy].garbage;
    unsigned bits = table->layout->bits;
    return is_readable(table, copy, cluster) &&
           !bitmap_get(garbage, entry_first_sector(bits, cluster)) &&
           !bitmap_get(garbage, entry_last_sector(bits, cluster));
}

bool copies_have_mark(const struct fat_table *table, uint32_t cluster)
{
    return is_usable(table, 1, cluster) && stored_value(table, 1, cluster) == CLUSTER_PENDING;
}

static uint32_t follow(const struct fat_table *table, enum way way, uint32_t cluster)
{
    if (way == FIRST_AS_STORED)
        return is_readable(table, 0, cluster) ? stored_value(table, 0, cluster) : CLUSTER_FREE;
    for (size_t turn = 0; turn < 2; turn++) {
        size_t copy = way ^ turn;
        uint32_t value = stored_value(table, copy, cluster);
        if (is_usable(table, copy, cluster) && is_link(table->layout, cluster, value))
            return value;
    }
    return CLUSTER_FREE;
}

/* Whether a link may be what remains when a crash lets only one of a FAT12 entry's two sectors
 * change from an end mark. The other copy is then whole. */
static bool is_half_written(const struct fat_table *table, enum way way, uint32_t cluster,
                            uint32_t value)
{
    uint32_t first_part = cluster % 2 ? 0x00F : 0x0FF;
    if (!entry_is_split(table->layout->bits, cluster) || value == CLUSTER_END ||
        value == follow(table, way == SECOND_COPY ? FIRST_COPY : SECOND_COPY, cluster))
        return false;
    return (value & first_part) == first_part || (value | first_part) == 0xFFF;
}

static struct walk walk_chain(struct fat_table *table, enum way way, uint32_t start,
                              uint32_t wanted, bool is_folder)
{
    struct fat_copies *copies = table->copies;
    const uint64_t *joined = copies->stored[way == SECOND_COPY].joined;
    struct walk walk = {.length = 1, .last = start};
    uint32_t next = follow(table, way, start);
    for (; walk.length < wanted && cluster_is_valid(table->layout, next) && copies->steps_left;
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

static bool paths_part(const struct fat_table *table, uint32_t start, uint32_t length)
{
    for (uint32_t cluster = start; length > 1; length--) {
        uint32_t next = follow(table, FIRST_COPY, cluster);
        if (next != follow(table, SECOND_COPY, cluster))
            return true;
        cluster = next;
    }
    return false;
}

static bool is_better(struct walk a, struct walk b)
{
    return a.fit != b.fit ? a.fit > b.fit : a.fit && !a.collides && b.collides;
}

/* An erased sector reads as end marks. */
static bool touches_erased_sector(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    const uint8_t *bytes = table->copies->stored[copy].bytes;
    size_t first = entry_first_sector(table->layout->bits, cluster),
           last = entry_last_sector(table->layout->bits, cluster);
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
    bool first_has_it = stored_value(table, 0, cluster) == value;
    bool is_marked = copies_have_mark(table, cluster);
    if (first_has_it || !is_marked)
        bitmap_put(first_has_it ? copies->upheld : copies->overruled,
                   entry_first_sector(bits, cluster), true);
    if (is_marked || entry_is_split(bits, cluster))
        return;
    for (size_t copy = 0; copy < 2; copy++) {
        uint32_t stored = stored_value(table, copy, cluster);
        bool is_growing = is_link(table->layout, cluster, stored) &&
                          (is_last || stored == CLUSTER_END) &&
                          (is_last || copies_have_mark(table, value) ||
                           stored_value(table, copy, value) == CLUSTER_END);
        if (stored == value || is_growing || !is_usable(table, copy, cluster))
            continue;
        copies->disagree = true;
        copies->stored[copy].refuted |= is_clear;
    }
}

static bool adopt(struct fat_table *table, enum way way, uint32_t start, struct walk walk,
                  bool is_clear, struct error *err)
{
    for (uint32_t cluster = start, index = 0; index < walk.length; index++) {
        uint32_t value = follow(table, way, cluster);
        bool is_last = index + 1 == walk.length;
        if (value != table_decode(table->bytes, table->layout->bits, cluster) &&
            value != CLUSTER_FREE)
            table_encode(table->bytes, table->layout->bits, cluster, value);
        weigh_copies(table, cluster, value, is_last, is_clear);
        cluster = value;
    }
    return walk.fit != FIT_OVERLONG || vec_push(&table->copies->overruns, err, walk.last);
}

bool copies_choose_chain(struct fat_table *table, uint32_t start, uint32_t wanted, bool is_folder,
                         enum chain_choice *choice, struct error *err)
{
    *choice = CHOICE_CLEAR;
    if (!table->copies || !wanted || !cluster_is_valid(table->layout, start))
        return true;
    struct walk walks[3];
    for (enum way way = FIRST_COPY; way <= FIRST_AS_STORED; way++)
        walks[way] = walk_chain(table, way, start, wanted, is_folder);
    struct walk first = walks[FIRST_COPY], second = walks[SECOND_COPY];
    bool part = paths_part(table, start, MIN(first.length, second.length));
    bool same_clusters = !part && first.length == second.length;
    enum way way = FIRST_COPY;
    if (is_better(second, first) && !(same_clusters && first.fit))
        way = SECOND_COPY;
    /* A folder has no size to give that away. */
    if (is_folder && second.fit && !part && touches_erased_sector(table, 0, first.last))
        way = SECOND_COPY;
    if (part && way == SECOND_COPY && first.fit)
        *choice = CHOICE_DOUBTFUL;
    if (part && way == FIRST_COPY && first.fit && !is_better(first, second))
        *choice = CHOICE_TIED;
    if (walks[FIRST_AS_STORED].fit == FIT_EXACT && walks[way].fit != FIT_EXACT) {
        way = FIRST_AS_STORED;
        *choice = CHOICE_CLEAR;
    }
    table->copies->disagree |= !walks[way].fit;
    return !walks[way].fit || adopt(table, way, start, walks[way], *choice == CHOICE_CLEAR, err);
}

/* Unless the second copy is out of date, what either allocates may hold a lost file. */
static void settle_unowned(struct fat_table *table, uint32_t cluster)
{
    const struct fat_copies *copies = table->copies;
    unsigned bits = table->layout->bits;
    uint32_t sector = entry_first_sector(bits, cluster), second = stored_value(table, 1, cluster);
    uint32_t value = table_decode(table->bytes, bits, cluster);
    bool first_is_wrong =
        bitmap_get(copies->overruled, sector) && !bitmap_get(copies->upheld, sector);
    bool is_erased = touches_erased_sector(table, 1, cluster);
    bool adds_link = value == CLUSTER_FREE && is_link(table->layout, cluster, second) &&
                     !is_erased && !copies_break_ties(copies);
    if (value == CLUSTER_PENDING)
        table_encode(table->bytes, bits, cluster, CLUSTER_FREE);
    else if (is_usable(table, 1, cluster) && second != CLUSTER_PENDING &&
             (first_is_wrong || adds_link))
        table_encode(table->bytes, bits, cluster, second);
}

static bool note_borrowed_links(struct fat_table *table, const uint32_t *owners, struct error *err)
{
    uint32_t end = cluster_end(table->layout);
    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++) {
        if (!owners[cluster] || stored_value(table, 0, cluster) == table_get(table, cluster))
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
    for (uint32_t cluster = FIRST_CLUSTER; cluster < cluster_end(table->layout); cluster++) {
        if (!owners[cluster])
            settle_unowned(table, cluster);
        table->free_count += table_get(table, cluster) == CLUSTER_FREE;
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
