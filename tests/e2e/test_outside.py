"""Dumps and checkers from other software."""

import hashlib
import lzma
import zipfile
from pathlib import Path

import pytest
from kit import (SHARED, Recovered, Volume, checked_by_linux, extracted, hashes, mounted, needs_shared, noise, read_tree,
                 run, run_json, sha256, thorough, tool, write_tree, SSMFS)
from photos import SAMPLES

DUMPS = sorted([*SHARED.glob("cards/linux/*.xz"), *SHARED.glob("cards/samsung/*.xz")]) + sorted(SHARED.glob("cards/*/*.bin.xz"))


@needs_shared
@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.name)
def test_dumps_by_linux_and_samsung(dump):
    stem = dump.with_name(dump.name.split(".")[0])
    with mounted(dump) as card:
        assert hashes(read_tree(card)) == {line[66:]: line[:64] for line in Path(f"{stem}.sha256").read_text().splitlines()}
    run("convert", dump, "out.img", "--to", "logical")
    assert sha256(Path("out.img").read_bytes()) == Path(f"{stem}.logical.sha256").read_text()[:64]


@needs_shared
@pytest.mark.parametrize("name", ["linux/sm2-bad", "linux/sm32-bad", "samsung/smfs-8mb"])
def test_writing_to_their_dumps(name):
    Path("card.raw").write_bytes(lzma.decompress((SHARED / f"cards/{name}.raw.xz").read_bytes()))
    before = extracted("card.raw")
    run("put", "card.raw", *Path(write_tree("in", {"NEW.BIN": noise(50000)})).iterdir(), "/")
    tool(SHARED / "tools/strict-decode", "card.raw")
    assert extracted("card.raw") == before | {"NEW.BIN": noise(50000)}


@needs_shared
@pytest.mark.parametrize("name,label", [("fat", "TEST-FAT"), ("fat16_noheads", "VTech 1070"), ("fat32_cp850_O_tilde", "ÕÕÕ"),
                                        ("fat32_label_64MB", "BINGO"), ("fat32_xp_label1", "LABEL1"), ("fat32_xp_none", ""), ("small-fat32", "TESTVFAT")])
def test_util_linux_images(name, label):
    info = run_json("info", SHARED / f"cards/fat/{name}.img.xz", "--codepage", 850, status=int(name == "fat16_noheads"))
    assert (info["container"], info["volume"]["label"]) == ("logical", label)


@needs_shared
@pytest.mark.parametrize("name", ["2-kwsrch-fat", "5-fat-daylight", "6-undel-fat", "9-fat-label"])
def test_dftt_images_read_as_mtools_reads_them(name):
    with zipfile.ZipFile(SHARED / f"cards/fat/{name}.zip") as archive:
        image = archive.extract(next(member for member in archive.namelist() if member.endswith(".dd")))
    assert extracted(SHARED / f"cards/fat/{name}.zip") == Volume(image).files()


@needs_shared
def test_dftt_notes():
    cards = SHARED / "cards/fat"
    names = [run("ls", cards / "1-extend-part.zip", "--partition", number).out for number in (1, 2, 3, 5, 6, 7)]
    assert len(set(names)) == 6 and len(Recovered(cards / "1-extend-part.zip", {name.strip(): b"" for name in names}).files) == 6
    assert [entry["modified"][:16] for entry in run_json("ls", cards / "5-fat-daylight.zip")["entries"]] == ["2004-01-01T14:00", "2004-06-01T15:00"]
    for name, wanted in (("9-fat-label", "8071eeaa 8aeca328"), ("6-undel-fat", "59b20779 ffd27bd7 7a3bc5b7 0e80ab84 59cf0e9c 21121699")):
        run("recover", cards / f"{name}.zip", name, status=(0, 1))
        assert set(wanted.split()) <= {hashlib.md5(data).hexdigest()[:8] for data in read_tree(name).values()}


def test_debians_forensics_sample():
    image = SAMPLES.parent / "fs.vfat.xz"
    if not image.exists():
        pytest.skip("forensics-samples-vfat is not installed")
    run("recover", image, "out")
    deleted = read_tree("out/deleted")
    originals = {name: data for name, data in read_tree(SAMPLES).items() if name.split("/")[0].endswith("2")}
    assert len(deleted) == 18 and deleted.keys() == originals.keys()
    # The package's PNG was saved again later, and differs in its time chunk.
    assert [name for name in deleted if deleted[name] != originals[name]] == ["pic2/d-debian.png"]


@thorough
@needs_shared
@pytest.mark.parametrize("profile", [f"sm-{2 ** i}m" for i in range(8)] + [f"xd-{2 ** i}m" for i in range(4, 9)])
def test_linux_reads_created_cards(profile):
    files = {"A.BIN": noise(int(profile[3:-1]) * 600000), "DIR/FF.BIN": b"\xff" * 40000, "DIR/EMPTY.TXT": b""}
    run("create", "card.raw", "--card", profile, "--from", write_tree("in", files), "--bad-blocks", "0,3,200")
    assert checked_by_linux("card.raw") == hashes(files)


@thorough
@needs_shared
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_damage_ladder(seed):
    tool(SHARED / "tools/damage-ladder", "make", "ladder", "--seed", seed)
    for line in tool(SHARED / "tools/damage-ladder", "score", "ladder", SSMFS).out.splitlines():
        _, score, _, false, *_ = line.split()
        assert len(set(score.split("/"))) == 1 and false == "0", line
