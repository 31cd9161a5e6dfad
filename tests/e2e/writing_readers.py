"""The emulated readers with the commands that erase and program, for Linux's drivers to use. Their card's `raw`
must be a bytearray of its full size."""

import struct

from readers import ERASED, FILLER, RECORD, Alauda, Sddr09

SENT_PAGE = RECORD + len(FILLER)


def erase(card, first):
    assert first % card.block_pages == 0
    card.raw[first * RECORD:(first + card.block_pages) * RECORD] = ERASED * card.block_pages


def program(card, first, data):
    """Programming can only clear bits."""
    for index in range(len(data) // SENT_PAGE):
        page, sent = first + index, data[index * SENT_PAGE:][:RECORD]
        card.raw[page * RECORD:(page + 1) * RECORD] = bytes(old & new for old, new in zip(card.page(page), sent))


class WritingAlauda(Alauda):
    target = None  # the page at which the next transfer is to be programmed

    def send(self, endpoint, data):
        if self.target is not None:
            program(self.card, self.target, data)
            self.target = None
            return

        operation, address = data[1], data[3] << 16 | data[2] << 8 | data[5]
        if operation == 0xA3:
            erase(self.card, address)
            self.replies.append(bytes(2))
        elif operation == 0xB4:
            self.target = address
        elif operation == 0xB7:
            self.replies.append(bytes(3))
        else:
            super().send(endpoint, data)


class WritingSddr09(Sddr09):
    target = None  # as above

    def vendor_request(self, kind, request, value, index, data):
        if data[:2] != b"\xe9\x20":
            return super().vendor_request(kind, request, value, index, data)

        written, erased = struct.unpack(">2xII2x", data)
        if written != erased:
            self.refuse("a write that is not in place")
        self.target = written >> 8
        erase(self.card, self.target)
        return b""

    def send(self, endpoint, data):
        if self.target is None:
            super().send(endpoint, data)
        program(self.card, self.target, data)
        self.target = None
