/* Reading which further parts a JPEG's header declares. */
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/parts.h"

#define MPF_NAME "MPF"
#define XMP_NAME "http://ns.adobe.com/xap/1.0/"

/* The MPF index is laid out like a TIFF. One of its fields points to an entry for each picture. */
enum { FIRST_DIRECTORY = 4, COUNT_SIZE = 2, FIELD_SIZE = 12, FIELD_COUNT = 4, FIELD_VALUE = 8 };
enum { TAG_ENTRIES = 0xB002, ENTRY_SIZE = 16, ENTRY_PICTURE_SIZE = 4, ENTRY_PICTURE_OFFSET = 8 };

/* An entry begins with its type. Panoramas, stereo pairs and other angles make up one class. */
enum { CLASS_MASK = 0xFF0000, CLASS_OF_VIEWS = 0x020000 };

/* A longer number in XMP is no length of anything. */
enum { MOST_DIGITS = 12 };

/* Some of the bytes of a segment. */
struct slice {
    const uint8_t *bytes;
    size_t size;
};

/* Keeps the list in the order of the file. */
static void add_part(struct declarations *declared, struct declared_parts *parts,
                     struct declared_part part)
{
    if (parts->count == MOST_PARTS) {
        declared->has_too_many = true;
        return;
    }
    size_t place = parts->count++;
    for (; place > 0 && parts->items[place - 1].start > part.start; place--)
        parts->items[place] = parts->items[place - 1];
    parts->items[place] = part;
}

/* A number of 2 or 4 bytes in the index's byte order, or 0 if it lies outside. */
static uint32_t index_number(struct slice index, uint64_t offset, size_t size)
{
    if (offset + size > index.size)
        return 0;
    const uint8_t *at = index.bytes + offset;
    bool is_big_endian = index.bytes[0] == 'M';
    if (size == 4)
        return is_big_endian ? get_be32(at) : get_le32(at);
    return is_big_endian ? get_be16(at) : get_le16(at);
}

/* Offsets count from BASE, where the index lies in the file. The first picture's is 0. */
static void read_index(struct slice index, uint64_t base, struct declarations *declared)
{
    uint64_t directory = index_number(index, FIRST_DIRECTORY, 4);
    uint64_t field = directory + COUNT_SIZE;
    uint64_t fields_end = field + (uint64_t)index_number(index, directory, COUNT_SIZE) * FIELD_SIZE;
    fields_end = MIN(fields_end, index.size);
    while (field < fields_end && index_number(index, field, 2) != TAG_ENTRIES)
        field += FIELD_SIZE;
    if (field >= fields_end)
        return;

    uint64_t entry = index_number(index, field + FIELD_VALUE, 4);
    uint64_t end = MIN(entry + index_number(index, field + FIELD_COUNT, 4), index.size);
    for (; entry + ENTRY_SIZE <= end; entry += ENTRY_SIZE) {
        uint32_t offset = index_number(index, entry + ENTRY_PICTURE_OFFSET, 4);
        uint32_t size = index_number(index, entry + ENTRY_PICTURE_SIZE, 4);
        if ((index_number(index, entry, 4) & CLASS_MASK) == CLASS_OF_VIEWS)
            declared->has_views = true;
        if (offset && size)
            add_part(declared, &declared->indexed,
                     (struct declared_part){.start = base + offset, .size = size});
    }
}

/* What follows the first WORD in TEXT. Its `bytes` are NULL if there is no such word. */
static struct slice after(struct slice text, const char *word)
{
    const uint8_t *found = memmem(text.bytes, text.size, word, strlen(word));
    if (!found)
        return (struct slice){0};
    found += strlen(word);
    return (struct slice){.bytes = found, .size = text.size - (size_t)(found - text.bytes)};
}

/* The value of a property, written as an attribute or as an element, or 0 if it is not there. */
static uint64_t property(struct slice text, const char *name)
{
    struct slice value = after(text, name);
    size_t at = 0;
    while (at < value.size && strchr("=\"'> \t\r\n", value.bytes[at]))
        at++;

    uint64_t number = 0;
    size_t end = MIN(value.size, at + MOST_DIGITS);
    for (; at < end && value.bytes[at] >= '0' && value.bytes[at] <= '9'; at++)
        number = 10 * number + (uint64_t)(value.bytes[at] - '0');
    return number;
}

/* The directory's first item is the first picture. Each other one follows the padding of the last.
 */
static void read_xmp(struct slice xmp, struct declarations *declared)
{
    static const char item_name[] = "Container:Item";
    uint64_t start = 0;
    bool is_first = true;
    for (struct slice item = after(xmp, item_name); item.bytes; is_first = false) {
        struct slice next = after(item, item_name);
        item.size -= next.size;
        struct declared_part part = {.start = start,
                                     .size = is_first ? 0 : property(item, "Item:Length")};
        if (part.size && after(item, "video/").bytes)
            declared->video = part;
        else if (part.size)
            add_part(declared, &declared->listed, part);
        start += part.size + property(item, "Item:Padding");
        item = next;
    }

    if (!declared->video.size)
        declared->video.size = property(xmp, ":MicroVideoOffset");
}

/* Reads the segment's body from START up to END, if it is one that declares parts. */
static void read_segment(struct window *window, uint8_t code, uint64_t start, uint64_t end,
                         struct declarations *declared)
{
    bool is_index = code == MARKER_APP2 && window_has(window, start, MPF_NAME);
    bool is_xmp = code == MARKER_APP1 && window_has(window, start, XMP_NAME);
    start += is_index ? sizeof MPF_NAME : sizeof XMP_NAME;
    if (!(is_index || is_xmp) || start >= end || (is_index && declared->indexed.count))
        return;

    /* A segment can be larger than the window. */
    AUTO_FREE uint8_t *bytes = allocate(end - start, 1, window->err);
    if (!bytes || !content_read(window->source, start, end - start, bytes, NULL, window->err)) {
        window->failed = true;
        return;
    }
    struct slice body = {.bytes = bytes, .size = end - start};
    if (is_index)
        read_index(body, start, declared);
    else
        read_xmp(body, declared);
}

void jpeg_read_declarations(struct window *window, struct declarations *declared)
{
    struct jpeg_segment segment = {.end = MARKER_SIZE};
    *declared = (struct declarations){0};
    while (jpeg_next_segment(window, &segment) && segment.code != MARKER_SOS)
        read_segment(window, segment.code, segment.body, segment.end, declared);
}
