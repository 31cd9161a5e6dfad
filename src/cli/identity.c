#include "cli/cli.h"

#include "base/parse.h"
#include "cli/describe.h"
#include "flash/smartmedia/cis.h"
#include "identity/capture.h"
#include "identity/cis.h"
#include "identity/identify.h"

#include <unistd.h>

enum export { EXPORT_IDENTIFY, EXPORT_CIS, EXPORT_CID, EXPORT_CSD, EXPORT_SUPPORT, EXPORT_KINDS };

enum { BYTES_PER_LINE = 16 };

/* A dump gives the CIS that is in its flash, and any other card one that is made from IDENTITY. */
static bool encode_cis(const struct card *card, const struct identity *identity, uint8_t *bytes,
                       size_t *size, struct error *err)
{
    if (!card_map(card))
        return cis_encode(identity, bytes, size, err);
    if (card->flash->cis_block == NO_BLOCK)
        return fail(err, EINVAL, "CIS: the card has none");
    *size = CIS_COPY_SIZE;
    memcpy(bytes, card->flash->cis, CIS_COPY_SIZE);
    return true;
}

static bool encode(const struct card *card, enum export kind, uint8_t *bytes, size_t *size,
                   struct error *err)
{
    struct identity identity = card_full_identity(card);
    *size = SECTOR_SIZE;
    switch (kind) {
    case EXPORT_IDENTIFY:
        identify_encode(&identity, bytes);
        return true;
    case EXPORT_CIS:
        return encode_cis(card, &identity, bytes, size, err);
    case EXPORT_CID:
        return log_page_encode(&identity, LOG_PAGE_CARD_ID, bytes, err);
    case EXPORT_CSD:
        return log_page_encode(&identity, LOG_PAGE_CSD, bytes, err);
    default:
        return log_page_encode(&identity, LOG_PAGE_SUPPORT, bytes, err);
    }
}

/* What follows a number in a hexadecimal dump, once DONE of SIZE bytes have been printed. */
static char separator(size_t done, size_t size)
{
    return done % BYTES_PER_LINE == 0 || done >= size ? '\n' : ' ';
}

static void print_bytes(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at++)
        printf("%02x%c", bytes[at], separator(at + 1, size));
}

/* Prints 16-bit words, as `hdparm --Istdout` does. */
static void print_words(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += 2)
        printf("%04x%c", get_le16(bytes + at), separator(at + 2, size));
}

static bool export(const struct arguments *arguments, const struct card *card, struct error *err)
{
    static const char *const kinds[] = {
        [EXPORT_IDENTIFY] = "identify", [EXPORT_CIS] = "cis",         [EXPORT_CID] = "cid",
        [EXPORT_CSD] = "csd",           [EXPORT_SUPPORT] = "support", [EXPORT_KINDS] = NULL};
    uint8_t bytes[SECTOR_SIZE] = {0};
    size_t size;
    int kind = parse_choice(flag_value(arguments, "export"), kinds, err);
    if (kind < 0 || !encode(card, (enum export)kind, bytes, &size, err))
        return false;

    if (!flag_value(arguments, "hex") && !isatty(STDOUT_FILENO))
        fwrite(bytes, 1, size, stdout);
    else if (kind == EXPORT_IDENTIFY)
        print_words(bytes, size);
    else
        print_bytes(bytes, size);
    return true;
}

static bool import(const struct arguments *arguments, struct card *card, struct error *err)
{
    struct identity identity = card->identity;
    vec_each (given, &arguments->given) {
        if (!equal(given->name, "import"))
            continue;
        AUTO_FREE byte_list bytes = {0};
        const char *path = equal(given->value, "-") ? "/dev/stdin" : given->value;
        if (!read_small_file(path, &bytes, err) ||
            !capture_import(bytes.items, bytes.count, &identity, err))
            return fail_within(err, "%s", given->value);
    }
    return card_set_identity(card, &identity, err);
}

static bool show(const struct arguments *arguments, const struct card *card, struct error *err)
{
    if (flag_value(arguments, "json")) {
        struct json_writer writer = json_begin(stdout);
        json_member(&writer, "identity", identity_json(&card->identity));
        json_member(&writer, "cis", tuples_json(&card->identity));
        return json_end(&writer, err);
    }

    if (!card->has_identity_file && !card->identity.cis_size)
        print_line("The image has no identity: neither a CIS nor a .card file.");
    if (card->identity.profile[0])
        print_field("Profile", "%s", card->identity.profile);
    if (card->has_identity_file)
        print_field("Switch", card->identity.write_protect ? "write-protected" : "writable");
    return print_identity(&card->identity, err) && print_tuples(&card->identity, err);
}

static enum status run(struct arguments *arguments)
{
    AUTO(card_close) struct card card = {0};
    const char *image = arguments->operands[0];
    bool importing = flag_value(arguments, "import");
    struct error err;
    if (!card_open(&card, image, &arguments->read, importing ? CARD_WRITE : CARD_EXAMINE, &err))
        return failed(arguments, image, &err);
    if (importing && !import(arguments, &card, &err))
        return failed(arguments, image, &err);

    bool done = flag_value(arguments, "export") ? export(arguments, &card, &err)
                                                : show(arguments, &card, &err);
    return done ? EXIT_DONE : failed(arguments, image, &err);
}

const struct command identity_command = {
    .name = "identity",
    .operands = "IMAGE [--import FILE] [--export identify|cis|cid|csd]",
    .summary = "show, import or export a card's identity",
    .description = "A card's identity is what it says about itself, such as its model and serial "
                   "number. Without options, this shows the identity, and decodes each record of "
                   "the card information structure (CIS).\n"
                   "--import takes the identity from a capture of a real card. A capture is the "
                   "card's answer to ATA's IDENTIFY command, an SSM log page, or a CIS, either "
                   "packed or as it lies in attribute memory. It may be binary, or hexadecimal in "
                   "the form that hdparm --Istdout, xxd or hexdump -C print.\n"
                   "For a card with a controller, the identity is kept in the file IMAGE.card; see "
                   "ssmfs-card(5). In a raw dump it is part of the image, so an import rewrites "
                   "the sector that holds the CIS.",
    .example = "ssmfs identity card.img --export identify --hex | hdparm --Istdin",
    .flags = FLAGS(
        OPTION("import", "FILE",
               "import this capture, or standard input if FILE is -; may be given more than once"),
        OPTION("export", "KIND",
               "write a capture to standard output; KIND is identify, cis, or one of the SSM log "
               "pages cid, csd and support"),
        SWITCH("hex", "export in hexadecimal; output to a terminal always is"), FLAG_JSON),
    .least = 1,
    .most = 1,
    .reads_image = true,
    .run = run,
};
