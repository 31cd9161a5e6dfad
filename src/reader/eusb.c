/* The EUSB chip of the SanDisk SDDR-09 and its relatives, with a slot for SmartMedia. A command of
 * twelve bytes, laid out as in SCSI, is the data of a control request. Its reply comes in on the
 * first bulk endpoint, and no status follows. */
#include "reader/reader.h"

enum { VENDOR_OUT = 0x41, VENDOR_IN = 0xC1 };
enum { COMMAND_SIZE = 12, ID_REPLY_SIZE = 64, SENSE_SIZE = 18 };
enum { COMMAND_SENSE = 0x03, COMMAND_READ = 0xE8, COMMAND_GET_ID = 0xED };

/* A command's second byte names the slot, and for a read also what is wanted of each page. */
enum { SMARTMEDIA_SLOT = 0x20, WITH_SPARES = 0x02 };

enum { KNOWN_MEGABYTES = 128 };

static uint8_t reply_endpoint(const struct reader *reader)
{
    return usb_first_bulk_input(reader->usb);
}

static bool send_command(struct reader *reader, uint8_t *command, struct error *err)
{
    return usb_control(reader->usb, (struct usb_request){.type = VENDOR_OUT}, command, COMMAND_SIZE,
                       err);
}

static bool get_id(struct reader *reader, uint8_t *id, struct error *err)
{
    uint8_t command[COMMAND_SIZE] = {COMMAND_GET_ID, SMARTMEDIA_SLOT};
    uint8_t reply[ID_REPLY_SIZE];
    if (!send_command(reader, command, err) ||
        !usb_bulk(reader->usb, reply_endpoint(reader), reply, sizeof reply, err))
        return false;
    memcpy(id, reply, CHIP_ID_SIZE);
    return true;
}

/* A SCSI device may refuse commands until it has been asked what went wrong, or what has changed.
 * Its answer is of no use here, and like Linux we go on if there is none. */
static bool ask_for_sense(struct reader *reader, struct error *err)
{
    uint8_t command[COMMAND_SIZE] = {COMMAND_SENSE, SMARTMEDIA_SLOT, [4] = SENSE_SIZE};
    bool is_sent = send_command(reader, command, err);
    return (is_sent || err->code == EIO) && usb_drain(reader->usb, reply_endpoint(reader), err);
}

static bool recover(struct reader *reader, struct error *err)
{
    return usb_clear_stall(reader->usb, reply_endpoint(reader), err) &&
           usb_drain(reader->usb, reply_endpoint(reader), err) && ask_for_sense(reader, err);
}

/* Nobody has published what these two requests mean, but Linux begins with them. */
static bool wake(struct reader *reader, struct error *err)
{
    struct usb_request first = {.type = VENDOR_IN, .request = 0x01};
    struct usb_request second = {.type = VENDOR_IN, .request = 0x08};
    uint8_t reply[2];
    return usb_control(reader->usb, first, reply, sizeof reply, err) &&
           usb_control(reader->usb, second, reply, sizeof reply, err) && ask_for_sense(reader, err);
}

/* The reader is not known to report a change of cards, so the ID has to show one. */
static bool check_card(struct reader *reader, struct error *err)
{
    uint8_t id[CHIP_ID_SIZE];
    if (!get_id(reader, id, err))
        return false;
    return memcmp(id, reader->id, 2) == 0 ||
           fail(err, EIO,
                "the card no longer gives the same ID, so it has lost contact or was taken out");
}

static bool open_eusb(struct reader *reader, struct error *err)
{
    if (!usb_open(&reader->usb, reader->attached, err))
        return false;
    if (!reply_endpoint(reader))
        return fail(err, ENOTSUP, "the reader has no bulk endpoint for its replies");
    if (!usb_claim(reader->usb, err))
        return false;

    /* Whoever had the reader before may have left it in the middle of a command. */
    if (!usb_drain(reader->usb, reply_endpoint(reader), err) && !recover(reader, err))
        return false;
    if (reader->attached->model->needs_waking && !wake(reader, err))
        return false;

    bool has_id = get_id(reader, reader->id, err) ||
                  (recover(reader, err) && get_id(reader, reader->id, err));
    if (!has_id)
        return fail_within(err, "cannot read the card's ID, so perhaps there is no card");
    reader->known_megabytes = KNOWN_MEGABYTES;
    return check_card(reader, err) && reader_identify(reader, err);
}

static bool read_pages(struct reader *reader, uint32_t address, uint32_t count,
                       struct record *pages, struct error *err)
{
    /* The reader counts in words of two bytes. */
    uint32_t words = address * (SECTOR_SIZE / 2);
    uint8_t command[COMMAND_SIZE] = {COMMAND_READ, SMARTMEDIA_SLOT | WITH_SPARES};
    put_be16(command + 2, words >> 16);
    put_be16(command + 4, words);
    put_be16(command + 10, count);
    return send_command(reader, command, err) &&
           reader_receive_pages(reader, reply_endpoint(reader), count, pages, err);
}

const struct reader_ops eusb_ops = {
    .open = open_eusb, .read = read_pages, .check_card = check_card, .recover = recover};
