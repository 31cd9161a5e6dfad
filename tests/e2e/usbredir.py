"""A USB port of a QEMU guest, into which emulated readers are plugged. It speaks the part of the usbredir protocol
that QEMU's usb-redir device needs for control and bulk transfers."""

import contextlib
import struct
import threading

from readers import PACKET, Overflow, Silence, Stall, Unplugged

HELLO, CONNECT, DISCONNECT, RESET, INTERFACES, ENDPOINTS = range(6)
SET_CONFIGURATION, GET_CONFIGURATION, CONFIGURATION, SET_SETTING, GET_SETTING, SETTING = range(6, 12)
CANCEL, CONTROL, BULK = 21, 100, 101
SUCCESS, CANCELLED, STALLED, BABBLE = 0, 1, 4, 6
FULL_SPEED, CONTROL_TYPE, BULK_TYPE, NO_TYPE = 1, 0, 2, 255

# The device's release number, sizes of packets, ids of 64 bits and lengths of 32.
CAPABILITIES = 1 << 1 | 1 << 4 | 1 << 5 | 1 << 6

FIRST_HEADER, HEADER = struct.Struct("<III"), struct.Struct("<IIQ")
CONTROL_HEADER, BULK_HEADER = struct.Struct("<BBBBHHH"), struct.Struct("<BBHIH")


class Port:
    def __init__(self, connection):
        self.connection, self.incoming = connection, connection.makefile("rb")
        self.reader = None
        self.waiting = {}  # the endpoints of the transfers that have no answer, by id
        self.lock = threading.RLock()

        hello = b"ssmfs tests".ljust(64, b"\0") + struct.pack("<I", CAPABILITIES)
        connection.sendall(FIRST_HEADER.pack(HELLO, len(hello), 0) + hello)
        self.incoming.read(FIRST_HEADER.unpack(self.incoming.read(FIRST_HEADER.size))[1])
        threading.Thread(target=self.serve, daemon=True).start()

    def post(self, kind, body=b"", number=0):
        self.connection.sendall(HEADER.pack(kind, len(body), number) + body)

    def plug(self, reader):
        types = [CONTROL_TYPE if index % 16 == 0 else NO_TYPE for index in range(32)]
        for address in reader.endpoints:
            types[address >> 7 << 4 | address & 15] = BULK_TYPE
        with self.lock:
            reader.plug_in()
            self.reader = reader
            self.post(INTERFACES, struct.pack("<I32s32s32s32s", 1, b"", b"\xff", b"", b""))
            self.post(ENDPOINTS, bytes(types) + bytes(64) + struct.pack("<32H", *[PACKET] * 32))
            self.post(CONNECT, struct.pack("<4B3H", FULL_SPEED, 0, 0, 0, *reader.ids, reader.release))

    def unplug(self):
        with self.lock:
            if self.reader:
                self.post(DISCONNECT)
            self.reader = None
            self.waiting.clear()

    def control(self, number, body):
        endpoint, request, kind, _, value, index, length = CONTROL_HEADER.unpack_from(body)
        try:
            reply = self.reader.control(kind, request, value, index, body[CONTROL_HEADER.size:], length)
            status, length = SUCCESS, len(reply) if kind & 0x80 else length
        except Stall:
            status, length, reply = STALLED, 0, b""
        self.post(CONTROL, CONTROL_HEADER.pack(endpoint, request, kind, status, value, index, length) + reply, number)

    def end_bulk(self, number, endpoint, status, length=0, data=b""):
        self.post(BULK, BULK_HEADER.pack(endpoint, status, length & 0xFFFF, 0, length >> 16) + data, number)

    def bulk(self, number, body):
        endpoint, _, low, _, high = BULK_HEADER.unpack_from(body)
        length = high << 16 | low
        try:
            if endpoint & 0x80:
                data = self.reader.receive(endpoint, length)
                self.end_bulk(number, endpoint, SUCCESS, len(data), data)
            else:
                self.reader.send(endpoint, body[BULK_HEADER.size:])
                self.end_bulk(number, endpoint, SUCCESS, length)
        except Silence:
            self.waiting[number] = endpoint
        except Stall:
            self.end_bulk(number, endpoint, STALLED)
        except Overflow:
            self.end_bulk(number, endpoint, BABBLE)

    def answer(self, kind, number, body):
        if kind == CONTROL:
            self.control(number, body)
        elif kind == BULK:
            self.bulk(number, body)
        elif kind == CANCEL and number in self.waiting:
            self.end_bulk(number, self.waiting.pop(number), CANCELLED)
        elif kind in (SET_CONFIGURATION, GET_CONFIGURATION):
            self.post(CONFIGURATION, bytes([SUCCESS, 1]), number)
        elif kind in (SET_SETTING, GET_SETTING):
            self.post(SETTING, bytes([SUCCESS, 0, 0]), number)

    def serve(self):
        with contextlib.suppress(ConnectionError):
            while header := self.incoming.read(HEADER.size):
                kind, length, number = HEADER.unpack(header)
                body = self.incoming.read(length)
                with self.lock:
                    try:
                        if self.reader:
                            self.answer(kind, number, body)
                    except Unplugged:
                        self.unplug()
