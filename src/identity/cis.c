#include "identity/cis.h"

#include "base/parse.h"
#include "flash/smartmedia/cis.h"
#include "identity/identify.h"

enum tuple_code {
    TUPLE_NULL = 0x00,
    TUPLE_DEVICE = 0x01,
    TUPLE_FUNCTION_LINKS = 0x06,
    TUPLE_LINK = 0x11,
    TUPLE_LINK_TARGET = 0x13,
    TUPLE_NO_LINK = 0x14,
    TUPLE_VERSION = 0x15,
    TUPLE_JEDEC = 0x18,
    TUPLE_CONFIG = 0x1A,
    TUPLE_TABLE_ENTRY = 0x1B,
    TUPLE_DEVICE_OTHER = 0x1C,
    TUPLE_MAKER_ID = 0x20,
    TUPLE_FUNCTION = 0x21,
    TUPLE_FUNCTION_MORE = 0x22,
    TUPLE_END = 0xFF,
};

enum { SMARTMEDIA_CIS_SIZE = 128, IDI_SERIAL = 134, IDI_MODEL = 154, STRINGS = 3 };

/* One tuple to a line. */
static const char smartmedia_cis[] = "0103 D901FF\n"
                                     "1802 DF01\n"
                                     "2004 00000000\n"
                                     "2102 0401\n"
                                     "2202 0101\n"
                                     "2203 020407\n"
                                     "1A05 010300020F\n"
                                     "1B08 C0C0A10155080020\n"
                                     "1B0A C14199015564F0FFFF20\n"
                                     "1B0C 824118EA61F00107F60301EE\n"
                                     "1B0C 834118EA61700107760301EE\n"
                                     "1514 0500 2020202020202000 2020202000 302E3000 FF\n"
                                     "1400\n"
                                     "FF";

/* The Tiger data sheet's table, with its misprints mended by the descriptions beside them. */
static const char tiger_cis[] = "0104 DF7901FF\n"
                                "1C04 02DB01FF\n"
                                "1802 DF01\n"
                                "2004 45000104\n"
                                "1503 0401 FF\n"
                                "2102 0401\n"
                                "2202 0101\n"
                                "2203 020C0F\n"
                                "1A05 010300020F\n"
                                "1B08 C040A10155080020\n"
                                "1B06 000121B51E4D\n"
                                "1B0A C14199015564F0FFFF20\n"
                                "1B06 010121B51E4D\n"
                                "1B0F C241990155EA61F00107F60301EE20\n"
                                "1B06 020121B51E4D\n"
                                "1B0F C341990155EA61700107760301EE20\n"
                                "1B06 030121B51E4D\n"
                                "1400\n"
                                "FF";

bool cis_next(const uint8_t *cis, size_t size, size_t *offset, struct tuple *tuple)
{
    while (*offset < size && cis[*offset] == TUPLE_NULL)
        ++*offset;
    if (*offset + 2 > size || cis[*offset] == TUPLE_END || *offset + 2 + cis[*offset + 1] > size)
        return false;
    *tuple = (struct tuple){cis[*offset], *offset, cis[*offset + 1], cis + *offset + 2};
    *offset += 2 + tuple->size;
    return true;
}

size_t cis_length(const uint8_t *cis, size_t size)
{
    struct tuple tuple;
    size_t offset = 0;
    bool identified = false;
    while (cis_next(cis, size, &offset, &tuple))
        identified |= tuple.code == TUPLE_VERSION || tuple.code == TUPLE_FUNCTION;
    return identified && cis[0] == TUPLE_DEVICE && offset < size && cis[offset] == TUPLE_END
               ? offset + 1
               : 0;
}

/* Counts the links of the chain at *OFFSET, and steps past its end. */
static size_t count_links(const uint8_t *cis, size_t size, size_t *offset)
{
    struct tuple tuple;
    size_t links = 0;
    while (cis_next(cis, size, offset, &tuple))
        links += tuple.code == TUPLE_FUNCTION_LINKS && tuple.size ? tuple.body[0]
                                                                  : tuple.code == TUPLE_LINK;
    *offset = MIN(*offset + 1, size);
    return links;
}

/* Cards disagree on whether a link's address counts the odd bytes, so the chains are found by the
 * tuple that each must start with. */
size_t cis_whole_length(const uint8_t *cis, size_t size, bool *lacks_some)
{
    size_t end = 0, links = cis_length(cis, size) ? count_links(cis, size, &end) : 0;
    for (size_t at = end; links && at + 5 <= size;)
        if (cis[at] == TUPLE_LINK_TARGET && memcmp(cis + at + 2, "CIS", 3) == 0) {
            links = links - 1 + count_links(cis, size, &at);
            end = at;
        } else {
            at++;
        }
    *lacks_some = links;
    return end;
}

