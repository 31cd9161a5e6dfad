/* The route from a film's start to the end of its index. It passes from box to box, enters those
 * that lead to the tables, and checks each entry of a table, so that an index in pieces is found.
 */
#include "base/bounds.h"
#include "formats/bmff/box.h"
#include "formats/bmff/film.h"

/* The slots of a bearing. From FIRST_PARENT on they hold the ends of the boxes that it is in. */
enum { DEPTH, TABLE, ENTRIES_END, TABLE_END, LAST_VALUE, FIRST_PARENT };
enum { MOST_PARENTS = BEARING_SLOTS - FIRST_PARENT };

/* Noise passes for an unknown box of this size or less once in 13,000 times. */
#define LARGEST_UNKNOWN_BOX (16 * MIB)

/* Each entry of a table begins with a number of 32 bits, which is the one that is checked. */
struct table {
    const char *tag;
    uint8_t count_at; /* In its body. The entries follow the count. */
    uint8_t entry_size;
    bool ascends;
    uint32_t greatest;
};

static const struct table tables[] = {
    {.tag = "stts", .count_at = 4, .entry_size = 8, .greatest = 1 << 30},
    {.tag = "ctts", .count_at = 4, .entry_size = 8, .greatest = 1 << 24},
    {.tag = "stss", .count_at = 4, .entry_size = 4, .greatest = 1 << 24, .ascends = true},
    {.tag = "stsc", .count_at = 4, .entry_size = 12, .greatest = 1 << 24, .ascends = true},
    {.tag = "stsz", .count_at = 8, .entry_size = 4, .greatest = 1 << 26},
    {.tag = "stco", .count_at = 4, .entry_size = 4, .greatest = UINT32_MAX, .ascends = true},
    {.tag = "co64", .count_at = 4, .entry_size = 8, .greatest = 1 << 8, .ascends = true},
};

/* Goes on at OFFSET, where a box ends, and leaves the boxes that end there too. The route ends with
 * the index, which is the only box at the top that it enters. */
static void leave_box(struct bearing *bearing, uint64_t offset)
{
    uint64_t *slots = bearing->slots;
    bearing->next = offset;
    while (slots[DEPTH] && bearing->next + BOX_HEAD_SIZE > slots[FIRST_PARENT + slots[DEPTH] - 1]) {
        slots[DEPTH]--;
        bearing->next = slots[DEPTH] ? slots[FIRST_PARENT + slots[DEPTH]] : NO_WAYPOINT;
    }
}

/* False if BOX is no table with entries. One of sizes has none if all samples are alike. */
static bool enter_table(struct bearing *bearing, struct window *window, struct box box)
{
    size_t number = 0;
    while (number < COUNT_OF(tables) && !tag_is(box.tag, tables[number].tag))
        number++;
    if (number == COUNT_OF(tables))
        return false;

    const struct table *table = &tables[number];
    uint64_t count = box_number_at(window, box.body + table->count_at);
    uint64_t first = box.body + table->count_at + sizeof(uint32_t);
    if (!count || first + count * table->entry_size > box.end)
        return false;

    bearing->next = first;
    bearing->slots[TABLE] = number + 1;
    bearing->slots[ENTRIES_END] = first + count * table->entry_size;
    bearing->slots[TABLE_END] = box.end;
    bearing->slots[LAST_VALUE] = 0;
    return true;
}

static bool may_be_at_top(struct box box)
{
    if (tag_in(box.tag, STRINGS("mdat", "moov", "free", "skip", "uuid")))
        return true;
    return box.end - box.start <= LARGEST_UNKNOWN_BOX && !(box.start && tag_is(box.tag, "ftyp"));
}

static bool pass_box(struct bearing *bearing, struct window *window)
{
    uint64_t *slots = bearing->slots;
    uint64_t depth = slots[DEPTH];
    struct box box = box_at(window, bearing->next);
    if (!box.end || box.is_open)
        return false;
    if (depth ? box.end > slots[FIRST_PARENT + depth - 1] : !may_be_at_top(box))
        return false;

    bool leads_to_tables =
        depth ? tag_in(box.tag, STRINGS("trak", "mdia", "minf", "stbl")) : tag_is(box.tag, "moov");
    if (leads_to_tables && depth < MOST_PARENTS) {
        slots[FIRST_PARENT + depth] = box.end;
        slots[DEPTH]++;
        leave_box(bearing, box.body);
    } else if (!depth || !enter_table(bearing, window, box)) {
        leave_box(bearing, box.end);
    }
    return true;
}

/* An entry that reaches beyond END is passed over, since the file may break off within it. */
static enum fit pass_entry(struct bearing *bearing, struct window *window, uint64_t end)
{
    uint64_t *slots = bearing->slots;
    const struct table *table = &tables[slots[TABLE] - 1];
    bool is_whole = bearing->next + sizeof(uint32_t) <= end;
    if (is_whole) {
        uint32_t value = box_number_at(window, bearing->next);
        if (value > table->greatest || (table->ascends && value < slots[LAST_VALUE]))
            return FIT_REFUTED;
        slots[LAST_VALUE] = value;
    }

    bearing->next += table->entry_size;
    if (bearing->next == slots[ENTRIES_END]) {
        slots[TABLE] = 0;
        leave_box(bearing, slots[TABLE_END]);
    }
    return is_whole ? FIT_CHAINED : FIT_BLIND;
}

/* No cell is sure, since the films of one camera have much the same boxes. */
enum fit film_probe_outline(const struct chart *chart, struct bearing *bearing,
                            struct window *window, uint64_t end)
{
    enum fit best = FIT_BLIND;
    (void)chart;
    while (bearing->next < end) {
        enum fit fit = FIT_CHAINED;
        if (bearing->slots[TABLE])
            fit = pass_entry(bearing, window, end);
        else if (!pass_box(bearing, window))
            fit = FIT_REFUTED;

        if (fit == FIT_REFUTED)
            return FIT_REFUTED;
        best = MAX(best, fit);
    }
    return best;
}
