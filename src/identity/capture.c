#include "identity/capture.h"

#include "base/charset.h"
#include "base/parse.h"
#include "flash/smartmedia/cis.h"
#include "identity/cis.h"
#include "identity/identify.h"

enum { MAX_CAPTURE = 8192, DUMP_LINE = 16 };

struct capture {
    uint8_t bytes[MAX_CAPTURE];
    size_t size;
    bool has_offsets, has_groups;
};

static const char hex_digits[] = "0123456789abcdefABCDEF";

/* Takes a leading offset off the line. Lines that a dump left out as repeats are put back. */
static char *skip_offset(char *line, struct capture *capture)
{
    size_t digits = strspn(line, hex_digits);
    bool wide = digits >= 6 && digits <= 8;
    if (!digits ||
        !(line[digits] == ':' || (wide && (line[digits] == ' ' || capture->has_offsets))))
        return line;
    size_t offset = strtoul(line, NULL, 16);
    for (; capture->size >= DUMP_LINE && capture->size < MIN(offset, MAX_CAPTURE); capture->size++)
        capture->bytes[capture->size] = capture->bytes[capture->size - DUMP_LINE];
    capture->has_offsets = true;
    char *text_column = line[digits] == ':' ? strstr(line + digits + 2, "  ") : strchr(line, '|');
    if (text_column && line[digits + 1])
        *text_column = '\0';
    return line + digits + (line[digits] == ':');
}

/* Groups of four digits are 16-bit words, except in xxd's output. */
static bool parse_line(char *line, struct capture *capture)
{
    size_t length = strlen(line), size;
    if (!length || line[length - 1] == ':' || line[0] == '#' || equal(line, "*"))
        return true;
    char *data = skip_offset(line, capture), *rest = NULL;
    capture->has_groups |= strpbrk(data, " \t,") != NULL;
    bool has_words = capture->has_groups && (data == line || data[-1] != ':');
    for (char *token = strtok_r(data, " \t,", &rest); token;
         token = strtok_r(NULL, " \t,", &rest)) {
        uint8_t *at = capture->bytes + capture->size;
        if (!parse_hex_bytes(token + (strncmp(token, "0x", 2) == 0 ? 2 : 0), at,
                             MAX_CAPTURE - capture->size, &size))
            return false;
        if (size == 2 && has_words)
            put_le16(at, get_be16(at));
        capture->size += size;
    }
    return true;
}

static bool parse_hex_dump(const uint8_t *bytes, size_t size, struct capture *capture)
{
    struct error not_text;
    AUTO_FREE char *text = decode_text_file(bytes, size, &not_text);
    char *rest = NULL;
    for (char *line = text; text && (line = strtok_r(line, "\n", &rest)); line = NULL)
        if (!parse_line(trim(line), capture))
            return false;
    return capture->size > 0;
}

static bool import_cis(const uint8_t *bytes, size_t size, struct identity *identity)
{
    uint8_t even[MAX_CIS_SIZE];
    size_t even_size = MIN((size + 1) / 2, sizeof even);
    if (size >= CIS_COPY_SIZE && has_cis_signature(bytes)) {
        cis_sector_decode(bytes, identity);
        return true;
    }
    /* Attribute memory has the CIS at even addresses only. */
    for (size_t i = 0; i < even_size; i++)
        even[i] = bytes[2 * i];
    if (cis_length(even, even_size))
        cis_decode(even, even_size, identity);
    else if (cis_length(bytes, MIN(size, MAX_CIS_SIZE)))
        cis_decode(bytes, MIN(size, MAX_CIS_SIZE), identity);
    else
        return false;
    return true;
}

static bool import_binary(const uint8_t *bytes, size_t size, struct identity *identity,
                          struct error *err)
{
    bool lacks_some;
    if (import_cis(bytes, size, identity)) {
        cis_whole_length(identity->cis, identity->cis_size, &lacks_some);
        return !lacks_some || size <= MAX_CIS_SIZE ||
               fail(err, EFBIG,
                    "not all the chains of this CIS lie within the %d bytes that are kept",
                    MAX_CIS_SIZE);
    }
    if (!size || size % SECTOR_SIZE)
        return fail(err, EINVAL,
                    "these %zu bytes are no CIS, and an IDENTIFY block or a log page has 512",
                    size);
    for (const uint8_t *sector = bytes; sector < bytes + size; sector += SECTOR_SIZE)
        if (!(is_log_page(sector) ? log_page_decode : identify_decode)(sector, identity, err))
            return false;
    return true;
}

bool capture_import(const uint8_t *bytes, size_t size, struct identity *identity, struct error *err)
{
    struct capture capture = {.size = 0};
    struct identity merged = *identity;
    bool is_hex = parse_hex_dump(bytes, size, &capture);
    if (!import_binary(is_hex ? capture.bytes : bytes, is_hex ? capture.size : size, &merged, err))
        return false;
    *identity = merged;
    return true;
}
