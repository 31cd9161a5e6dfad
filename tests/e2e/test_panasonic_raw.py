"""RW2 files give the size of their sensor's data in several ways, and some give a wrong one."""

import struct

import pytest

from kit import noise
from photos import photo
from test_current_recordings import carve, live

WIDTH, HEIGHT = 448, 128
PACKED_SIZE, UNPACKED_SIZE = WIDTH * HEIGHT * 16 // 14, WIDTH * HEIGHT * 2
SHORT, LONG, BYTES = 3, 4, 7
TABLES, PREVIEW, SENSOR = 256, 512, 16384


def raw_file(packing, sensor, *more_fields, tables=b""):
    jpeg = photo(1, "exif", (96, 64))
    fields = [(2, SHORT, 1, WIDTH), (3, SHORT, 1, HEIGHT), (0x2D, SHORT, 1, packing),
              (0x2E, BYTES, len(jpeg), PREVIEW), (0x118, LONG, 1, SENSOR), *more_fields]
    head = struct.pack("<4sI16xH", b"IIU", 24, len(fields))
    head += b"".join(struct.pack("<HHII", *field) for field in sorted(fields))
    return ((head.ljust(TABLES, b"\0") + tables).ljust(PREVIEW, b"\0") + jpeg).ljust(SENSOR, b"\0") + sensor


def with_unpacked_size(packing, size):
    """Like the DMC-LX3's, its header gives the size that the pixels would have if they were not packed."""
    return raw_file(packing, noise(size), (0x117, LONG, 1, UNPACKED_SIZE))


def in_stripes():
    """Like the DC-GH6's, it has compressed stripes, whose sizes are given in bits."""
    tables = struct.pack("<HIIHII", 2, SENSOR, SENSOR + 20480, 2, 8 * 20000 + 1, 8 * 30000 + 5)
    sensor = noise(20001).ljust(20480, b"\0") + noise(30001, 2).ljust(30208, b"\0")
    return raw_file(8, sensor, (0x44, BYTES, 10, TABLES), (0x46, BYTES, 10, TABLES + 10), tables=tables)


def samples():
    return {"packed.rw2": with_unpacked_size(4, PACKED_SIZE), "stripes.rw2": in_stripes(),
            "old.rw2": with_unpacked_size(3, 92160), "unpacked.rw2": with_unpacked_size(0, UNPACKED_SIZE)}


def test_sound_files_are_intact_and_halves_are_not():
    halves = {f"half-{name}": data[:len(data) // 2] for name, data in samples().items()}
    states = live({**samples(), **halves})
    assert {name for name, state in states.items() if state == "intact"} == set(samples())


def test_files_in_a_row_are_carved_to_their_own_ends():
    assert [file["data"] for file in carve(*samples().values())] == list(samples().values())


@pytest.mark.parametrize("name", ["packed.rw2", "stripes.rw2", "unpacked.rw2"])
def test_old_data_after_a_file_are_left_out(name):
    assert [file["data"] for file in carve(samples()[name] + noise(60000, 3))] == [samples()[name]]
