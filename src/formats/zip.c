/* ZIP, and the office files that are made of it. A file is its members, then a central directory,
 * and then an end record. Each member is unpacked, since its checksum proves it, and since nothing
 * else shows where a member ends whose size comes after it, in a descriptor. */
#include "base/bounds.h"
#include "formats/window.h"

#include <zlib.h>

/* The signatures of the records. */
#define LOCAL_TAG "PK\3\4"
#define DESCRIPTOR_TAG "PK\7\10"
#define CENTRAL_TAG "PK\1\2"
#define ZIP64_END_TAG "PK\6\6"
#define END_TAG "PK\5\6"

/* Offsets in each record, and the size of its fixed part. */
enum {
    LOCAL_FLAGS = 6,
    LOCAL_METHOD = 8,
    LOCAL_CRC = 14,
    LOCAL_PACKED = 18,
    LOCAL_NAME_SIZE = 26,
    LOCAL_EXTRA_SIZE = 28,
    LOCAL_SIZE = 30,
};
enum {
    CENTRAL_NAME_SIZE = 28,
    CENTRAL_EXTRA_SIZE = 30,
    CENTRAL_COMMENT_SIZE = 32,
    CENTRAL_SIZE = 46,
};
enum { END_CENTRAL_START = 16, END_COMMENT_SIZE = 20, END_SIZE = 22 };
enum { ZIP64_END_HEAD_SIZE = 12, ZIP64_LOCATOR_SIZE = 20 };

/* A descriptor may lack its signature, and these count from after that. */
enum { DESCRIPTOR_PACKED = 4, DESCRIPTOR_SIZE = 12, ZIP64_DESCRIPTOR_SIZE = 20 };

/* An extra field of a header is a kind, a size and a body. */
enum { EXTRA_BODY_SIZE = 2, EXTRA_HEAD_SIZE = 4 };
enum { EXTRA_ZIP64 = 1, ZIP64_PACKED = 12, ZIP64_EXTRA_SIZE = 20 };

enum { IS_ENCRYPTED = 1, HAS_DESCRIPTOR = 8 };
enum { METHOD_STORED = 0, METHOD_DEFLATED = 8 };

/* Text packs to a fifth. A bomb packs to a thousandth, and is not unpacked to its end. */
enum { MOST_EXPANSION = 50 };
#define LEAST_ALLOWANCE (64 * MIB)
#define INFLATE_STEP (4 * KIB)

struct zip {
    struct window *window;
    struct measurement *found;
    uint64_t unpacked;  /* How many bytes all members have given so far. */
    bool has_unchecked; /* Some member could not be unpacked, so its checksum proves nothing. */
    bool has_flaw;
};

struct zip_member {
    uint64_t start, end; /* Of its packed bytes. */
    uint32_t crc;        /* As computed. */
    bool is_checked;     /* All of it has gone into `crc`. */
};

/* Every method has a number below 256. */
static bool is_zip(const uint8_t *head)
{
    return tag_is(head, LOCAL_TAG) && head[LOCAL_METHOD + 1] == 0;
}

static void inflate_member(struct zip *zip, struct zip_member *member)
{
    uint8_t out[WINDOW_SIZE];
    z_stream stream = {0};
    int status = inflateInit2(&stream, -MAX_WBITS);
    while (status == Z_OK) {
        uint64_t at = member->start + stream.total_in;
        if (zip->unpacked >= LEAST_ALLOWANCE + MOST_EXPANSION * at)
            break;

        size_t size;
        stream.next_in = (uint8_t *)window_until(zip->window, at, at + INFLATE_STEP, &size);
        stream.avail_in = (uInt)size;
        stream.next_out = out;
        stream.avail_out = sizeof out;
        status = inflate(&stream, Z_NO_FLUSH);

        uInt made = (uInt)sizeof out - stream.avail_out;
        member->crc = (uint32_t)crc32(member->crc, out, made);
        zip->unpacked += made;
    }

    if (status == Z_MEM_ERROR)
        window_fail(zip->window);
    if (status == Z_STREAM_END) {
        member->is_checked = true;
        member->end = member->start + stream.total_in;
    } else if (status != Z_OK) {
        zip->has_flaw = true;
    }
    inflateEnd(&stream);
}

