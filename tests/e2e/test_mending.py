"""Viewable copies of damaged photographs and recordings."""

import io
import random
import wave
from pathlib import Path

import pytest
from clips import CLIPS
from kit import Recovered, Volume, mounted, noise, read_tree, tool
from photos import crop, encode, photo, with_exif
from PIL import Image, ImageChops
from test_clips import unfinished

NAME, SIZE, SECTOR = "PICT0001.JPG", (960, 720), 512


def card_with(files, holes, filling=bytes, known=False):
    """HOLES are sectors of the first file. If KNOWN, a mapfile says that they were not read."""
    volume = Volume.make(16).put(files)
    sectors = volume.sectors(next(iter(files)))
    lost = sorted(sectors[hole] for hole in holes)
    for sector in lost:
        volume.patch(sector, filling(SECTOR))
    if known:
        lines, at = ["0 + 1"], 0
        for sector in lost:
            lines += [f"{at} {sector * SECTOR - at} +"] * (sector * SECTOR > at) + [f"{sector * SECTOR} {SECTOR} -"]
            at = (sector + 1) * SECTOR
        Path("card.map").write_text("\n".join([*lines, f"{at} {Path('card.img').stat().st_size - at} +", ""]))
    return Recovered("card.img", files)


def holes_at(data, *shares, length=3):
    return [int(len(data) / SECTOR * share) + step for share in shares for step in range(length)]


def copy_of(recovered, name=NAME):
    """The mended copy, which libjpeg must read without a warning."""
    entry = recovered.files[f"live/{name}"]
    copy = recovered.read(entry["mended"]["path"])
    assert entry["state"] == "damaged" and b"Mended by ssmfs" in copy
    assert not tool("djpeg", "-outfile", "/dev/null", recovered.folder / entry["mended"]["path"]).stderr
    return copy


def share_within(tolerance, original, copy):
    first, second = (Image.open(io.BytesIO(data)).convert("RGB") for data in (original, copy))
    assert first.size == second.size
    red, green, blue = ImageChops.difference(first, second).split()
    counts = ImageChops.lighter(ImageChops.lighter(red, green), blue).histogram()
    return sum(counts[:tolerance + 1]) / sum(counts)


@pytest.mark.parametrize("known", [True, False], ids=["mapfile", "unaided"])
@pytest.mark.parametrize("style", ["4:2:0", "4:2:2", "4:4:4", "grey", "restarts", "optimised", "exif"])
def test_what_follows_several_holes_is_in_its_place(style, known):
    data = photo(2, style, SIZE)
    recovered = card_with({NAME: data}, holes_at(data, 0.3, 0.55, 0.8), known=known)
    assert share_within(12, data, copy_of(recovered)) > 0.85
    assert 0.85 < recovered.files[f"live/{NAME}"]["mended"]["original"] < 1


@pytest.mark.parametrize("filling", [bytes, noise, lambda size: b"\xff" * size], ids=["zeros", "noise", "erased"])
def test_damage_is_found_from_the_content_and_the_bytes_stay(filling):
    data = photo(3, size=SIZE)
    holes = holes_at(data, 0.5)
    recovered = card_with({NAME: data}, holes, filling)
    start, end = holes[0] * SECTOR, (holes[-1] + 1) * SECTOR
    assert recovered.read(f"live/{NAME}") == data[:start] + filling(SECTOR) * len(holes) + data[end:]
    [found] = recovered.files[f"live/{NAME}"]["damaged"]
    assert start - SECTOR <= found["offset"] <= start and end <= found["offset"] + found["length"] <= end + SECTOR


def test_surviving_coefficients_and_exif_are_kept():
    image = crop(4, SIZE)
    data = with_exif(encode(image, "-quality", "88", "-sample", "1x1", "-restart", "8B"), image, 100)
    copy = copy_of(card_with({NAME: data}, holes_at(data, 0.5), known=True))
    assert share_within(0, data, copy) > 0.95
    assert data[2:4 + int.from_bytes(data[4:6], "big")] in copy


