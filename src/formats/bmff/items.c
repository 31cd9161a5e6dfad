#include "formats/bmff/items.h"

/* The body of many a box begins with a byte for its version and three for flags. */
enum { VERSION_SIZE = 1, FLAGS_SIZE = 3 };

/* A table with more is taken to be broken. */
enum { MOST_ITEMS = 1 << 17, MOST_EXTENTS = 1 << 18, MOST_PROPERTIES = 4096 };

/* What an item's offsets count from. */
enum construction { FROM_FILE, FROM_ITEM_DATA };

/* Where the configuration of each codec gives the size of a NAL unit's length, less one. */
enum { HEVC_LENGTH_SIZE = 21, AVC_LENGTH_SIZE = 4, LENGTH_SIZE_MASK = 3, USUAL_LENGTH_SIZE = 4 };

/* No file is as large. Greater numbers are cut down to this, so that no sum overflows. */
#define LARGEST_NUMBER (UINT64_C(1) << 48)

/* Reads the fields of a box one after another. */
struct fields {
    struct window *window;
    uint64_t at, end;
    bool is_broken; /* A field lay beyond the end. */
};

static struct fields fields_of(struct window *window, struct box box)
{
    return (struct fields){.window = window, .at = box.body, .end = box.end};
}

/* The next field, which is a number of SIZE bytes. One of no bytes is 0. */
static uint64_t take(struct fields *fields, size_t size)
{
    const uint8_t *bytes = window_peek(fields->window, fields->at, size);
    if (!bytes || fields->at + size > fields->end) {
        fields->is_broken = true;
        return 0;
    }

    uint64_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = MIN(number << 8 | bytes[i], LARGEST_NUMBER);
    fields->at += size;
    return number;
}

static unsigned take_version(struct fields *fields)
{
    unsigned version = (unsigned)take(fields, VERSION_SIZE);
    take(fields, FLAGS_SIZE);
    return version;
}

/* The table of locations, whose head says how many bytes each kind of field has. */
struct locations {
    struct fields fields;
    unsigned version;
    size_t id_size, offset_size, length_size, base_size, index_size;
    uint64_t item_data; /* Where the body of "idat" begins. */
    uint64_t extents_read;
};

static void read_field_sizes(struct locations *table)
{
    table->version = take_version(&table->fields);
    uint64_t nibbles = take(&table->fields, sizeof(uint16_t));
    table->id_size = table->version < 2 ? sizeof(uint16_t) : sizeof(uint32_t);
    table->offset_size = nibbles >> 12;
    table->length_size = nibbles >> 8 & 0xF;
    table->base_size = nibbles >> 4 & 0xF;
    table->index_size = table->version > 0 ? nibbles & 0xF : 0;
}

/* Reads one item's row, and raises *FILE_END to the end of its extents. */
static struct item read_location(struct locations *table, uint64_t *file_end)
{
    struct fields *fields = &table->fields;
    struct item item = {.id = (uint32_t)take(fields, table->id_size)};
    uint64_t construction = table->version > 0 ? take(fields, sizeof(uint16_t)) & 0xF : FROM_FILE;
    bool is_in_other_file = take(fields, sizeof(uint16_t)) != 0;
    uint64_t base = take(fields, table->base_size);
    uint64_t extents = take(fields, sizeof(uint16_t));
    table->extents_read += extents;

    bool is_here = !is_in_other_file && construction <= FROM_ITEM_DATA;
    if (construction == FROM_ITEM_DATA)
        base += table->item_data;

    bool is_one_piece = is_here;
    for (uint64_t i = 0; i < extents && !fields->is_broken; i++) {
        take(fields, table->index_size);
        uint64_t start = base + take(fields, table->offset_size);
        uint64_t length = take(fields, table->length_size);

        /* A length of 0 stands for all that there is, which says nothing of the end. */
        if (!length || (i > 0 && start != item.end))
            is_one_piece = false;
        if (i == 0)
            item.start = start;
        item.end = start + length;
        if (is_here && length)
            *file_end = MAX(*file_end, item.end);
    }

    if (!is_one_piece)
        item.end = item.start;
    return item;
}

static bool read_locations(struct window *window, struct box meta, struct items *items)
{
    struct locations table = {.fields = fields_of(window, box_child(window, meta, "iloc")),
                              .item_data = box_child(window, meta, "idat").body};
    read_field_sizes(&table);
    uint64_t count = take(&table.fields, table.id_size);
    if (count > MOST_ITEMS)
        return false;

    for (uint64_t i = 0; i < count && !table.fields.is_broken; i++) {
        struct item item = read_location(&table, &items->end);
        if (table.extents_read > MOST_EXTENTS)
            return false;
        if (!vec_push(&items->list, window->err, item))
            return window_fail(window);
    }
    return !table.fields.is_broken;
}