static void sum_stored_member(struct zip *zip, struct zip_member *member)
{
    size_t size;
    const uint8_t *bytes;
    for (uint64_t at = member->start; (bytes = window_until(zip->window, at, member->end, &size));
         at += size)
        member->crc = (uint32_t)crc32(member->crc, bytes, (uInt)size);
    member->is_checked = true;
}

/* Ends the member at the first descriptor that gives just its distance from the member's start. */
static void find_descriptor(struct zip *zip, struct zip_member *member)
{
    for (member->end = member->start;; member->end++) {
        const uint8_t *bytes = window_peek(zip->window, member->end, DESCRIPTOR_SIZE);
        if (!bytes)
            return;
        uint32_t packed = get_le32(bytes + TAG_SIZE + DESCRIPTOR_PACKED);
        if (tag_is(bytes, DESCRIPTOR_TAG) && packed == (uint32_t)(member->end - member->start))
            return;
    }
}

/* Reads the checksum in the descriptor after MEMBER, and gives where the descriptor ends. If it is
 * cut off, the checksum is one that cannot match. */
static uint64_t read_descriptor(struct window *window, const struct zip_member *member,
                                uint32_t *crc)
{
    uint64_t at = member->end;
    if (window_has(window, at, DESCRIPTOR_TAG))
        at += TAG_SIZE;
    const uint8_t *stored = window_peek(window, at, sizeof *crc);
    *crc = stored ? get_le32(stored) : ~member->crc;

    /* Only the place of the next record tells the two sizes of descriptor apart. */
    bool is_short = window_has(window, at + DESCRIPTOR_SIZE, "PK");
    return at + (is_short ? DESCRIPTOR_SIZE : ZIP64_DESCRIPTOR_SIZE);
}

/* The header's extra fields lie from EXTRA up to END. A member above 4 GB cannot lie on FAT, but
 * some writers use the long form regardless. */
static uint64_t packed_size(struct zip *zip, const uint8_t *header, uint64_t extra, uint64_t end)
{
    uint64_t size = get_le32(header + LOCAL_PACKED);
    if (size != UINT32_MAX)
        return size;

    const uint8_t *field;
    while (extra < end && (field = window_peek(zip->window, extra, ZIP64_EXTRA_SIZE))) {
        if (get_le16(field) == EXTRA_ZIP64)
            return get_le32(field + ZIP64_PACKED);
        extra += (uint64_t)EXTRA_HEAD_SIZE + get_le16(field + EXTRA_BODY_SIZE);
    }
    return size;
}

/* Microsoft's files are known by a folder's name, and others by the media type that their first
 * member holds. NAME and CONTENT are the offsets of those of one member. */
static void name_by_member(struct zip *zip, uint64_t name, uint64_t content)
{
    static const struct extension_sign folders[] = {
        {.text = "word/", .extension = "docx"},
        {.text = "xl/", .extension = "xlsx"},
        {.text = "ppt/", .extension = "pptx"},
    };
    static const struct extension_sign types[] = {
        {.text = "application/vnd.oasis.opendocument.text", .extension = "odt"},
        {.text = "application/vnd.oasis.opendocument.spreadsheet", .extension = "ods"},
        {.text = "application/vnd.oasis.opendocument.presentation", .extension = "odp"},
        {.text = "application/epub+zip", .extension = "epub"},
    };
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        if (window_has(zip->window, name, folders[i].text))
            zip->found->extension = folders[i].extension;

    bool is_first_member = name == LOCAL_SIZE;
    for (size_t i = 0; is_first_member && i < COUNT_OF(types); i++)
        if (window_has(zip->window, content, types[i].text))
            zip->found->extension = types[i].extension;
}

