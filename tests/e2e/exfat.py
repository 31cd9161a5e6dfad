"""A writer of exFAT volumes that puts each file where a test wants it. It shares no code with ssmfs."""

import os
import struct
from dataclasses import dataclass, field
from pathlib import Path

END = 0xFFFFFFFF
NOON = 0x58C16000  # 2024-06-01 12:00:00
CAPITALS = [ord(chr(code).upper()) if len(chr(code).upper()) == 1 else code for code in range(0x500)]
UPCASE = struct.pack(f"<{len(CAPITALS) + 2}H", *CAPITALS, 0xFFFF, 0x10000 - len(CAPITALS))


def checksum(data, bits):
    total, mask = 0, (1 << bits) - 1
    for byte in data:
        total = ((total >> 1 | total << bits - 1) + byte) & mask
    return total


def name_hash(name):
    capitals = "".join(chr(CAPITALS[ord(letter)]) if ord(letter) < len(CAPITALS) else letter for letter in name)
    return checksum(capitals.encode("utf-16le", "surrogatepass"), 16)


@dataclass
class Entry:
    name: str
    chain: list
    size: int
    children: list = None  # only a folder has a list
    valid: int = None
    time: int = NOON
    hundredths: int = 0
    utc_offset: int = 0
    hash: int = None
    vendor_slots: list = field(default_factory=list)
    deleted: bool = False
    offset: int = 0  # of its first slot in the image, once that is saved

    def is_contiguous(self):
        return isinstance(self.chain, range)

    def slots(self):
        text = self.name.encode("utf-16le", "surrogatepass")
        rest = [b"\xc1\0" + text[at:at + 30].ljust(30, b"\0") for at in range(0, len(text), 30)] + self.vendor_slots
        attributes = 0x20 if self.children is None else 0x10
        slots = bytearray(struct.pack("<BB2xH2x3I5B7x", 0x85, 1 + len(rest), attributes, *[self.time] * 3,
                                      *[self.hundredths] * 2, *[self.utc_offset] * 3))
        slots += struct.pack("<BBxBH2xQ4xIQ", 0xC0, 3 if self.chain and self.is_contiguous() else 1, len(text) // 2,
                             name_hash(self.name) if self.hash is None else self.hash,
                             self.size if self.valid is None else self.valid,
                             self.chain[0] if self.chain else 0, self.size)
        slots += b"".join(rest)
        struct.pack_into("<H", slots, 2, checksum(slots[:2] + slots[4:], 16))
        if self.deleted:
            slots[::32] = bytes(kind & 0x7F for kind in slots[::32])
        return bytes(slots)


