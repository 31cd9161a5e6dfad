/* A link to a USB reader, through libusb, which is loaded only when a link is opened.
 *
 * An open link can make vendor requests while the kernel's driver still has the reader. Bulk
 * transfers need the interface, which usb_claim takes from that driver and usb_close gives back.
 *
 * A transfer either moves all its bytes or fails. It fails with EIO if another may succeed, as
 * after a stall, and with ENODEV if the reader is gone. */
#pragma once

#include "reader/attached.h"

struct usb_link;

/* *LINK needs closing even on failure. */
bool usb_open(struct usb_link **link, const struct attached_reader *reader, struct error *err);
bool usb_claim(struct usb_link *link, struct error *err);

/* Takes NULL too. Returns false if the reader is still there, and its driver did not take it. */
bool usb_close(struct usb_link *link);

bool usb_has_bulk_endpoint(const struct usb_link *link, uint8_t endpoint);

/* The first bulk endpoint that leads to the host, or 0. */
uint8_t usb_first_bulk_input(const struct usb_link *link);

/* A control request whose value is 0. The highest bit of its type says that DATA is received. */
struct usb_request {
    uint8_t type, request;
    uint16_t index;
};

bool usb_control(struct usb_link *link, struct usb_request request, void *data, size_t size,
                 struct error *err);

/* The highest bit of ENDPOINT says that DATA is received. */
bool usb_bulk(struct usb_link *link, uint8_t endpoint, void *data, size_t size, struct error *err);

bool usb_clear_stall(struct usb_link *link, uint8_t endpoint, struct error *err);

/* Throws away what is left of earlier replies, which would be taken for the next one. */
bool usb_drain(struct usb_link *link, uint8_t endpoint, struct error *err);
