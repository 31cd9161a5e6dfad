/* ZIP, and the office files that are made of it. Each member is unpacked, since its checksum proves
 * it, and since nothing else shows where one with a trailing descriptor ends. */
#include "base/bounds.h"
#include "formats/window.h"

#include <zlib.h>

enum {
    LOCAL_FLAGS = 6,
    LOCAL_METHOD = 8,
    LOCAL_CRC = 14,
    LOCAL_PACKED = 18,
    LOCAL_NAME_SIZE = 26,
    LOCAL_SIZE = 30
};
enum {
    CENTRAL_NAME_SIZE = 28,
    CENTRAL_SIZE = 46,
    END_CENTRAL_START = 16,
    END_COMMENT_SIZE = 20,
    END_SIZE = 22
};
enum { IS_ENCRYPTED = 1, HAS_DESCRIPTOR = 8, STORED = 0, DEFLATED = 8 };

/* Text packs to a fifth. A bomb packs to a thousandth, and is not unpacked to its end. */
enum { MOST_EXPANSION = 50 };
#define LEAST_ALLOWANCE (64 * MIB)

struct zip {
    struct window *window;
    struct measurement *found;
    uint64_t unpacked;
    bool has_unchecked, has_flaw;
};

struct zip_member {
    uint64_t start, end; /* of its packed bytes */
    uint32_t crc;        /* as computed */
    bool is_checked;
};

static bool is_zip(const uint8_t *head)
{
    return starts_with(head, "PK\3\4", 4) && !head[LOCAL_METHOD + 1];
}

static void inflate_member(struct zip *zip, struct zip_member *member)
{
    uint8_t out[WINDOW_SIZE];
    z_stream stream = {0};
    int status = inflateInit2(&stream, -MAX_WBITS);
    while (status == Z_OK && zip->unpacked < LEAST_ALLOWANCE + MOST_EXPANSION * member->start +
                                                 MOST_EXPANSION * stream.total_in) {
        size_t size;
        stream.next_in = (uint8_t *)window_until(zip->window, member->start + stream.total_in,
                                                 member->start + stream.total_in + 4 * KIB, &size);
        stream.avail_in = (uInt)size;
        stream.next_out = out;
        stream.avail_out = sizeof out;
        status = inflate(&stream, Z_NO_FLUSH);
        member->crc = (uint32_t)crc32(member->crc, out, (uInt)sizeof out - stream.avail_out);
        zip->unpacked += sizeof out - stream.avail_out;
    }
    if (status == Z_MEM_ERROR)
        window_fail(zip->window);
    zip->has_flaw |= status != Z_OK && status != Z_STREAM_END;
    member->is_checked = status == Z_STREAM_END;
    if (member->is_checked)
        member->end = member->start + stream.total_in;
    inflateEnd(&stream);
}

static void sum_member(struct zip *zip, struct zip_member *member)
{
    size_t size;
    const uint8_t *bytes;
    for (uint64_t at = member->start; (bytes = window_until(zip->window, at, member->end, &size));
         at += size)
        member->crc = (uint32_t)crc32(member->crc, bytes, (uInt)size);
    member->is_checked = true;
}

/* The descriptor that gives just the distance from the member's start. */
static void find_descriptor(struct zip *zip, struct zip_member *member)
{
    const uint8_t *bytes;
    for (member->end = member->start; (bytes = window_peek(zip->window, member->end, 12));
         member->end++)
        if (starts_with(bytes, "PK\7\10", 4) &&
            get_le32(bytes + 8) == (uint32_t)(member->end - member->start))
            return;
}

/* A member above 4 GB cannot lie on FAT, but some writers use the long fields regardless. */
static uint64_t packed_size(struct zip *zip, const uint8_t *header, uint64_t extra, uint64_t end)
{
    uint64_t size = get_le32(header + LOCAL_PACKED);
    for (const uint8_t *field;
         size == UINT32_MAX && extra < end && (field = window_peek(zip->window, extra, 20));
         extra += 4U + get_le16(field + 2))
        if (get_le16(field) == 1)
            return get_le32(field + 12);
    return size;
}

