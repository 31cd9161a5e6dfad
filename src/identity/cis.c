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

/* A tuple's code and length come before its body. */
enum { TUPLE_HEADER_SIZE = 2 };

/* What the bodies of tuples hold. */
enum {
    DEVICE_TYPE_IO = 0xD, /* in the high half of a device's first byte */
    DEVICE_SPEED_MASK = 0x07,
    JEDEC_PC_CARD_ATA = 0xDF,
    FUNCTION_FIXED_DISK = 4,
    EXTENSION_DISK_INTERFACE = 1,
    CONFIGURATION_MASK = 0x3F,
    ENTRY_IS_DEFAULT = 0x40,
    ENTRY_HAS_INTERFACE = 0x80,
    INTERFACE_TYPE_MASK = 0x0F, /* type 0 is memory */
};

/* The version tuple has the standard's major and minor number, and then these strings. */
enum { VERSION_NUMBER_SIZE = 2 };
enum { STRING_MAKER, STRING_PRODUCT, STRING_VERSION, STRING_COUNT };

struct version_strings {
    char text[STRING_COUNT][CIS_STRING_SIZE + 1];
};

/* Offsets in SmartMedia's CIS sector. The IDI begins where the room for the CIS ends. */
enum { SMARTMEDIA_CIS_SIZE = 128, IDI_SERIAL = 134, IDI_MODEL = 154 };

/* SmartMedia's standard CIS in hexadecimal, with one tuple on each line. */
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
    /* A null tuple is a single byte of padding. */
    while (*offset < size && cis[*offset] == TUPLE_NULL)
        ++*offset;

    size_t start = *offset;
    size_t body = start + TUPLE_HEADER_SIZE;
    if (body > size || cis[start] == TUPLE_END || body + cis[start + 1] > size)
        return false;
    *tuple = (struct tuple){
        .code = cis[start], .offset = start, .size = cis[start + 1], .body = cis + body};
    *offset = body + tuple->size;
    return true;
}

size_t cis_length(const uint8_t *cis, size_t size)
{
    struct tuple tuple;
    size_t offset = 0;
    bool identified = false;
    while (cis_next(cis, size, &offset, &tuple))
        if (tuple.code == TUPLE_VERSION || tuple.code == TUPLE_FUNCTION)
            identified = true;

    /* Almost any bytes can be read as tuples, so those that every real CIS has are demanded. */
    if (!identified || cis[0] != TUPLE_DEVICE)
        return 0;
    bool has_end_mark = offset < size && cis[offset] == TUPLE_END;
    return has_end_mark ? offset + 1 : 0;
}

/* Counts the links of the chain at *OFFSET, and steps past its end. */
static size_t count_links(const uint8_t *cis, size_t size, size_t *offset)
{
    struct tuple tuple;
    size_t links = 0;
    while (cis_next(cis, size, offset, &tuple)) {
        if (tuple.code == TUPLE_FUNCTION_LINKS && tuple.size)
            links += tuple.body[0];
        else if (tuple.code == TUPLE_LINK)
            links++;
    }
    *offset = MIN(*offset + 1, size);
    return links;
}

/* Cards disagree on whether a link's address counts the odd bytes, so the chains are found by the
 * tuple that each must start with. */
