"""Transport streams, RW2, WebP, JPEG XL, FLAC, ASF and RF64 come back whole, and raise no false alarm."""

import json
from pathlib import Path

import pytest

from kit import noise, run, tool
from recordings import recordings

CLUSTER = 2048


def recover():
    run("recover", "card.img", "out", status=(0, 1))
    files = json.loads(Path("out/report.json").read_text())["files"]
    return [{**file, "data": Path("out", file["path"]).read_bytes()} for file in files]


def carve(*files):
    """What comes back of files that lie in a row, with no file system."""
    row = b"".join(data + bytes(-len(data) % CLUSTER) for data in files)
    Path("card.img").write_bytes((bytes(8 * CLUSTER) + row).ljust(4 << 20, b"\0"))
    return recover()


def live(files):
    tool("mkfs.fat", "-C", "card.img", 4096)
    for name, data in files.items():
        Path(name).write_bytes(data)
    tool("mcopy", "-i", "card.img", *files, "::")
    return {Path(file["path"]).name.lower(): file["state"] for file in recover()}


def test_each_is_carved_once_with_its_end_and_its_extension():
    found = [(Path(file["path"]).suffix, file["data"]) for file in carve(*recordings().values())]
    assert sorted(found) == sorted((Path(name).suffix, data) for name, data in recordings().items())


def test_sound_files_are_intact():
    files = {**recordings(), "joined.mts": 2 * recordings()["first.mts"], "joined.ts": 2 * recordings()["film.ts"]}
    assert live(files) == dict.fromkeys(files, "intact")


def test_files_that_lack_a_part_are_not_intact():
    files = {name: data[:len(data) // 2] for name, data in recordings().items() if not name.endswith("ts")}
    film = recordings()["first.mts"]
    files["hole.mts"] = film[:4096] + bytes(CLUSTER) + film[4096 + CLUSTER:]
    states = live(files)
    assert len(states) == len(files) and "intact" not in states.values()


def test_two_recordings_that_lie_end_to_end_give_two_files():
    film = recordings()["first.mts"]
    assert len(film) % CLUSTER == 0
    other = film.replace(b"Service01", b"Service02")  # Equal files would be written only once.
    assert [file["data"] for file in carve(film, other)] == [film, other]


@pytest.mark.parametrize("place", [0.5, 0.999])
def test_one_wrong_bit_in_a_frame_of_flac_is_noticed(place):
    sound = bytearray(recordings()["sound.flac"])
    sound[int(place * len(sound))] ^= 4
    assert live({"sound.flac": sound})["sound.flac"] != "intact"


def test_noise_that_begins_like_jpeg_xl_is_not_carved():
    sectors = b"".join(b"\xff\x0a" + noise(510, seed) for seed in range(2000))
    assert [file["data"] for file in carve(recordings()["lossy.webp"], sectors)] == [recordings()["lossy.webp"]]