const char *tuple_name(uint8_t code)
{
    static const char *const names[] = {
        [TUPLE_DEVICE] = "DEVICE",          [TUPLE_NO_LINK] = "NO_LINK",
        [TUPLE_VERSION] = "VERS_1",         [TUPLE_JEDEC] = "JEDEC_C",
        [TUPLE_CONFIG] = "CONFIG",          [TUPLE_TABLE_ENTRY] = "CFTABLE_ENTRY",
        [TUPLE_DEVICE_OTHER] = "DEVICE_OC", [TUPLE_MAKER_ID] = "MANFID",
        [TUPLE_FUNCTION] = "FUNCID",        [TUPLE_FUNCTION_MORE] = "FUNCE"};
    return code < COUNT_OF(names) && names[code] ? names[code] : "unknown";
}

static void read_strings(const struct tuple *tuple, char *const strings[STRINGS])
{
    size_t at = 2;
    for (size_t i = 0; i < STRINGS; i++, at++) {
        size_t length = 0;
        for (; at < tuple->size && tuple->body[at] && tuple->body[at] != TUPLE_END; at++)
            if (length < CIS_STRING_SIZE)
                strings[i][length++] =
                    (char)(tuple->body[at] >= ' ' && tuple->body[at] <= '~' ? tuple->body[at]
                                                                            : '?');
        strings[i][length] = '\0';
    }
}

static void describe_version(const struct tuple *tuple, struct text *out)
{
    char strings[STRINGS][CIS_STRING_SIZE + 1];
    read_strings(tuple, (char *const[]){strings[0], strings[1], strings[2]});
    text_printf(out, "standard %u.%u, maker \"%s\", product \"%s\", version \"%s\"", tuple->body[0],
                tuple->body[1], strings[0], strings[1], strings[2]);
}

static void describe_device(uint8_t id, struct text *out)
{
    static const char *const speeds[] = {"no speed",       "250 ns",        "200 ns",
                                         "150 ns",         "100 ns",        "reserved speed",
                                         "reserved speed", "extended speed"};
    text_printf(out, "%s device, %s", id >> 4 == 0xD ? "I/O" : "memory", speeds[id & 7]);
}

void tuple_describe(const struct tuple *tuple, struct text *out)
{
    const uint8_t *body = tuple->body;
    /* Too short a body is shown in hexadecimal, like an unknown tuple. */
    size_t needed = tuple->code == TUPLE_NO_LINK ? 0 : 2;
    if (tuple->code == TUPLE_MAKER_ID || tuple->code == TUPLE_CONFIG)
        needed = 4;
    switch (tuple->size >= needed ? tuple->code : TUPLE_NULL) {
    case TUPLE_DEVICE:
    case TUPLE_DEVICE_OTHER:
        describe_device(body[tuple->code == TUPLE_DEVICE_OTHER], out);
        break;
    case TUPLE_JEDEC:
        text_printf(out, "JEDEC maker %02X, device %02X%s", body[0], body[1],
                    body[0] == 0xDF ? " (PC Card ATA)" : "");
        break;
    case TUPLE_MAKER_ID:
        text_printf(out, "maker %04X, card %04X", get_le16(body), get_le16(body + 2));
        break;
    case TUPLE_FUNCTION:
        text_printf(out, "function %u%s", body[0], body[0] == 4 ? " (fixed disk)" : "");
        break;
    case TUPLE_FUNCTION_MORE:
        text_printf(out, body[0] == 1 ? "disk interface %02X" : "ATA features %02X", body[1]);
        break;
    case TUPLE_CONFIG:
        text_printf(out, "registers at %04X, last configuration %u", get_le16(body + 2),
                    body[1] & 0x3FU);
        break;
    case TUPLE_TABLE_ENTRY:
        text_printf(out, "configuration %u%s", body[0] & 0x3FU, body[0] & 0x40 ? ", default" : "");
        if (body[0] & 0x80)
            text_add_string(out, body[1] & 0x0F ? ", I/O mapped" : ", memory mapped");
        break;
    case TUPLE_VERSION:
        describe_version(tuple, out);
        break;
    case TUPLE_NO_LINK:
        text_add_string(out, "no further chain");
        break;
    default:
        text_add_hex(out, body, tuple->size);
    }
}

static bool find_version(const uint8_t *cis, size_t size, struct tuple *tuple)
{
    for (size_t offset = 0; cis_next(cis, size, &offset, tuple);)
        if (tuple->code == TUPLE_VERSION && tuple->size >= 2)
            return true;
    return false;
}

