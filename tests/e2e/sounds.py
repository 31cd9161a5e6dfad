"""Recordings as field recorders write them, and cards on which several were written at once."""

import struct

import numpy
from clips import speech
from kit import Volume, noise, tool

RATE = 48000


def voice():
    """Some seconds of speech, as numbers between -1 and 1."""
    return numpy.frombuffer(speech(), "<i2") / 32768


def samples_of(channels, bits):
    """CHANNELS are rows of numbers between -1 and 1. Samples of 32 bits are floats."""
    frames = numpy.ascontiguousarray(numpy.transpose(channels))
    if bits == 32:
        return frames.astype("<f4").tobytes()
    steps = numpy.rint(frames.clip(-1, 0.999) * 2 ** (bits - 1)).astype("<i4") + 128 * (bits == 8)
    return steps.view("u1").reshape(-1, 4)[:, :bits // 8].tobytes()


def chunk(tag, body):
    return struct.pack("<4sI", tag, len(body)) + body + bytes(len(body) % 2)


def description(channels, bits, rate=RATE):
    frame = channels * bits // 8
    return chunk(b"fmt ", struct.pack("<HHIIHH", 3 if bits == 32 else 1, channels, rate, rate * frame, frame, bits))


def recording(channels, bits, before=b"", after=b"", rate=RATE):
    """A closed WAV, with other chunks BEFORE and AFTER its samples."""
    body = description(len(channels), bits, rate) + before + chunk(b"data", samples_of(channels, bits)) + after
    return chunk(b"RIFF", b"WAVE" + body)


def with_hiss(channels, rng, level=3e-5):
    return numpy.array(channels) + rng.normal(0, level, numpy.shape(channels))


class Card:
    """A FAT16 volume whose free clusters hold noise. Files are laid on it without chains."""

    def __init__(self, cluster, clusters):
        with open("card.img", "wb") as file:
            file.truncate(cluster * max(4200, clusters + 100))
        tool("mkfs.fat", "-F", 16, "-s", cluster // 512, "-a", "card.img")
        self.volume, self.cluster, self.next, self.entries = Volume("card.img"), cluster, 2, 0
        self.volume.patch(self.volume.data, noise(cluster * min(clusters + 8, 2000)))

    def take(self, count):
        self.next += count
        return list(range(self.next - count, self.next))

    def count(self, data):
        return -(-len(data) // self.cluster)

    def lay(self, data, clusters):
        for index, cluster in enumerate(clusters):
            piece = data[index * self.cluster:(index + 1) * self.cluster]
            self.volume.patch(self.volume.data, piece + bytes(-len(piece) % 512), (cluster - 2) * self.cluster)

    def add_entry(self, name, first, size, deleted=True):
        stem, extension = name.encode().split(b".")
        short = (b"\xe5" + stem[1:] if deleted else stem).ljust(8) + extension
        entry = struct.pack("<11sB10xHHHI", short, 32, 0, 0x2821, first, size)
        self.volume.patch(self.volume.root, entry, 32 * self.entries)
        self.entries += 1

    def write_in_turns(self, files, turn, named=True):
        """The file that is furthest behind gets the next TURN() clusters. Gives each file's clusters."""
        places = {name: [] for name in files}
        while lacking := [name for name in files if len(places[name]) < self.count(files[name])]:
            name = min(lacking, key=lambda name: len(places[name]) / self.count(files[name]))
            places[name] += self.take(min(turn(), self.count(files[name]) - len(places[name])))
        for name, data in files.items():
            self.lay(data, places[name])
            if named:
                self.add_entry(name, places[name][0], len(data))
        return places
