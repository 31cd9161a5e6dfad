#include "cli/cli.h"

#include "base/parse.h"
#include "cli/describe.h"
#include "flash/smartmedia/cis.h"
#include "identity/capture.h"
#include "identity/cis.h"
#include "identity/identify.h"

#include <unistd.h>

enum export { EXPORT_IDENTIFY, EXPORT_CIS, EXPORT_CID, EXPORT_CSD, EXPORT_SUPPORT };

static bool encode(const struct card *card, enum export kind, uint8_t *bytes, size_t *size,
                   struct error *err)
{
    static const enum log_page pages[] = {[EXPORT_CID] = LOG_PAGE_CARD_ID,
                                          [EXPORT_CSD] = LOG_PAGE_CSD,
                                          [EXPORT_SUPPORT] = LOG_PAGE_SUPPORT};
    struct identity identity = card_full_identity(card);
    *size = SECTOR_SIZE;
    if (kind == EXPORT_IDENTIFY)
        identify_encode(&identity, bytes);
    else if (kind != EXPORT_CIS)
        return log_page_encode(&identity, pages[kind], bytes, err);
    else if (!card_map(card))
        return cis_encode(&identity, bytes, size, err);
    else if (card->flash->cis_block == NO_BLOCK)
        return fail(err, EINVAL, "CIS: the card has none");
    else
        memcpy(bytes, card->flash->cis, *size = CIS_COPY_SIZE);
    return true;
}

/* As `hdparm --Istdout` prints it. */
static void print_words(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += 2)
        printf("%04x%c", get_le16(bytes + at), at % 16 == 14 || at + 2 >= size ? '\n' : ' ');
}

static bool export(const struct arguments *arguments, const struct card *card, struct error *err)
{
    static const char *const kinds[] = {"identify", "cis", "cid", "csd", "support", NULL};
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
        for (size_t at = 0; at < size; at++)
            printf("%02x%c", bytes[at], at % 16 == 15 || at + 1 == size ? '\n' : ' ');
    return true;
}

static bool import(const struct arguments *arguments, struct card *card, struct error *err)
{
    struct identity identity = card->identity;
    vec_each (given, &arguments->given) {
        AUTO_FREE byte_list bytes = {0};
        if (equal(given->name, "import") &&
            (!read_small_file(equal(given->value, "-") ? "/dev/stdin" : given->value, &bytes,
                              err) ||
             !capture_import(bytes.items, bytes.count, &identity, err)))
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
    bool importing = flag_value(arguments, "import");
    struct error err;
    bool done = card_open(&card, arguments->operands[0], &arguments->read,
                          importing ? CARD_WRITE : CARD_EXAMINE, &err) &&
                (!importing || import(arguments, &card, &err)) &&
                (flag_value(arguments, "export") ? export : show)(arguments, &card, &err);
    return done ? EXIT_DONE : failed(arguments, arguments->operands[0], &err);
}

const struct command identity_command = {
    .name = "identity",
    .operands = "IMAGE [--import FILE] [--export identify|cis|cid|csd]",
    .summary = "show, import or export a card's identity",
    .description =
        "Without options it shows the identity, and the CIS tuple by tuple. A controller card "
        "keeps its identity in IMAGE.card; see ssmfs-card(5). On a NAND dump an import rewrites "
        "the CIS sector.\n"
        "A capture is an IDENTIFY block, an SSM log page or a CIS, packed or from attribute "
        "memory. It may be binary, or hexadecimal as hdparm --Istdout, xxd or hexdump -C print it.",
    .example = "ssmfs identity card.img --export identify --hex | hdparm --Istdin",
    .flags = FLAGS({"import", 0, "FILE", "take in a capture; - is standard input; may be repeated"},
                   {"export", 0, "KIND",
                    "write identify, cis, or the log page cid, csd or support, to standard output"},
                   {"hex", 0, NULL, "export in hexadecimal, as is always done to a terminal"},
                   FLAG_JSON),
    .least = 1,
    .most = 1,
    .reads_image = true,
    .run = run,
};
