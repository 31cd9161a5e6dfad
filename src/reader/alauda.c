/* The Alauda chip of the Olympus MAUSB-10 and the Fujifilm DPC-R1, with a slot for xD and one for
 * SmartMedia. Control requests give a slot's state and the card's ID. Commands of nine bytes go out
 * on one bulk endpoint, and their replies come in on another. */
#include "reader/reader.h"

#include <unistd.h>

/* Linux sends its commands to endpoint 01 instead. That one also takes the data that is to be
 * programmed, and every other source uses 03, so nothing is ever sent there. */
enum { COMMAND_ENDPOINT = 0x03, REPLY_ENDPOINT = 0x82 };

enum { VENDOR_IN = 0xC0, VENDOR_OUT = 0x40 };
enum { COMMAND_MARK = 0x40, COMMAND_READ_PAGES = 0x94, COMMAND_RESET_CARD = 0xE0 };

/* Bits of a slot's first status byte, which is 0 while the reader is busy, and of its second. */
enum { STATUS_CARD = 0x04, STATUS_NEW = 0x08, STATUS_READY = 0x10, STATUS_LID_SHUT = 0x01 };

enum { POLL_MICROSECONDS = 20000, MOST_POLLS = 100, ACKNOWLEDGE_MICROSECONDS = 10000 };

/* Linux steps by this many pages from block to block, even where a block has fewer. */
enum { LARGE_BLOCK = 32 };

enum { KNOWN_MEGABYTES = 256 };

struct slot {
    uint8_t number;
    uint8_t empty_bits;                           /* in the first status byte */
    uint8_t get_status, acknowledge_card, get_id; /* control requests */
};

static const struct slot xd_slot = {
    .number = 0, .empty_bits = 0x80, .get_status = 0x08, .acknowledge_card = 0x0A, .get_id = 0x86};
static const struct slot smartmedia_slot = {
    .number = 1, .empty_bits = 0xC0, .get_status = 0x98, .acknowledge_card = 0x9A, .get_id = 0x96};

enum slot_state { SLOT_EMPTY, SLOT_OPEN, SLOT_NEW_CARD, SLOT_READY };

static const struct slot *slot_of(const struct reader *reader)
{
    return reader->is_xd ? &xd_slot : &smartmedia_slot;
}

/* Waits while the reader is busy. A slot that never gets ready counts as empty. */
static bool get_state(struct reader *reader, const struct slot *slot, enum slot_state *state,
                      struct error *err)
{
    struct usb_request request = {.type = VENDOR_IN, .request = slot->get_status, .index = 1};
    uint8_t status[2];
    for (int poll = 0; poll < MOST_POLLS; poll++) {
        if (!usb_control(reader->usb, request, status, sizeof status, err))
            return false;
        if (status[0] & (STATUS_READY | slot->empty_bits))
            break;
        usleep(POLL_MICROSECONDS);
    }

    bool has_card = status[0] & STATUS_READY && status[0] & (STATUS_CARD | STATUS_NEW);
    if (!has_card || status[0] & slot->empty_bits)
        *state = SLOT_EMPTY;
    else if (!(status[1] & STATUS_LID_SHUT))
        *state = SLOT_OPEN;
    else
        *state = status[0] & STATUS_NEW ? SLOT_NEW_CARD : SLOT_READY;
    return true;
}

/* Linux sets up only one of two cards when it gets the reader back, so two are refused while it
 * still has the reader. */
static bool choose_slot(struct reader *reader, struct error *err)
{
    enum slot_state xd, smartmedia;
    if (!get_state(reader, &xd_slot, &xd, err) ||
        !get_state(reader, &smartmedia_slot, &smartmedia, err))
        return false;

    if (xd == SLOT_EMPTY && smartmedia == SLOT_EMPTY)
        return fail(err, ENOMEDIUM, "there is no card in the reader");
    if (xd != SLOT_EMPTY && smartmedia != SLOT_EMPTY)
        return fail(err, EINVAL, "there are two cards in the reader; take one out");
    if (xd == SLOT_OPEN || smartmedia == SLOT_OPEN)
        return fail(err, ENOMEDIUM, "the reader's lid is open");
    reader->is_xd = xd != SLOT_EMPTY;
    return true;
}

