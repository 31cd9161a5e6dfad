"""Films, and cards on which several were written at once."""

import random
import struct

import pytest
from boxes import box
from kit import BUILD, Volume, noise

CLUSTER = 2048
CONFIG = BUILD / "config.h"

needs_ffmpeg = pytest.mark.skipif(CONFIG.exists() and "define HAVE_FFMPEG" not in CONFIG.read_text(),
                                  reason="ssmfs was built without FFmpeg")


def film(seed, frames=40, sizes=(600, 9000), slices=1, index_first=False):
    """An MP4 whose slices are noise. It has no settings, so nothing in it can be decoded."""
    chance = random.Random(seed)

    def unit(is_first):
        body = (b"\x41\x9a" if is_first else b"\x41\x1a") + chance.randbytes(chance.randint(*sizes) // slices)
        return struct.pack(">I", len(body)) + body

    samples = [b"".join(unit(number == 0) for number in range(slices)) for _ in range(frames)]

    def index(offset):
        offsets = []
        for sample in samples:
            offsets.append(offset)
            offset += len(sample)
        tables = [box(b"stsd", struct.pack(">II", 0, 1), box(b"avc1", bytes(78))),
                  box(b"stsc", struct.pack(">5I", 0, 1, 1, 1, 1)),
                  box(b"stsz", struct.pack(f">{3 + frames}I", 0, 0, frames, *map(len, samples))),
                  box(b"stco", struct.pack(f">{2 + frames}I", 0, frames, *offsets))]
        return box(b"moov", box(b"trak", box(b"mdia", box(b"minf", box(b"stbl", *tables)))))

    head, media = box(b"ftyp", b"mp42", bytes(4)), box(b"mdat", *samples)
    if index_first:
        return head + index(len(head) + len(index(0)) + 8) + media
    return head + media + index(len(head) + 8)


def transport(seed, packets=900, prefix=True):
    """A transport stream of two tables and one track, whose packets arrive at a pace of its own."""
    table = b"\x47\x40\x00\x10\x00\x00\xb0\x0d".ljust(188, b"\xff")
    program = b"\x47\x50\x00\x10\x00\x02\xb0\x0d".ljust(188, b"\xff")
    track = [bytes([0x47, 1, 0, 0x10 | number % 16]) + noise(184, 1000 * seed + number) for number in range(packets)]
    return b"".join(struct.pack(">I", 10 ** 6 * seed + 2256 * number) * prefix + packet
                    for number, packet in enumerate([table, program, *track]))


def in_turns(files, seed, runs=(6, 14), first=2):
    """The clusters of each file, if they are written in runs of random lengths so that they end together."""
    chance = random.Random(seed)
    counts = {name: -(-len(data) // CLUSTER) for name, data in files.items()}
    chains = {name: [] for name in files}
    while unfinished := [name for name in files if len(chains[name]) < counts[name]]:
        name = min(unfinished, key=lambda name: len(chains[name]) / counts[name])
        count = min(chance.randint(*runs), counts[name] - len(chains[name]))
        chains[name] += range(first, first + count)
        first += count
    return chains


def write(files, chains, named=True, volume=None):
    """Leaves the files as a deletion does, or without their entries too."""
    volume = volume or Volume.make(16)
    for slot, (name, data) in enumerate(files.items()):
        for index, cluster in enumerate(chains[name]):
            piece = data[index * CLUSTER:][:CLUSTER]
            volume.patch(volume.data + (cluster - 2) * volume.cluster, piece + bytes(-len(piece) % 512))
        if named:
            stem, extension = name.encode().split(b".")
            entry = struct.pack("<8s3sB10xHHHI", b"\xe5" + stem[1:].ljust(7), extension.ljust(3), 32, 0, 0x2821,
                                chains[name][0], len(data))
            volume.patch(volume.root, entry, 32 * slot)
    return volume
