"""Emulated card readers, at the level of USB transfers. They share nothing with the product.

A `Card` is a chip, and an `Alauda` or a `Sddr09` answers transfers for one. emulated_host.py puts a reader before
ssmfs-emulated, and guest.py before Linux in QEMU. No reader changes its card: whatever is not a known way of
reading is noted in `violations`, which the tests require to be empty.

A fault is a function that gets each `Read` before it is answered, and may change it or the reader.
"""

import dataclasses
import random
import struct

RECORD, FILLER, PACKET = 528, bytes(range(48)), 64
ERASED = b"\xff" * RECORD
DEVICE_IDS = {1: 0x6E, 2: 0xEA, 4: 0xE3, 8: 0xE6, 16: 0x73, 32: 0x75, 64: 0x76, 128: 0x79, 256: 0x71, 512: 0xDC}


class Stall(Exception):
    pass


class Silence(Exception):
    """The reader has nothing to send, so the transfer times out."""


class Overflow(Exception):
    """The reader sends a packet for which the transfer has no room."""


class Unplugged(Exception):
    pass


class Card:
    """RAW is a dump. If it is shorter than a card of MEGABYTES, the rest is erased."""

    def __init__(self, raw, megabytes=None, device_id=None):
        self.raw = raw
        self.megabytes = megabytes or len(raw) // (2048 * RECORD)
        self.pages = 2048 * self.megabytes
        self.block_pages = 32 if self.megabytes > 8 else 16
        self.id = bytes([0x98, device_id or DEVICE_IDS[self.megabytes], 0xA5, 0xBA])

    def page(self, number):
        """A chip ignores the address bits that it has no use for."""
        start = number % self.pages * RECORD
        return self.raw[start:start + RECORD] or ERASED


@dataclasses.dataclass
class Read:
    first: int  # the page that was asked for
    pages: list  # what will be sent, as bytearrays

    def covers(self, page):
        return self.first <= page < self.first + len(self.pages)


class Reader:
    """What the two families share. `addressing` turns an address into a page's number, or None for no page."""

    def __init__(self, card, *faults, addressing=lambda card, address: address):
        self.card, self.faults, self.addressing = card, list(faults), addressing
        self.violations = []
        self.pages_read = 0
        self.plug_in()

    def plug_in(self):
        self.is_plugged = True
        self.replies = []  # what waits at the bulk endpoint
        self.is_halted = False
        self.silences = 0  # for how many more transfers the replies are held back

    def refuse(self, what):
        self.violations.append(what)
        raise Stall

    def descriptor(self, kind):
        if kind == 1:
            return struct.pack("<BBHBBBBHHHBBBB", 18, 1, 0x110, 0, 0, 0, PACKET, *self.ids, self.release, 0, 0, 0, 1)
        if kind != 2:
            raise Stall
        body = struct.pack("9B", 9, 4, 0, 0, len(self.endpoints), 0xFF, 0, 0, 0)
        body += b"".join(struct.pack("<BBBBHB", 7, 5, address, 2, PACKET, 0) for address in self.endpoints)
        return struct.pack("<BBHBBBBB", 9, 2, 9 + len(body), 1, 1, 0, 0x80, 50) + body

    def control(self, kind, request, value, index, data, length):
        if not self.is_plugged:
            raise Unplugged
        if kind & 0x60:
            return self.vendor_request(kind, request, value, index, data)[:length]
        if request == 6:
            return self.descriptor(value >> 8)[:length]
        if request == 1 and index & 0x80:
            self.is_halted = False
        return bytes(length)

    def receive(self, endpoint, length):
        """A transfer goes on from reply to reply until it is full, or until a packet is short."""
        if not self.is_plugged:
            raise Unplugged
        if endpoint != 0x82:
            self.refuse(f"a read of endpoint {endpoint:02X}")
        if self.is_halted:
            raise Stall
        if self.silences or not self.replies:
            self.silences = max(self.silences - 1, 0)
            raise Silence

        data = b""
        while self.replies and len(data) < length and len(data) % PACKET == 0:
            reply, room = self.replies.pop(0), length - len(data)
            if len(reply) > room and room % PACKET:
                raise Overflow
            if len(reply) > room:
                self.replies.insert(0, reply[room:])
            data += reply[:room]
        return data

    def page_at(self, address):
        number = self.addressing(self.card, address) if self.card else None
        return ERASED if number is None else self.card.page(number)

    def answer_pages(self, address, count, part=lambda page: page + FILLER):
        read = Read(address, [bytearray(self.page_at(address + i)) for i in range(count)])
        self.pages_read += count
        for fault in self.faults:
            fault(self, read)
        if read.pages:
            self.replies.append(b"".join(part(bytes(page)) for page in read.pages))


def spaced(gap):
    """An addressing with 32 pages from block to block. GAP gives the block that shows after one of 16 pages."""
    def page_number(card, address):
        block, page = divmod(address, 32)
        if page >= card.block_pages:
            block = gap(block)
        return None if block is None else block * card.block_pages + page % card.block_pages
    return page_number