static bool send_command(struct reader *reader, uint8_t operation, uint32_t address, uint32_t count,
                         struct error *err)
{
    uint8_t command[9] = {[0] = COMMAND_MARK,
                          [1] = operation,
                          [2] = (uint8_t)(address >> 8),
                          [3] = (uint8_t)(address >> 16),
                          [5] = (uint8_t)address,
                          [6] = (uint8_t)count,
                          [8] = slot_of(reader)->number};
    return usb_bulk(reader->usb, COMMAND_ENDPOINT, command, sizeof command, err);
}

static bool check_card(struct reader *reader, struct error *err)
{
    enum slot_state state;
    if (!get_state(reader, slot_of(reader), &state, err))
        return false;
    if (state == SLOT_OPEN)
        return fail(err, ENOMEDIUM, "the reader's lid was opened");
    return state == SLOT_READY || fail(err, ENOMEDIUM, "the card was taken out");
}

static bool start_card(struct reader *reader, struct error *err)
{
    const struct slot *slot = slot_of(reader);
    struct usb_request acknowledge = {
        .type = VENDOR_OUT, .request = slot->acknowledge_card, .index = 1};
    struct usb_request get_id = {.type = VENDOR_IN, .request = slot->get_id};
    uint8_t again[CHIP_ID_SIZE];
    if (!usb_control(reader->usb, acknowledge, NULL, 0, err))
        return false;
    usleep(ACKNOWLEDGE_MICROSECONDS);

    /* One wrong bit in the ID can make a card seem smaller than it is. */
    if (!check_card(reader, err) ||
        !usb_control(reader->usb, get_id, reader->id, CHIP_ID_SIZE, err) ||
        !usb_control(reader->usb, get_id, again, CHIP_ID_SIZE, err))
        return false;
    if (memcmp(again, reader->id, 2) != 0)
        return fail(err, EIO, "the card gives another ID each time; clean its contacts");
    return send_command(reader, COMMAND_RESET_CARD, 0, 0, err);
}

static bool recover(struct reader *reader, struct error *err)
{
    return usb_clear_stall(reader->usb, COMMAND_ENDPOINT, err) &&
           usb_clear_stall(reader->usb, REPLY_ENDPOINT, err) &&
           usb_drain(reader->usb, REPLY_ENDPOINT, err);
}

static bool open_alauda(struct reader *reader, struct error *err)
{
    if (!usb_open(&reader->usb, reader->attached, err))
        return false;
    if (!usb_has_bulk_endpoint(reader->usb, COMMAND_ENDPOINT) ||
        !usb_has_bulk_endpoint(reader->usb, REPLY_ENDPOINT))
        return fail(err, ENOTSUP, "the reader lacks the endpoints that an Alauda should have");
    if (!choose_slot(reader, err) || !usb_claim(reader->usb, err))
        return false;

    /* Whoever had the reader before may have left it in the middle of a command. */
    if (!usb_drain(reader->usb, REPLY_ENDPOINT, err) && !recover(reader, err))
        return false;
    if (!start_card(reader, err) || !reader_identify(reader, err))
        return false;

    reader->known_megabytes = KNOWN_MEGABYTES;
    if (reader->geometry->block_sectors != LARGE_BLOCK)
        reader->block_stride = 0;
    return true;
}

static bool read_pages(struct reader *reader, uint32_t address, uint32_t count,
                       struct record *pages, struct error *err)
{
    return send_command(reader, COMMAND_READ_PAGES, address, count, err) &&
           reader_receive_pages(reader, REPLY_ENDPOINT, count, pages, err);
}

const struct reader_ops alauda_ops = {
    .open = open_alauda, .read = read_pages, .check_card = check_card, .recover = recover};
