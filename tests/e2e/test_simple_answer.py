"""An entry and one free run stand, a guess hides nothing, and right bytes go under their name."""

import functools
import random
import struct

import pytest
from kit import Recovered, Volume, noise
from photos import photo


def picture(seed, style="4:2:0"):
    return photo(seed, style, (320, 240))


def padded(data, grain):
    return data + bytes(-len(data) % grain)


def raw_file(size):
    """A RAF, whose header gives its length and says nothing of the sensor data."""
    preview = picture(9)
    end = 148 + len(preview)
    header = b"FUJIFILMCCD-RAW 0201FF383501FinePix".ljust(84, b"\0")
    header += struct.pack(">6I", 148, len(preview), end, 2048, end + 2048, size)
    return header.ljust(148, b"\0") + preview + bytes(2048) + noise(size)


@functools.cache
def odd_files():
    """Pairs of extension and content. Few are valid to their last byte."""
    flawed = bytearray(picture(5))
    flawed[5000:5040] = b"\xff\xc4" * 20
    return [
        ("JPG", picture(0)),
        ("JPG", picture(1, "exif") + picture(2)[3000:]),  # leftovers of an older picture
        ("JPG", padded(picture(3, "exif"), 512) + picture(4, "exif")),
        ("JPG", padded(picture(6), 2048) + picture(7, "exif")),
        ("JPG", bytes(flawed)),
        ("JPG", picture(8)[:-3000]),
        ("JPG", picture(10)[:-2]),
        ("XYZ", noise(9000)),
        ("XYZ", noise(4096) + picture(11, "exif") + noise(5000)),
        ("XYZ", noise(100) + picture(8)[-9000:] + picture(5)[4000:]),  # tempts the broken pictures
        ("RAF", raw_file(20000)),
    ]


def named_rightly(result, files):
    return {name for name, data in files.items()
            if any(entry["path"] == f"deleted/_{name[1:]}" for entry in result.holding(data))}


@pytest.mark.parametrize("seed", range(6))
def test_files_in_one_piece_come_back_under_their_names_at_any_effort(seed):
    chance = random.Random(seed)
    chosen = chance.sample(odd_files(), 9)
    files = {f"F{number:03}.{extension}": data for number, (extension, data) in enumerate(chosen)}
    volume = Volume.make(chance.choice((12, 16))).put(files)
    for name, data in files.items():
        if chance.random() < 0.8:  # the writer left its buffer in the slack
            slack = chance.randbytes(-len(data) % (512 * volume.cluster))
            volume.patch(volume.sectors(name)[0], slack, len(data))
    volume.delete(*files)

    # A picture within another file may be carved too, and is then rightly called intact.
    ever = list(files.items()) + [("", picture(n, style)) for n in range(12) for style in ("4:2:0", "exif")]
    for effort in (0, 1, 10):
        assert named_rightly(Recovered(volume.path, ever, "--effort", effort), files) == set(files), effort


@pytest.mark.parametrize("has_entry", (True, False))
def test_a_picture_between_the_pieces_of_a_raw_file_comes_back(has_entry):
    files = {"KEPT.JPG": picture(1, "exif"), "LATE.RAF": raw_file(90000)}
    volume = Volume.make(16).put({"GAP.BIN": noise(40000), "KEPT.JPG": files["KEPT.JPG"]})
    volume.delete("GAP.BIN")
    volume.put({"LATE.RAF": files["LATE.RAF"]}).delete(*files)
    if not has_entry:
        volume.patch(volume.root, b"\xe5" + bytes(31), 32)

    result = Recovered(volume.path, files)
    assert result.holding(files["KEPT.JPG"])
    assert not has_entry or named_rightly(result, files) == set(files)


def test_a_picture_whose_first_cluster_was_erased_is_damaged():
    volume = Volume.make(12).put({"GONE.JPG": picture(0)})
    first = volume.sectors("GONE.JPG")[0]
    volume.delete("GONE.JPG")
    volume.patch(first, b"\xff" * 512 * volume.cluster)
    assert Recovered(volume.path, {}).files["deleted/_ONE.JPG"]["state"] == "damaged"


def test_the_size_decides_between_starts_with_the_same_low_half():
    files = {"XA.JPG": picture(0, "exif"), "XB.JPG": picture(1, "exif")}
    filler = bytes(65536 * 512 - len(padded(files["XA.JPG"], 512)))
    volume = Volume.make(32).put({"XA.JPG": files["XA.JPG"], "FILL.DAT": filler, "XB.JPG": files["XB.JPG"]})
    volume.delete(*files)
    volume.patch(volume.root, bytes(2), 2 * 32 + 20)
    assert named_rightly(Recovered(volume.path, files | {"FILL.DAT": filler}), files) == set(files)


@pytest.mark.parametrize("size", ((320, 240), (128, 96)))  # the small one could be a frame
def test_a_picture_under_the_guessed_tail_of_a_recording_comes_back(size):
    header = b"RIFF" + bytes(4) + b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, 8000, 16000, 2, 16)
    recording = header + b"data" + bytes(4) + noise(20436)
    files = {"REC.WAV": recording, "OLD.JPG": photo(1, "4:2:0", size), "OLD.BIN": noise(9000)}
    volume = Volume.make(16).put(files)
    first = volume.clusters("REC.WAV")[0]
    volume.delete(*files)

    # The recorder lost power with one cluster in the FAT and no size, and the other entries are gone.
    volume.patch(volume.root, b"R")
    volume.patch(volume.root, bytes(4 + 2 * 32), 28)
    volume.link(16, first, 0xFFFF)

    result = Recovered(volume.path, files)
    assert result.read("live/REC.WAV").startswith(recording)
    assert result.holding(files["OLD.JPG"])


def test_a_carved_picture_goes_under_the_entry_with_its_start_and_length():
    """The name promises a film, so only carving puts the two pieces together."""
    files = {"SHOT.MOV": picture(1, "exif")}
    volume = Volume.make(16).put({"GAP.BIN": noise(8192), "MID.BIN": noise(6000)})
    volume.delete("GAP.BIN")
    volume.put(files).delete("SHOT.MOV", "MID.BIN")
    volume.patch(volume.root, b"\xe5" + bytes(31), 32)

    result = Recovered(volume.path, files)
    assert [entry["path"] for entry in result.holding(files["SHOT.MOV"])] == ["deleted/_HOT.MOV"]


def test_a_run_with_the_padded_end_of_another_file_in_it_does_not_stand():
    cluster = 2048
    files = {"AA.XYZ": noise(cluster + 600, 1), "BB.XYZ": noise(3 * cluster + 1300, 2), "CC.XYZ": noise(700, 3)}
    places = {"AA.XYZ": (0, 2), "BB.XYZ": (1, 3, 4, 6), "CC.XYZ": (5,)}
    volume = Volume.make(16).put(files)
    volume.delete(*files)

    # The files are laid out again as if the first two had been written in turns.
    for name, data in files.items():
        for index, place in enumerate(places[name]):
            piece = data[index * cluster:][:cluster]
            volume.patch(volume.data + place * volume.cluster, padded(piece, cluster))
        entry = volume.path.read_bytes().index(b"\xe5" + name[1].encode() + b"      XYZ")
        volume.patch(0, struct.pack("<H", 2 + places[name][0]), entry + 26)

    recovered = Recovered("card.img", {})
    assert {name: recovered.read(f"deleted/_{name[1:]}") for name in files} == files