static void name_by_member(struct zip *zip, uint64_t name, uint64_t content)
{
    static const char *const folders[][2] = {{"word/", "docx"}, {"xl/", "xlsx"}, {"ppt/", "pptx"}};
    static const char *const types[][2] = {
        {"application/vnd.oasis.opendocument.text", "odt"},
        {"application/vnd.oasis.opendocument.spreadsheet", "ods"},
        {"application/vnd.oasis.opendocument.presentation", "odp"},
        {"application/epub+zip", "epub"}};
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        if (window_has(zip->window, name, folders[i][0]))
            zip->found->extension = folders[i][1];
    for (size_t i = 0; i < COUNT_OF(types) && name == LOCAL_SIZE; i++)
        if (window_has(zip->window, content, types[i][0]))
            zip->found->extension = types[i][1];
}

/* Where the member whose header is at AT ends. */
static uint64_t check_member(struct zip *zip, uint64_t at, const uint8_t *stored)
{
    uint8_t header[LOCAL_SIZE];
    memcpy(header, stored, sizeof header);
    uint64_t extra = at + LOCAL_SIZE + get_le16(header + LOCAL_NAME_SIZE);
    struct zip_member member = {.start = extra + get_le16(header + LOCAL_NAME_SIZE + 2)};
    unsigned flags = header[LOCAL_FLAGS],
             method = flags & IS_ENCRYPTED ? UINT8_MAX : header[LOCAL_METHOD];
    uint32_t crc = get_le32(header + LOCAL_CRC);
    member.end = member.start + packed_size(zip, header, extra, member.start);
    name_by_member(zip, at + LOCAL_SIZE, member.start);
    if (method == DEFLATED)
        inflate_member(zip, &member);
    if (!member.is_checked && flags & HAS_DESCRIPTOR)
        find_descriptor(zip, &member);
    if (method == STORED)
        sum_member(zip, &member);
    uint64_t end = member.end;
    if (flags & HAS_DESCRIPTOR) {
        end += window_has(zip->window, end, "PK\7\10") ? 4 : 0;
        const uint8_t *descriptor = window_peek(zip->window, end, 4);
        crc = descriptor ? get_le32(descriptor) : ~member.crc;
        end += window_has(zip->window, end + 12, "PK") ? 12 : 20;
    }
    zip->has_unchecked |= !member.is_checked;
    zip->has_flaw |= member.is_checked && crc != member.crc;
    return end;
}

static uint64_t skip_directory(struct window *window, uint64_t at, uint64_t *entries)
{
    const uint8_t *record;
    for (; (record = window_peek(window, at, CENTRAL_SIZE)) && starts_with(record, "PK\1\2", 4);
         ++*entries)
        at += (uint64_t)CENTRAL_SIZE + get_le16(record + CENTRAL_NAME_SIZE) +
              get_le16(record + CENTRAL_NAME_SIZE + 2) + get_le16(record + CENTRAL_NAME_SIZE + 4);
    if ((record = window_peek(window, at, 12)) && starts_with(record, "PK\6\6", 4))
        at += 12 + (uint64_t)get_le32(record + 4) + 20; /* the long end record, and its locator */
    return at;
}

static enum verdict measure_zip(struct window *window, struct measurement *found)
{
    struct zip zip = {.window = window, .found = found};
    const uint8_t *record;
    uint64_t members = 0, entries = 0, at = 0;
    for (; (record = window_peek(window, at, LOCAL_SIZE)) && is_zip(record); members++) {
        at = check_member(&zip, at, record);
        found->length = zip.has_flaw || at > window->source->size ? found->length : at;
    }
    uint64_t end = skip_directory(window, at, &entries);
    record = window_peek(window, end, END_SIZE);
    if (!record || !starts_with(record, "PK\5\6", 4))
        return VERDICT_INVALID;
    uint32_t directory = get_le32(record + END_CENTRAL_START);
    end += (uint64_t)END_SIZE + get_le16(record + END_COMMENT_SIZE);
    /* Else this started with some later member. */
    if ((directory != at && directory != UINT32_MAX) || end > window->source->size)
        return VERDICT_INVALID;
    found->length = end;
    if (zip.has_flaw)
        return VERDICT_FLAWED;
    return zip.has_unchecked || entries != members ? VERDICT_PLAUSIBLE : VERDICT_PROVEN;
}

const struct format zip_format = {
    "ZIP", "zip", "ZIP", SCRUTINY_CHECKSUM, is_zip, .measure = measure_zip};
