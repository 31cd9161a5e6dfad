#include "identity/capture.h"

#include "base/charset.h"
#include "base/parse.h"
#include "flash/smartmedia/cis.h"
#include "identity/cis.h"
#include "identity/identify.h"

enum {
    MAX_CAPTURE = 8192,
    DUMP_LINE = 16,          /* bytes on a line of a hexadecimal dump */
    LEAST_OFFSET_DIGITS = 6, /* of an offset that no colon follows */
    MOST_OFFSET_DIGITS = 8,
};

/* The bytes of a hexadecimal dump, and what its lines have shown of its notation so far. */
struct capture {
    uint8_t bytes[MAX_CAPTURE];
    size_t size;
    bool has_offsets; /* its lines begin with an offset */
    bool has_groups;  /* blanks or commas divide its digits */
};

static const char hex_digits[] = "0123456789abcdefABCDEF";

/* A dump leaves out lines that repeat the one before. This puts them back, up to OFFSET. */
static void restore_repeats(struct capture *capture, size_t offset)
{
    if (capture->size < DUMP_LINE)
        return;
    for (; capture->size < MIN(offset, MAX_CAPTURE); capture->size++)
        capture->bytes[capture->size] = capture->bytes[capture->size - DUMP_LINE];
}

/* Returns the data of a line. If it begins with an offset, that is skipped, and the column of text
 * at its end is cut off. */
static char *skip_offset(char *line, struct capture *capture)
{
    size_t digits = strspn(line, hex_digits);
    char next = line[digits];
    bool has_colon = digits && next == ':';
    bool is_wide = digits >= LEAST_OFFSET_DIGITS && digits <= MOST_OFFSET_DIGITS;
    if (!has_colon && !(is_wide && (next == ' ' || capture->has_offsets)))
        return line;

    restore_repeats(capture, strtoul(line, NULL, 16));
    capture->has_offsets = true;

    /* xxd sets the text off with two blanks, and hexdump -C with a bar. */
    char *text_column = has_colon ? strstr(line + digits + 2, "  ") : strchr(line, '|');
    if (text_column && line[digits + 1])
        *text_column = '\0';
    return has_colon ? line + digits + 1 : line + digits;
}

static bool parse_line(char *line, struct capture *capture)
{
    /* Headings, comments and the mark for repeated lines hold no data. */
    size_t length = strlen(line);
    if (!length || line[length - 1] == ':' || line[0] == '#' || equal(line, "*"))
        return true;

    /* Groups of four digits are little-endian words, except in xxd's output, which is known by
     * the colon after its offsets. */
    char *data = skip_offset(line, capture);
    if (strpbrk(data, " \t,"))
        capture->has_groups = true;
    bool has_words = capture->has_groups && (data == line || data[-1] != ':');

    char *rest = NULL;
    for (char *token = strtok_r(data, " \t,", &rest); token;
         token = strtok_r(NULL, " \t,", &rest)) {
        const char *digits = strncmp(token, "0x", 2) == 0 ? token + 2 : token;
        uint8_t *at = capture->bytes + capture->size;
        size_t size;
        if (!parse_hex_bytes(digits, at, MAX_CAPTURE - capture->size, &size))
            return false;
        if (size == 2 && has_words)
            put_le16(at, get_be16(at));
        capture->size += size;
    }
    return true;
}

/* Returns false if BYTES are not a hexadecimal dump. */
static bool parse_hex_dump(const uint8_t *bytes, size_t size, struct capture *capture)
{
    struct error not_text;
    AUTO_FREE char *text = decode_text_file(bytes, size, &not_text);
    if (!text)
        return false;

    char *rest = NULL;
    for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
        if (!parse_line(trim(line), capture))
            return false;
    return capture->size > 0;
}

/* Returns false if BYTES are not a CIS. */
static bool import_cis(const uint8_t *bytes, size_t size, struct identity *identity)
{
    if (size >= CIS_COPY_SIZE && has_cis_signature(bytes)) {
        cis_sector_decode(bytes, identity);
        return true;
    }

    /* Attribute memory has the CIS at even addresses only. */
    uint8_t even[MAX_CIS_SIZE];
    size_t even_size = MIN((size + 1) / 2, sizeof even);
    for (size_t i = 0; i < even_size; i++)
        even[i] = bytes[2 * i];
    if (cis_length(even, even_size)) {
        cis_decode(even, even_size, identity);
        return true;
    }

    size_t packed_size = MIN(size, MAX_CIS_SIZE);
    if (!cis_length(bytes, packed_size))
        return false;
    cis_decode(bytes, packed_size, identity);
    return true;
}

static bool import_sector(const uint8_t *sector, struct identity *identity, struct error *err)
{
    if (is_log_page(sector))
        return log_page_decode(sector, identity, err);
    return identify_decode(sector, identity, err);
}

static bool import_binary(const uint8_t *bytes, size_t size, struct identity *identity,
                          struct error *err)
{
    if (import_cis(bytes, size, identity)) {
        bool lacks_some;
        cis_whole_length(identity->cis, identity->cis_size, &lacks_some);
        if (lacks_some && size > MAX_CIS_SIZE)
            return fail(err, EFBIG,
                        "not all the chains of this CIS lie within the %d bytes that are kept",
                        MAX_CIS_SIZE);
        return true;
    }

    if (!size || size % SECTOR_SIZE)
        return fail(err, EINVAL,
                    "these %zu bytes are no CIS, and an IDENTIFY block or a log page has 512",
                    size);
    for (const uint8_t *sector = bytes; sector < bytes + size; sector += SECTOR_SIZE)
        if (!import_sector(sector, identity, err))
            return false;
    return true;
}

bool capture_import(const uint8_t *bytes, size_t size, struct identity *identity, struct error *err)
{
    struct capture capture = {.size = 0};
    if (parse_hex_dump(bytes, size, &capture)) {
        bytes = capture.bytes;
        size = capture.size;
    }

    struct identity merged = *identity;
    if (!import_binary(bytes, size, &merged, err))
        return false;
    *identity = merged;
    return true;
}