class Exfat:
    """A chain is a range if it is marked as lying in one run, and otherwise a list. Sizes are in bytes.
    Making one on an image that exists is a quick format. `save` writes the folders and the tables."""

    def __init__(self, path="card.img", size=8 << 20, cluster=4096, sector=512, start=0, fats=1, label=""):
        self.path, self.size, self.cluster, self.sector = Path(path), size, cluster, sector
        self.start, self.fats, self.label = start, fats, label
        self.fat, self.fat_size = start + 32 * sector, -(-(size // cluster + 2) * 4 // sector) * sector
        self.heap = start + -(-(self.fat - start + fats * self.fat_size) // cluster) * cluster
        self.clusters = (start + size - self.heap) // cluster
        self.next, self.flags, self.lost = 2, fats - 1, []

        self.path.touch()
        os.truncate(path, start + size)
        self.bitmaps = [self.take(-(-self.clusters // 8)) for _ in range(fats)]
        self.upcase = self.take(len(UPCASE))
        self.root = Entry("", list(self.take(cluster)), cluster, children=[])
        self.entries = []

    def at(self, cluster):
        return self.heap + (cluster - 2) * self.cluster

    def patch(self, offset, data):
        with open(self.path, "r+b") as file:
            os.pwrite(file.fileno(), data, offset)

    def take(self, size):
        first = self.next
        self.next += -(-size // self.cluster)
        return range(first, self.next)

    def scattered(self, size):
        """Every other cluster."""
        return list(self.take(2 * (size + -size % self.cluster))[::2])

    def fill(self, chain, data):
        data += bytes(-len(data) % 512)
        for cluster, at in zip(chain, range(0, len(data), self.cluster)):
            self.patch(self.at(cluster), data[at:at + self.cluster])

    def link(self, chain):
        for cluster, following in zip(chain, [*chain[1:], END]):
            self.patch(self.fat + (self.fats - 1) * self.fat_size + 4 * cluster, struct.pack("<I", following))

    def add(self, name, data=b"", parent=None, chain=None, size=None, **fields):
        size = len(data) if size is None else size
        entry = Entry(name, self.take(size) if chain is None else chain, size, **fields)
        self.fill(entry.chain, data)
        if not entry.is_contiguous():
            self.link(entry.chain)
        (parent or self.root).children.append(entry)
        self.entries.append(entry)
        return entry

    def folder(self, name, parent=None, chain=None, **fields):
        return self.add(name, b"", parent, chain, self.cluster * len(chain or [0]), children=[], **fields)

    def boot_region(self):
        in_sectors = [value // self.sector for value in
                      (self.start, self.size, self.fat - self.start, self.fat_size, self.heap - self.start)]
        boot = b"\xeb\x76\x90EXFAT   " + bytes(53) + struct.pack(
            "<2Q6I2H4B", *in_sectors, self.clusters, self.root.chain[0], 0x1234ABCD, 0x100, self.flags,
            self.sector.bit_length() - 1, (self.cluster // self.sector).bit_length() - 1, self.fats, 0x80)
        region = (boot.ljust(510, b"\0") + b"\x55\xaa").ljust(self.sector, b"\0")
        region += b"\x55\xaa".rjust(self.sector, b"\0") * 8 + bytes(2 * self.sector)
        total = checksum(region[:106] + region[108:112] + region[113:], 32)
        return region + struct.pack("<I", total) * (self.sector // 4)

    def volume_slots(self):
        slots = struct.pack("<BB30s", 0x83, len(self.label), self.label.encode("utf-16le"))
        for number, bitmap in enumerate(self.bitmaps):
            slots += struct.pack("<BB18xIQ", 0x81, number, bitmap[0], -(-self.clusters // 8))
        return slots + struct.pack("<B3xI12xIQ", 0x82, checksum(UPCASE, 32), self.upcase[0], len(UPCASE))

    def save_folder(self, folder, slots):
        slots = bytearray(slots)
        for child in folder.children:
            child.offset = self.at(folder.chain[len(slots) // self.cluster]) + len(slots) % self.cluster
            slots += child.slots()
        assert len(slots) <= folder.size
        self.fill(folder.chain, bytes(slots).ljust(min(folder.size, len(slots) + 65536), b"\0"))

    def save_bitmap(self, chains):
        bitmap = bytearray(-(-self.clusters // 8))
        for chain in chains:
            bit, end = (chain.start - 2, chain.stop - 2) if isinstance(chain, range) else (0, 0)
            first_byte, end_byte = -(-bit // 8), end // 8
            if first_byte < end_byte:
                bitmap[first_byte:end_byte] = b"\xff" * (end_byte - first_byte)
                chain = [*chain[:8], *chain[-8:]]
            for cluster in chain:
                bitmap[(cluster - 2) // 8] |= 1 << (cluster - 2) % 8
        self.patch(self.at(self.bitmaps[-1][0]), bitmap)

    def save(self):
        if self.start:
            entry = struct.pack("<4xB3xII", 7, self.start // 512, min(self.size // 512, END))
            self.patch(0, (bytes(446) + entry).ljust(510, b"\0") + b"\x55\xaa")
        self.patch(self.start, self.boot_region() * 2)
        self.patch(self.fat, struct.pack("<II", 0xFFFFFFF8, END))
        tables = [*self.bitmaps, self.upcase, self.root.chain]
        for chain in tables:
            self.link(chain)

        self.fill(self.upcase, UPCASE)
        self.save_bitmap([*tables, self.lost, *(entry.chain for entry in self.entries if not entry.deleted)])
        self.save_folder(self.root, self.volume_slots())
        for entry in self.entries:
            if entry.children is not None:
                self.save_folder(entry, b"")
        return self