size_t cis_whole_length(const uint8_t *cis, size_t size, bool *lacks_some)
{
    enum { MARK_SIZE = sizeof "CIS" - 1 };
    size_t end = 0;
    size_t open_links = cis_length(cis, size) ? count_links(cis, size, &end) : 0;

    size_t at = end;
    while (open_links && at + TUPLE_HEADER_SIZE + MARK_SIZE <= size) {
        if (cis[at] == TUPLE_LINK_TARGET &&
            memcmp(cis + at + TUPLE_HEADER_SIZE, "CIS", MARK_SIZE) == 0) {
            open_links--;
            open_links += count_links(cis, size, &at);
            end = at;
        } else {
            at++;
        }
    }
    *lacks_some = open_links > 0;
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

/* A string that is too long is cut short, and a byte that is not printable becomes '?'. */
static struct version_strings read_strings(const struct tuple *tuple)
{
    struct version_strings strings = {0};
    size_t at = VERSION_NUMBER_SIZE;
    for (size_t i = 0; i < STRING_COUNT; i++) {
        size_t length = 0;
        for (; at < tuple->size && tuple->body[at] && tuple->body[at] != TUPLE_END; at++) {
            uint8_t byte = tuple->body[at];
            if (length < CIS_STRING_SIZE)
                strings.text[i][length++] = (char)(byte >= ' ' && byte <= '~' ? byte : '?');
        }
        at++; /* past the string's terminator */
    }
    return strings;
}

static void describe_version(const struct tuple *tuple, struct text *out)
{
    struct version_strings strings = read_strings(tuple);
    text_printf(out, "standard %u.%u, maker \"%s\", product \"%s\", version \"%s\"", tuple->body[0],
                tuple->body[1], strings.text[STRING_MAKER], strings.text[STRING_PRODUCT],
                strings.text[STRING_VERSION]);
}

static void describe_device(uint8_t id, struct text *out)
{
    static const char *const speeds[DEVICE_SPEED_MASK + 1] = {
        [0] = "no speed", [1] = "250 ns",         [2] = "200 ns",         [3] = "150 ns",
        [4] = "100 ns",   [5] = "reserved speed", [6] = "reserved speed", [7] = "extended speed"};
    text_printf(out, "%s device, %s", id >> 4 == DEVICE_TYPE_IO ? "I/O" : "memory",
                speeds[id & DEVICE_SPEED_MASK]);
}

static void describe_table_entry(const uint8_t *body, struct text *out)
{
    text_printf(out, "configuration %d", body[0] & CONFIGURATION_MASK);
    if (body[0] & ENTRY_IS_DEFAULT)
        text_add_string(out, ", default");
    if (body[0] & ENTRY_HAS_INTERFACE)
        text_add_string(out, body[1] & INTERFACE_TYPE_MASK ? ", I/O mapped" : ", memory mapped");
}

/* How many bytes of a tuple's body tuple_describe reads. */
static size_t described_size(uint8_t code)
{
    if (code == TUPLE_NO_LINK)
        return 0;
    return code == TUPLE_MAKER_ID || code == TUPLE_CONFIG ? 4 : 2;
}

void tuple_describe(const struct tuple *tuple, struct text *out)
{
    const uint8_t *body = tuple->body;
    if (tuple->size < described_size(tuple->code)) {
        text_add_hex(out, body, tuple->size);
        return;
    }

    switch (tuple->code) {
    case TUPLE_DEVICE:
        describe_device(body[0], out);
        break;
    case TUPLE_DEVICE_OTHER: /* Its first byte gives the operating conditions. */
        describe_device(body[1], out);
        break;
    case TUPLE_JEDEC:
        text_printf(out, "JEDEC maker %02X, device %02X%s", body[0], body[1],
                    body[0] == JEDEC_PC_CARD_ATA ? " (PC Card ATA)" : "");
        break;
    case TUPLE_MAKER_ID:
        text_printf(out, "maker %04X, card %04X", get_le16(body), get_le16(body + 2));
        break;
    case TUPLE_FUNCTION:
        text_printf(out, "function %u%s", body[0],
                    body[0] == FUNCTION_FIXED_DISK ? " (fixed disk)" : "");
        break;
    case TUPLE_FUNCTION_MORE:
        text_printf(out, "%s %02X",
                    body[0] == EXTENSION_DISK_INTERFACE ? "disk interface" : "ATA features",
                    body[1]);
        break;
    case TUPLE_CONFIG:
        text_printf(out, "registers at %04X, last configuration %d", get_le16(body + 2),
                    body[1] & CONFIGURATION_MASK);
        break;
    case TUPLE_TABLE_ENTRY:
        describe_table_entry(body, out);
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
        if (tuple->code == TUPLE_VERSION && tuple->size >= VERSION_NUMBER_SIZE)
            return true;
    return false;
}

void cis_decode(const uint8_t *cis, size_t size, struct identity *identity)
{
    bool lacks_some;
    size_t length = cis_whole_length(cis, size, &lacks_some);
    identity->cis_size = MIN(length ? length : size, MAX_CIS_SIZE);
    memcpy(identity->cis, cis, identity->cis_size);

    struct tuple version;
    if (!find_version(cis, size, &version))
        return;
    struct version_strings strings = read_strings(&version);
    memcpy(identity->maker, strings.text[STRING_MAKER], sizeof identity->maker);
    memcpy(identity->product, strings.text[STRING_PRODUCT], sizeof identity->product);
    memcpy(identity->version, strings.text[STRING_VERSION], sizeof identity->version);
}

void cis_sector_decode(const uint8_t *sector, struct identity *identity)
{
    cis_decode(sector, SMARTMEDIA_CIS_SIZE, identity);
    if (!is_blank(sector + IDI_SERIAL, SERIAL_SIZE))
        ata_string_get(sector + IDI_SERIAL, SERIAL_SIZE, identity->serial);
    if (!is_blank(sector + IDI_MODEL, MODEL_SIZE))
        ata_string_get(sector + IDI_MODEL, MODEL_SIZE, identity->model);
}

/* Gives TUPLE, which lies in CIS, a new BODY of LENGTH bytes, and moves what follows it. */
static bool replace_version(const struct tuple *tuple, const uint8_t *body, size_t length,
                            uint8_t *cis, size_t *size, struct error *err)
{
    size_t start = tuple->offset + TUPLE_HEADER_SIZE;
    size_t rest = *size - start - tuple->size;
    if (length != tuple->size && *size > cis_length(cis, *size) &&
        count_links(cis, *size, &(size_t){0}))
        return fail(err, EINVAL,
                    "this CIS has further chains, which strings of another length would move");
    if (start + length + rest > MAX_CIS_SIZE)
        return fail(err, EINVAL, "the maker, product and version do not fit in the CIS");

    memmove(cis + start + length, cis + start + tuple->size, rest);
    memcpy(cis + start, body, length);
    cis[tuple->offset + 1] = (uint8_t)length;
    *size = start + length + rest;
    return true;
}

/* Rebuilds the version tuple if WANTED has strings other than those in it. An empty string leaves
 * the present one. */
static bool set_strings(const char *const wanted[STRING_COUNT], uint8_t *cis, size_t *size,
                        struct error *err)
{
    struct tuple version;
    if (!find_version(cis, *size, &version))
        return true;
    struct version_strings present = read_strings(&version);

    uint8_t body[VERSION_NUMBER_SIZE + sizeof present.text + 1];
    size_t length = VERSION_NUMBER_SIZE;
    bool changed = false;
    memcpy(body, version.body, VERSION_NUMBER_SIZE);
    for (size_t i = 0; i < STRING_COUNT; i++) {
        const char *string = wanted[i][0] ? wanted[i] : present.text[i];
        if (!equal(string, present.text[i]))
            changed = true;
        /* The last string is left out if it is empty. */
        if (string[0] || i != STRING_VERSION) {
            size_t string_size = strlen(string) + 1;
            memcpy(body + length, string, string_size);
            length += string_size;
        }
    }
    body[length++] = TUPLE_END;

    return !changed || replace_version(&version, body, length, cis, size, err);
}

bool cis_encode(const struct identity *identity, uint8_t *cis, size_t *size, struct error *err)
{
    bool is_new_tiger = identity_is_of_family(identity, "tiger") && !identity->cis_size;
    *size = identity->cis_size;
    memcpy(cis, identity->cis, *size);
    if (!*size)
        parse_hex_bytes(is_new_tiger ? tiger_cis : smartmedia_cis, cis, MAX_CIS_SIZE, size);

    const char *strings[STRING_COUNT] = {[STRING_MAKER] = identity->maker,
                                         [STRING_PRODUCT] = identity->product,
                                         [STRING_VERSION] = identity->version};
    char product[CIS_STRING_SIZE];
    if (is_new_tiger && !identity->maker[0])
        strings[STRING_MAKER] = "CF Card";
    if (is_new_tiger && !identity->product[0]) {
        unsigned megabytes = (unsigned)(identity->sectors * SECTOR_SIZE / 1000000);
        snprintf(product, sizeof product, "CFA %4uMB CKS", megabytes);
        strings[STRING_PRODUCT] = product;
    }
    return set_strings(strings, cis, size, err);
}

void cis_sector_keep_idi(uint8_t *sector, const uint8_t *old)
{
    for (size_t at = SMARTMEDIA_CIS_SIZE; at < CIS_COPY_SIZE; at++)
        if (!sector[at]) {
            sector[at] = old[at];
            sector[at + CIS_COPY_SIZE] = old[at];
        }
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
        ata_string_put(sector + IDI_SERIAL, SERIAL_SIZE, identity->serial, JUSTIFY_RIGHT);
    if (identity->model[0])
        ata_string_put(sector + IDI_MODEL, MODEL_SIZE, identity->model, JUSTIFY_LEFT);

    memcpy(sector + CIS_COPY_SIZE, sector, CIS_COPY_SIZE);
    return true;
}