def test_a_lost_tail_is_filled_from_the_thumbnail():
    data = photo(5, "exif", SIZE)
    count = -(-len(data) // SECTOR)
    recovered = card_with({NAME: data}, range(count * 6 // 10, count), known=True)
    assert share_within(32, data, copy_of(recovered)) > 0.9
    assert recovered.files[f"live/{NAME}"]["mended"]["original"] < 0.75


def test_a_lost_header_is_borrowed_from_the_picture_that_suits():
    data = photo(6, "4:2:2", SIZE)
    others = {"PICT0002.JPG": photo(7, "4:2:0", SIZE), "PICT0003.JPG": photo(8, "4:2:2", (800, 720)), "PICT0004.JPG": photo(9, "4:2:2", SIZE)}
    recovered = card_with({NAME: data} | others, range(4), known=True)
    first, second = (Image.open(io.BytesIO(each)).convert("L").crop((0, 100, *SIZE)) for each in (data, copy_of(recovered)))
    # Nothing says how bright the picture was, so only the detail is compared.
    counts = ImageChops.subtract(first, second, offset=128).histogram()
    assert max(sum(counts[level:level + 5]) for level in range(256)) > 0.8 * sum(counts)
    assert "another picture's" in recovered.files[f"live/{NAME}"]["mended"]["method"]


def test_a_thumbnail_is_offered_when_nothing_else_is_left():
    data = photo(10, "exif", SIZE)
    first = -(-(4 + int.from_bytes(data[4:6], "big")) // SECTOR)
    recovered = card_with({NAME: data}, range(first, -(-len(data) // SECTOR)), known=True)
    assert Image.open(io.BytesIO(copy_of(recovered))).size == (160, 120)


def test_a_sound_picture_gets_no_copy():
    recovered = card_with({NAME: photo(1)}, [])
    assert recovered.files[f"live/{NAME}"]["mended"] is None and not (recovered.folder / "mended").exists()


def test_every_run_and_the_forensic_mount_give_the_same_copy():
    data = photo(2, "exif", SIZE)
    recovered = card_with({NAME: data}, holes_at(data, 0.4, 0.7))
    assert f"mended/live/{NAME}" in (recovered.folder / "report.html").read_text()
    with mounted("card.img", "forensic") as folder:
        assert read_tree(folder / ".ssmfs/mended") == {f"live/{NAME}": copy_of(recovered)}


def test_any_copy_of_a_garbled_picture_is_a_sound_jpeg():
    rng, files = random.Random(1), {}
    for number in range(120):
        data = bytearray(photo(number % 3, rng.choice(["4:2:0", "grey", "restarts", "optimised", "exif", "progressive"]), (320, 240)))
        for _ in range(rng.randint(1, 4)):
            at, length = rng.randrange(rng.choice([700, len(data)])), rng.choice([1, 1, 40, 512])
            data[at:at + length] = rng.randbytes(length)
        files[f"PICT{number:04}.JPG"] = bytes(data)
    Volume.make(16).put(files)
    recovered = Recovered("card.img", files)
    copies = [entry["mended"]["path"] for entry in recovered.files.values() if entry["mended"]]
    assert len(copies) > 40
    for path in copies:
        assert not tool("djpeg", "-outfile", "/dev/null", recovered.folder / path).stderr


def mended_recording(kind):
    files = {f"REC.{kind}": unfinished(kind)}
    Volume.make(16).put(files)
    recovered = Recovered("card.img", files)
    assert recovered.read(f"live/REC.{kind}") == files[f"REC.{kind}"]
    return recovered.read(recovered.files[f"live/REC.{kind}"]["mended"]["path"])


def test_sound_with_lengths_of_zero_plays_whole():
    original, copy = (wave.open(io.BytesIO(data)) for data in (CLIPS["WAV"](), mended_recording("WAV")))
    assert copy.getparams() == original.getparams()
    assert copy.readframes(copy.getnframes()) == original.readframes(original.getnframes())


def test_a_film_without_an_index_gets_one():
    def chunks(data):
        base, index = data.index(b"movi"), data.rindex(b"idx1") + 8
        entries = [data[at:at + 16] for at in range(index, index + int.from_bytes(data[index - 4:index], "little"), 16)]
        places = [(base + int.from_bytes(entry[8:12], "little"), int.from_bytes(entry[12:], "little")) for entry in entries]
        return [data[start:start + 8 + size] for start, size in places]

    copy = mended_recording("AVI")
    assert chunks(copy) == chunks(CLIPS["AVI"]()) != []
    assert int.from_bytes(copy[4:8], "little") == len(copy) - 8