class Alauda(Reader):
    """The card is in the slot for SmartMedia, unless `slots` says otherwise. Commands are taken on endpoint 01 only
    with `suits_linux`, since that is where Linux sends them, against every other source."""

    ids, release, endpoints = (0x07B4, 0x010A), 0x0102, (0x01, 0x82, 0x03)
    XD, SMARTMEDIA = 0, 1
    slots, is_lid_shut, suits_linux = (SMARTMEDIA,), True, False

    def plug_in(self):
        super().plug_in()
        self.is_new = True
        self.busy_polls = 1

    def status(self, slot):
        if not self.card or slot not in self.slots:
            return 0x80 if slot == self.XD else 0x50
        if self.busy_polls and not self.suits_linux:
            self.busy_polls -= 1
            return 0
        return 0x1C if self.is_new else 0x14

    def vendor_request(self, kind, request, value, index, data):
        slot = self.SMARTMEDIA if request in (0x98, 0x9A, 0x96) else self.XD
        if (kind, value, index) == (0xC0, 0, 1) and request in (0x08, 0x98):
            return bytes([self.status(slot), self.is_lid_shut])
        if (kind, value, index) == (0x40, 0, 1) and request in (0x0A, 0x9A):
            self.is_new = False
            return b""
        if (kind, value, index) == (0xC0, 0, 0) and request in (0x86, 0x96):
            return self.card.id if self.card and slot in self.slots else bytes(4)
        self.refuse(f"request {kind:02X} {request:02X}")

    def send(self, endpoint, data):
        if not self.is_plugged:
            raise Unplugged
        if endpoint not in ((0x01, 0x03) if self.suits_linux else (0x03,)) or len(data) != 9:
            self.refuse(f"{len(data)} bytes to endpoint {endpoint:02X}")
        mark, operation, middle, high, zero, low, count, other_zero, slot = data
        address = high << 16 | middle << 8 | low
        if (mark, zero, other_zero) != (0x40, 0, 0) or slot not in self.slots:
            self.refuse(data.hex())
        if operation == 0x94 and 1 <= count <= 32 - address % 32:
            self.answer_pages(address, count)
        elif operation == 0x85 and count == 0:
            self.answer_pages(address, 1, lambda page: page[512:])
        elif operation != 0xE0:
            self.refuse(data.hex())


class Sddr09(Reader):
    ids, release, endpoints = (0x0781, 0x0200), 0x0100, (0x01, 0x82)
    wake_requests = ()  # those that must come before any command

    def send(self, endpoint, data):
        self.refuse(f"{len(data)} bytes to endpoint {endpoint:02X}")

    def vendor_request(self, kind, request, value, index, data):
        if kind == 0xC1 and self.wake_requests[:1] == (request,):
            self.wake_requests = self.wake_requests[1:]
            return b"\x07\x00"
        if (kind, request, value, index, len(data)) != (0x41, 0, 0, 0, 12) or self.wake_requests:
            self.refuse(f"request {kind:02X} {request:02X}")

        operation, mode, words, count = struct.unpack(">BBI4xH", data)
        if (operation, mode) == (0xED, 0x20):
            self.replies.append((self.card.id if self.card else b"").ljust(64, b"\xff"))
        elif (operation, mode) == (0xEC, 0x20):
            self.replies.append(b"\xc0".ljust(64, b"\0"))
        elif (operation, mode) == (0x03, 0x20):
            self.replies.append(b"\x70".ljust(data[4], b"\0"))
        elif (operation, mode) == (0xE8, 0x20):
            self.answer_pages(words >> 8, count, lambda page: page[:512])
        elif (operation, mode) == (0xE8, 0x21):
            pages = [self.page_at((words >> 8) + i * self.card.block_pages) for i in range(count)]
            self.replies.append(b"".join(page[512:] + FILLER for page in pages))
        elif (operation, mode) == (0xE8, 0x22):
            self.answer_pages(words >> 8, count)
        elif (operation, mode) != (0x00, 0x20):
            self.refuse(data.hex())
        return b""


# Faults. Each of the first few does something to a read, and `at` says to which.

def stall(reader, read):
    read.pages = []
    reader.is_halted = True


def no_reply(reader, read):
    read.pages = []


def short_reply(reader, read):
    read.pages[-1] = read.pages[-1][:100]


def late_reply(transfers):
    """The reply comes only after so many transfers have timed out, when another may be expected."""
    def fault(reader, read):
        reader.silences = transfers
    return fault


def unplug(reader, read):
    reader.is_plugged = False


def blank(reader, read):
    read.pages = [bytearray(ERASED) for _ in read.pages]


def garbage(seed=0):
    rng = random.Random(seed)

    def fault(reader, read):
        read.pages = [bytearray(rng.randbytes(RECORD)) for _ in read.pages]
    return fault


def from_page(first):
    def fault(reader, read):
        read.pages = [bytearray(reader.card.page(first + i)) for i in range(len(read.pages))]
    return fault


def change_card(card):
    """CARD may be None."""
    def fault(reader, read):
        reader.card, reader.is_new = card, True
        read.pages = [bytearray(reader.page_at(read.first + i)) for i in range(len(read.pages))]
    return fault


def at(page, effect, times=1, lasting=1):
    """Has EFFECT strike the first TIMES reads that cover PAGE. Each strike goes on for LASTING reads of any page."""
    left = 0

    def fault(reader, read):
        nonlocal times, left
        if not left and times and read.covers(page):
            times, left = times - 1, lasting
        if left:
            left -= 1
            effect(reader, read)
    return fault


ALWAYS = 10 ** 9


def flips(page, *rounds):
    """Each round lists the bits that are wrong in one read of PAGE. After the last, they begin again."""
    reads = 0

    def fault(reader, read):
        nonlocal reads
        if read.covers(page):
            for bit in rounds[reads % len(rounds)]:
                read.pages[page - read.first][bit // 8] ^= 1 << bit % 8
            reads += 1
    return fault


def noise(chance, seed=0):
    """Each page has this chance of two wrong bits, anywhere in it."""
    rng = random.Random(seed)

    def fault(reader, read):
        for page in read.pages:
            if rng.random() < chance:
                for bit in rng.sample(range(8 * len(page)), 2):
                    page[bit // 8] ^= 1 << bit % 8
    return fault