static int by_id(const void *a, const void *b)
{
    return COMPARE(((const struct item *)a)->id, ((const struct item *)b)->id);
}

/* An entry has a type from its version 2 on. */
static void read_type(struct window *window, struct box entry, struct items *items)
{
    struct fields fields = fields_of(window, entry);
    unsigned version = take_version(&fields);
    size_t id_size = version < 3 ? sizeof(uint16_t) : sizeof(uint32_t);
    struct item key = {.id = (uint32_t)take(&fields, id_size)};
    bool is_encrypted = take(&fields, sizeof(uint16_t)) != 0;
    const uint8_t *type = window_peek(window, fields.at, TAG_SIZE);
    if (!type || version < 2 || is_encrypted || !items->list.count)
        return;

    struct item *item = bsearch(&key, items->list.items, items->list.count, sizeof key, by_id);
    if (item)
        memcpy(item->type, type, TAG_SIZE);
}

static bool read_types(struct window *window, struct box meta, struct items *items)
{
    struct fields fields = fields_of(window, box_child(window, meta, "iinf"));
    size_t count_size = take_version(&fields) == 0 ? sizeof(uint16_t) : sizeof(uint32_t);
    uint64_t count = take(&fields, count_size);
    if (fields.is_broken || count > MOST_ITEMS)
        return false;

    for (uint64_t i = 0; i < count && fields.at < fields.end; i++) {
        struct box entry = box_at(window, fields.at);
        if (!entry.end || entry.end > fields.end)
            return false;
        if (tag_is(entry.tag, "infe"))
            read_type(window, entry, items);
        fields.at = entry.end;
    }
    return true;
}

static unsigned read_nal_length_size(struct window *window, struct box meta)
{
    struct box properties = box_child(window, box_child(window, meta, "iprp"), "ipco");
    unsigned agreed = 0;
    uint64_t at = properties.body;
    for (int i = 0; i < MOST_PROPERTIES && at < properties.end; i++) {
        struct box property = box_at(window, at);
        if (!property.end)
            return 0;
        at = property.end;
        if (!tag_in(property.tag, STRINGS("hvcC", "avcC")))
            continue;

        struct fields fields = fields_of(window, property);
        fields.at += tag_is(property.tag, "hvcC") ? HEVC_LENGTH_SIZE : AVC_LENGTH_SIZE;
        unsigned size = 1 + (unsigned)(take(&fields, 1) & LENGTH_SIZE_MASK);
        if (fields.is_broken || (agreed && size != agreed))
            return 0;
        agreed = size;
    }
    return agreed ? agreed : USUAL_LENGTH_SIZE;
}

bool items_read(struct window *window, struct box meta, struct items *items)
{
    /* Its own version and flags come before the boxes within it. */
    meta.body += VERSION_SIZE + FLAGS_SIZE;
    if (!read_locations(window, meta, items))
        return false;

    vec_sort(&items->list, by_id);
    items->nal_length_size = read_nal_length_size(window, meta);
    return read_types(window, meta, items);
}

/* The property with this NUMBER, which counts from 1, or no box. */
static struct box property_at(struct window *window, struct box properties, uint64_t number)
{
    struct box property = {.end = properties.body};
    for (uint64_t i = 0; i < number && property.end; i++)
        property = property.end < properties.end ? box_at(window, property.end) : (struct box){0};
    return number ? property : (struct box){0};
}

/* The box "ipma" has a row for each item, with the numbers of its properties. The top bit of each
 * number is a flag. */
struct box items_find_property(struct window *window, struct box meta, uint32_t id, const char *tag)
{
    meta.body += VERSION_SIZE + FLAGS_SIZE;
    struct box parent = box_child(window, meta, "iprp");
    struct box properties = box_child(window, parent, "ipco");
    struct fields fields = fields_of(window, box_child(window, parent, "ipma"));
    size_t id_size = take(&fields, VERSION_SIZE) == 0 ? sizeof(uint16_t) : sizeof(uint32_t);
    size_t number_size = take(&fields, FLAGS_SIZE) & 1 ? sizeof(uint16_t) : sizeof(uint8_t);
    uint64_t number_mask = (UINT64_C(1) << (8 * number_size - 1)) - 1;
    uint64_t rows = take(&fields, sizeof(uint32_t));

    for (uint64_t row = 0; row < MIN(rows, MOST_ITEMS) && !fields.is_broken; row++) {
        bool is_wanted = take(&fields, id_size) == id;
        uint64_t count = take(&fields, sizeof(uint8_t));
        if (!is_wanted) {
            fields.at += count * number_size;
            continue;
        }

        for (uint64_t i = 0; i < count; i++) {
            uint64_t number = take(&fields, number_size) & number_mask;
            struct box property = property_at(window, properties, MIN(number, MOST_PROPERTIES));
            if (tag_is(property.tag, tag))
                return property;
        }
        break;
    }
    return (struct box){0};
}