void cis_decode(const uint8_t *cis, size_t size, struct identity *identity)
{
    struct tuple version;
    bool lacks_some;
    size_t length = cis_whole_length(cis, size, &lacks_some);
    identity->cis_size = MIN(length ? length : size, MAX_CIS_SIZE);
    memcpy(identity->cis, cis, identity->cis_size);
    if (find_version(cis, size, &version))
        read_strings(&version,
                     (char *const[]){identity->maker, identity->product, identity->version});
}

void cis_sector_decode(const uint8_t *sector, struct identity *identity)
{
    cis_decode(sector, SMARTMEDIA_CIS_SIZE, identity);
    if (!is_blank(sector + IDI_SERIAL, SERIAL_SIZE))
        ata_string_get(sector + IDI_SERIAL, SERIAL_SIZE, identity->serial);
    if (!is_blank(sector + IDI_MODEL, MODEL_SIZE))
        ata_string_get(sector + IDI_MODEL, MODEL_SIZE, identity->model);
}

/* Rebuilds the version tuple if the identity has strings other than those in it. */
static bool set_strings(const char *const wanted[STRINGS], uint8_t *cis, size_t *size,
                        struct error *err)
{
    struct tuple version;
    char present[STRINGS][CIS_STRING_SIZE + 1];
    uint8_t body[2 + STRINGS * (CIS_STRING_SIZE + 1) + 1];
    size_t length = 2;
    bool changed = false;
    if (!find_version(cis, *size, &version))
        return true;
    read_strings(&version, (char *const[]){present[0], present[1], present[2]});
    memcpy(body, version.body, length);
    for (size_t i = 0; i < STRINGS; i++) {
        const char *string = wanted[i][0] ? wanted[i] : present[i];
        changed |= !equal(string, present[i]);
        if (string[0] || i + 1 < STRINGS)
            length = (size_t)((uint8_t *)stpcpy((char *)body + length, string) - body) + 1;
    }
    body[length++] = TUPLE_END;
    size_t start = version.offset + 2, rest = *size - start - version.size;
    if (!changed)
        return true;
    if (length != version.size && *size > cis_length(cis, *size) &&
        count_links(cis, *size, &(size_t){0}))
        return fail(err, EINVAL,
                    "this CIS has further chains, which strings of another length would move");
    if (start + length + rest > MAX_CIS_SIZE)
        return fail(err, EINVAL, "the maker, product and version do not fit in the CIS");
    memmove(cis + start + length, cis + start + version.size, rest);
    memcpy(cis + start, body, length);
    cis[start - 1] = (uint8_t)length;
    *size = start + length + rest;
    return true;
}

bool cis_encode(const struct identity *identity, uint8_t *cis, size_t *size, struct error *err)
{
    const char *strings[STRINGS] = {identity->maker, identity->product, identity->version};
    bool is_tiger = strncmp(identity->profile, "tiger", 5) == 0 && !identity->cis_size;
    char product[CIS_STRING_SIZE];
    *size = identity->cis_size;
    memcpy(cis, identity->cis, *size);
    if (!*size)
        parse_hex_bytes(is_tiger ? tiger_cis : smartmedia_cis, cis, MAX_CIS_SIZE, size);
    if (is_tiger) {
        snprintf(product, sizeof product, "CFA %4uMB CKS",
                 (unsigned)(identity->sectors * SECTOR_SIZE / 1000000));
        strings[0] = strings[0][0] ? strings[0] : "CF Card";
        strings[1] = strings[1][0] ? strings[1] : product;
    }
    return set_strings(strings, cis, size, err);
}

void cis_sector_keep_idi(uint8_t *sector, const uint8_t *old)
{
    for (size_t at = SMARTMEDIA_CIS_SIZE; at < CIS_COPY_SIZE; at++)
        if (!sector[at])
            sector[at] = sector[at + CIS_COPY_SIZE] = old[at];
}

bool cis_sector_encode(const struct identity *identity, uint8_t *sector, struct error *err)
{
    uint8_t cis[MAX_CIS_SIZE] = {0};
    size_t size;
    if (!cis_encode(identity, cis, &size, err))
        return false;
    if (!has_cis_signature(cis))
        return fail(err, EINVAL,
                    "this is not a SmartMedia CIS, so no reader would accept the card");
    if (size > SMARTMEDIA_CIS_SIZE)
        return fail(
            err, EINVAL,
            "the maker, product and version are %zu characters too long for a SmartMedia CIS",
            size - SMARTMEDIA_CIS_SIZE);
    memset(sector, 0, CIS_COPY_SIZE);
    memcpy(sector, cis, size);
    if (identity->serial[0])
        ata_string_put(sector + IDI_SERIAL, SERIAL_SIZE, identity->serial, true);
    if (identity->model[0])
        ata_string_put(sector + IDI_MODEL, MODEL_SIZE, identity->model, false);
    memcpy(sector + CIS_COPY_SIZE, sector, CIS_COPY_SIZE);
    return true;
}
