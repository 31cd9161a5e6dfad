"""A model of SmartMedia dumps that shares nothing with the product, for making and judging them."""

import functools
import random

import numpy as np

RECORD = 528
CIS = bytes.fromhex(
    "0103d901ff 1802df01 200400000000 21020401 22020101 2203020407 1a05010300020f"
    "1b08c0c0a10155080020 1b0ac14199015564f0ffff20 1b0c824118ea61f00107f60301ee"
    "1b0c834118ea61700107760301ee 15140500 2020202020202000 2020202000 302e3000ff 1400 ff"
).ljust(256, b"\0")
PARITY = np.array([bin(value).count("1") % 2 for value in range(256)], np.uint8)


def ecc(chunks):
    """Three bytes for each row of 256."""
    lines, column = PARITY[chunks], np.bitwise_xor.reduce(chunks, axis=1)
    index = np.arange(256)
    bits = [lines[:, (index >> k & 1) == side].sum(axis=1) % 2 for k in range(8) for side in (0, 1)]
    bits += [0 * column] * 2 + [PARITY[column & mask] for mask in (0x55, 0xAA, 0x33, 0xCC, 0x0F, 0xF0)]
    return ~np.packbits(np.array(bits, np.uint8).T, axis=1, bitorder="little")


def address(index):
    field = 0x1000 + 2 * index
    return (field + bin(field).count("1") % 2).to_bytes(2, "big")


def seal(data, field):
    """Sectors with their spares, as rows."""
    sectors = np.frombuffer(data, np.uint8).reshape(-1, 512)
    records = np.full((len(sectors), RECORD), 0xFF, np.uint8)
    records[:, :512] = sectors
    records[:, 518:520] = records[:, 523:525] = list(field)
    records[:, 520:523], records[:, 525:] = ecc(sectors[:, 256:]), ecc(sectors[:, :256])
    return records


@functools.lru_cache(4096)
def is_sealed(block, field):
    records = np.frombuffer(block, np.uint8).reshape(-1, RECORD)
    return np.array_equal(records, seal(records[:, :512].tobytes(), field))


PAIRED_ORDER = np.r_[0:256, 512:520, 256:512, 520:528]


class Dump:
    """`blocks` is an array by block, page and byte. `where` maps logical blocks to physical ones."""

    def __init__(self, megabytes):
        self.megabytes = megabytes
        self.pages = 8 if megabytes <= 2 else 16 if megabytes <= 8 else 32
        count = megabytes * 2048 // self.pages
        self.zone_blocks = min(count, 1024)
        self.zone_logical = self.zone_blocks * 1000 // 1024
        self.block_bytes = 512 * self.pages
        self.blocks = np.full((count, self.pages, RECORD), 0xFF, np.uint8)
        self.where = {}
        self.rng = random.Random(megabytes)

    @classmethod
    def of(cls, image, megabytes=None):
        """IMAGE on a card, with its blocks shuffled and those of FF left unmapped."""
        dump = cls(megabytes or len(image) // 1024000)
        dump.blocks[0, 0] = seal(2 * CIS, bytes(2))
        for logical in range(len(image) // dump.block_bytes):
            data = image[logical * dump.block_bytes:(logical + 1) * dump.block_bytes]
            if data.strip(b"\xff"):
                dump.where[logical] = dump.add_copy(logical, data)
        return dump

    @classmethod
    def load(cls, path):
        raw = np.fromfile(path, np.uint8).reshape(-1, RECORD)
        dump = cls(len(raw) // 2048)
        dump.blocks = (raw[:, np.argsort(PAIRED_ORDER)] if dump.pages == 8 else raw).reshape(dump.blocks.shape)
        return dump

    def free_blocks(self, zone):
        first = zone * 1024
        return (first + np.flatnonzero((self.blocks[first:first + 1024, 0, 517:520] == 0xFF).all(axis=1))).tolist()

    def add_copy(self, logical, data, pages=None, block=None):
        zone, index = divmod(logical, self.zone_logical)
        block = self.rng.choice(self.free_blocks(zone)) if block is None else block
        self.blocks[block, :pages] = seal(data, address(index))[:pages]
        return block

    def record(self, sector):
        return self.blocks[self.where[sector // self.pages], sector % self.pages]

    def flip(self, sector, *bits):
        for bit in bits:
            self.record(sector)[bit // 8] ^= 1 << bit % 8

    def garble(self, sector, size=512):
        self.record(sector)[:size] = list(self.rng.randbytes(size))

    def records(self):
        return self.blocks.reshape(-1, RECORD)

    def raw(self):
        return (self.records()[:, PAIRED_ORDER] if self.pages == 8 else self.records()).tobytes()

    def save(self, path="card.raw"):
        with open(path, "wb") as file:
            file.write(self.raw())
        return path

    def decode(self, spotless=True):
        """The logical image. Asserts that the dump is perfect, or all but the insides of free blocks."""
        good = np.flatnonzero(np.unpackbits(self.blocks[:, 0, 517:518], axis=1).sum(axis=1) >= 7)
        cis = self.blocks[good[0], 0]
        assert cis[:10].tobytes() == CIS[:10] and is_sealed(cis.tobytes(), bytes(2))
        image = np.full((len(self.blocks) * 1000 // 1024, self.pages, 512), 0xFF, np.uint8)
        erased = (self.blocks.reshape(len(self.blocks), -1) if spotless else self.blocks[:, 0, 512:]).min(axis=1) == 0xFF
        self.where = {}
        for block in good[1:][~erased[good[1:]]].tolist():
            index = int.from_bytes(self.blocks[block, 0, 518:520].tobytes(), "big") >> 1 & 0x3FF
            logical = block // 1024 * self.zone_logical + index
            assert index < self.zone_logical and logical not in self.where, f"block {block}: bad address"
            assert is_sealed(self.blocks[block].tobytes(), address(index)), f"block {block}: bad spare"
            self.where[logical] = block
            image[logical] = self.blocks[block, :, :512]
        return image.tobytes()