/* Checks the member whose header lies at AT, and gives where it ends. */
static uint64_t check_member(struct zip *zip, uint64_t at, const uint8_t *header_in_window)
{
    uint8_t header[LOCAL_SIZE];
    memcpy(header, header_in_window, sizeof header);
    bool is_readable = !(header[LOCAL_FLAGS] & IS_ENCRYPTED);
    bool has_descriptor = header[LOCAL_FLAGS] & HAS_DESCRIPTOR;

    uint64_t name = at + LOCAL_SIZE;
    uint64_t extra = name + get_le16(header + LOCAL_NAME_SIZE);
    struct zip_member member = {.start = extra + get_le16(header + LOCAL_EXTRA_SIZE)};
    member.end = member.start + packed_size(zip, header, extra, member.start);
    name_by_member(zip, name, member.start);

    /* Inflating finds the member's end, whereas a stored member can be summed only after that. */
    if (is_readable && header[LOCAL_METHOD] == METHOD_DEFLATED)
        inflate_member(zip, &member);
    if (!member.is_checked && has_descriptor)
        find_descriptor(zip, &member);
    if (is_readable && header[LOCAL_METHOD] == METHOD_STORED)
        sum_stored_member(zip, &member);

    uint32_t crc = get_le32(header + LOCAL_CRC);
    uint64_t end = has_descriptor ? read_descriptor(zip->window, &member, &crc) : member.end;
    if (!member.is_checked)
        zip->has_unchecked = true;
    else if (crc != member.crc)
        zip->has_flaw = true;
    return end;
}

/* Counts the entries of the central directory at AT, and gives where the end record should be. */
static uint64_t skip_directory(struct window *window, uint64_t at, uint64_t *entries)
{
    const uint8_t *record;
    while ((record = window_peek(window, at, CENTRAL_SIZE)) && tag_is(record, CENTRAL_TAG)) {
        at += (uint64_t)CENTRAL_SIZE + get_le16(record + CENTRAL_NAME_SIZE) +
              get_le16(record + CENTRAL_EXTRA_SIZE) + get_le16(record + CENTRAL_COMMENT_SIZE);
        (*entries)++;
    }

    record = window_peek(window, at, ZIP64_END_HEAD_SIZE);
    if (record && tag_is(record, ZIP64_END_TAG))
        at += ZIP64_END_HEAD_SIZE + (uint64_t)get_le32(record + TAG_SIZE) + ZIP64_LOCATOR_SIZE;
    return at;
}

static enum verdict measure_zip(struct window *window, struct measurement *found)
{
    struct zip zip = {.window = window, .found = found};
    const uint8_t *record;
    uint64_t members = 0;
    uint64_t at = 0;
    while ((record = window_peek(window, at, LOCAL_SIZE)) && is_zip(record)) {
        at = check_member(&zip, at, record);
        members++;
        if (!zip.has_flaw && at <= window->source->size)
            found->length = at;
    }

    uint64_t entries = 0;
    uint64_t end = skip_directory(window, at, &entries);
    record = window_peek(window, end, END_SIZE);
    if (!record || !tag_is(record, END_TAG))
        return VERDICT_INVALID;
    end += (uint64_t)END_SIZE + get_le16(record + END_COMMENT_SIZE);

    /* If the directory is said to lie elsewhere, this start is only some later member's. */
    uint32_t directory = get_le32(record + END_CENTRAL_START);
    bool starts_here = directory == at || directory == UINT32_MAX;
    if (!starts_here || end > window->source->size)
        return VERDICT_INVALID;

    found->length = end;
    if (zip.has_flaw)
        return VERDICT_FLAWED;
    return zip.has_unchecked || entries != members ? VERDICT_PLAUSIBLE : VERDICT_PROVEN;
}

const struct format zip_format = {
    .name = "ZIP",
    .extension = "zip",
    .extensions = STRINGS("ZIP"),
    .scrutiny = SCRUTINY_CHECKSUM,
    .recognise = is_zip,
    .measure = measure_zip,
};
