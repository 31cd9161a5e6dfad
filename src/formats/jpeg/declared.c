/* Reading which further parts a JPEG's header declares. */
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/parts.h"

#define MPF_NAME "MPF"
#define XMP_NAME "http://ns.adobe.com/xap/1.0/"
#define EXTENDED_XMP_NAME "http://ns.adobe.com/xmp/extension/"

/* A chunk of extended XMP begins with a digest of the whole, that whole's size, and its offset. */
enum { CHUNK_HEAD_SIZE = 40 };

/* No more of either kind of XMP is read. */
enum { LONGEST_XMP = 16 << 20 };

/* The MPF index is laid out like a TIFF. One of its fields points to an entry for each picture. */
enum { FIRST_DIRECTORY = 4, COUNT_SIZE = 2, FIELD_SIZE = 12, FIELD_COUNT = 4, FIELD_VALUE = 8 };
enum { TAG_ENTRIES = 0xB002, ENTRY_SIZE = 16, ENTRY_PICTURE_SIZE = 4, ENTRY_PICTURE_OFFSET = 8 };

/* An entry begins with its type. Panoramas, stereo pairs and other angles make up one class. */
enum { CLASS_MASK = 0xFF0000, CLASS_OF_VIEWS = 0x020000 };

void jpeg_declare_picture(struct declarations *declared, struct declared_part picture)
{
    if (declared->picture_count == MOST_PARTS) {
        declared->has_too_many = true;
        return;
    }
    size_t place = declared->picture_count++;
    for (; place > 0 && declared->pictures[place - 1].start > picture.start; place--)
        declared->pictures[place] = declared->pictures[place - 1];
    declared->pictures[place] = picture;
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
            jpeg_declare_picture(declared,
                                 (struct declared_part){.start = base + offset, .size = size});
    }
}

/* The bodies of the segments that declare parts, which can be larger than the window. */
struct bodies {
    byte_list index, xmp, extended_xmp;
    uint64_t index_start;
};

static void bodies_free(struct bodies *bodies)
{
    free(bodies->index.items);
    free(bodies->xmp.items);
    free(bodies->extended_xmp.items);
}

static void append_bytes(struct window *window, uint64_t at, uint64_t end, byte_list *list)
{
    while (list->count < LONGEST_XMP) {
        size_t size;
        const uint8_t *bytes = window_until(window, at, end, &size);
        if (!bytes)
            return;
        if (!vec_reserve(list, list->count + size, window->err)) {
            window_fail(window);
            return;
        }
        memcpy(list->items + list->count, bytes, size);
        list->count += size;
        at += size;
    }
}

/* Chunks of extended XMP are joined in the order of the file, in which writers put them. */
static void gather_segment(struct window *window, struct jpeg_segment segment,
                           struct bodies *bodies)
{
    uint64_t body = segment.body;
    if (segment.code == MARKER_APP2 && !bodies->index.count && window_has(window, body, MPF_NAME)) {
        bodies->index_start = body + sizeof MPF_NAME;
        append_bytes(window, bodies->index_start, segment.end, &bodies->index);
    } else if (segment.code == MARKER_APP1 && window_has(window, body, XMP_NAME)) {
        append_bytes(window, body + sizeof XMP_NAME, segment.end, &bodies->xmp);
    } else if (segment.code == MARKER_APP1 && window_has(window, body, EXTENDED_XMP_NAME)) {
        append_bytes(window, body + sizeof EXTENDED_XMP_NAME + CHUNK_HEAD_SIZE, segment.end,
                     &bodies->extended_xmp);
    }
}

static struct slice slice_of(byte_list list)
{
    return (struct slice){.bytes = list.items, .size = list.count};
}

void jpeg_read_declarations(struct window *window, uint64_t first_end,
                            struct declarations *declared)
{
    AUTO(bodies_free) struct bodies bodies = {0};
    struct jpeg_segment segment = {.end = MARKER_SIZE};
    while (jpeg_next_segment(window, &segment) && segment.code != MARKER_SOS)
        gather_segment(window, segment, &bodies);

    /* The index goes first, since it alone gives places that depend on no other part. */
    *declared = (struct declarations){0};
    read_index(slice_of(bodies.index), bodies.index_start, declared);
    jpeg_read_directories(slice_of(bodies.xmp), first_end, declared);
    jpeg_read_directories(slice_of(bodies.extended_xmp), first_end, declared);
}
