"""Geometries, containers and the commands that read."""

import bz2
import gzip
import lzma
import os
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from kit import BUILD, SOURCE, Volume, extracted, noise, run, run_json, sha256, tool, write_tree
from nand import CIS, Dump

FILES = {"A.BIN": noise(70000), "DIR/Long name é.txt": noise(513), "EMPTY.DAT": b""}


@pytest.fixture
def volume():
    return Volume.make(12).put(FILES)


def small_volume(megabytes):
    tool("mkfs.fat", "-C", "card.img", min(megabytes * 1000, 4000))
    return Volume("card.img").put(FILES).path.read_bytes()


@pytest.mark.parametrize("megabytes", [1, 2, 4, 8, 16, 32, 64, 128, 256])
def test_every_geometry(megabytes):
    image = small_volume(megabytes)
    Dump.of(image, megabytes).save()
    assert extracted("card.raw") == FILES
    assert run_json("info", "card.raw")["flash"]["megabytes"] == megabytes
    run("convert", "card.raw", "out.img", "--to", "logical")
    assert Path("out.img").read_bytes() == image.ljust(1024000 * megabytes, b"\xff")


def mame_header(version, pages):
    return struct.pack(">BIIII", version, 512, 528, pages, 4) + bytes(276 if version else 3)


CONTAINERS = {
    "padded": lambda dump: np.pad(dump.records(), ((0, 0), (0, 48)), constant_values=7).tobytes(),
    "smc": lambda dump: b"\x98\xe3".ljust(1024, b"\0") + dump.raw(),
    "mame0": lambda dump: mame_header(0, 8192) + dump.raw(),
    "mame1": lambda dump: mame_header(1, 8192) + dump.raw(),
    "shifted": lambda dump: noise(100) + dump.raw(),
    "trailing": lambda dump: dump.raw() + noise(700),
    "gz": lambda dump: gzip.compress(dump.raw(), 1),
    "xz": lambda dump: lzma.compress(dump.raw(), preset=0),
    "bz2": lambda dump: bz2.compress(dump.raw(), 1),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_are_known_by_content(volume, kind):
    Path("misnamed.zip").write_bytes(CONTAINERS[kind](volume.dump()))
    assert extracted("misnamed.zip") == FILES


@pytest.mark.parametrize("kind", ["padded", "smc", "mame1", "trailing"])
def test_writing_keeps_the_containers_own_bytes(volume, kind):
    dump = volume.dump()
    Path("card.any").write_bytes(CONTAINERS[kind](dump))
    run("mkdir", "card.any", "NEW")
    run("convert", "card.any", "card.raw", "--to", "raw")
    changed = Dump.load("card.raw")
    assert changed.decode() != dump.decode()
    assert Path("card.any").read_bytes() == CONTAINERS[kind](changed)


def test_archives_may_hold_a_readme(volume):
    write_tree(".", {"readme.txt": b"dumped in 2004", "card.raw": volume.dump().raw()})
    with zipfile.ZipFile("card.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("readme.txt")
        archive.write("card.raw")
    tool("7z", "a", "-mx1", "card.7z", "readme.txt", "card.raw")
    tool("tar", "czf", "card.tgz", "readme.txt", "card.raw")
    for name in ("card.zip", "card.7z", "card.tgz"):
        assert extracted(name) == FILES
        assert "read-only" in run("mkdir", name, "NEW", status=2).err


def test_a_compressed_image_may_start_with_zeros(volume):
    dump = volume.dump()
    dump.blocks[dump.free_blocks(0)[0]], dump.blocks[0] = dump.blocks[0].copy(), 0
    Path("card.gz").write_bytes(gzip.compress(dump.raw(), 1))
    assert extracted("card.gz") == FILES


def test_a_separate_spare_file(volume):
    records = volume.dump().records()
    write_tree(".", {"pages": records[:, :512].tobytes(), "spares": records[:, 512:].tobytes()})
    assert extracted("pages", "--spare", "spares") == FILES
    assert "--oob" in run("ls", "pages", status=2).err


@pytest.mark.parametrize("megabytes,spares", [(2, True), (4, True), (8, True), (4, False)])
def test_mask_rom(megabytes, spares):
    run("create", "rom.img", "--card", f"sm-{megabytes}m", "--to", "logical", "--names", "vfat", "--from", write_tree("in", FILES))
    pages = ((2 * CIS).ljust(8192, b"\xff") + Path("rom.img").read_bytes()).ljust(megabytes << 20, b"\xff")
    rows = np.frombuffer(pages, np.uint8).reshape(-1, 512)
    Path("rom.bin").write_bytes(np.pad(rows, ((0, 0), (0, 16 * spares)), constant_values=255).tobytes())
    assert extracted("rom.bin") == FILES
    assert "mask ROM" in run("mkdir", "rom.bin", "NEW", status=2).err
    assert "mask ROM" in run("protect", "rom.bin", "off", status=2).err


def test_a_plain_image_of_a_dumps_size_that_holds_a_dump():
    tool("mkfs.fat", "-C", "big.img", 34603008 // 1024)
    files = {"CARD.RAW": Dump.of(small_volume(4)).raw()}
    assert extracted(Volume("big.img").put(files).path) == files


def test_a_block_device(volume):
    loop = tool("losetup", "--find", "--show", "--read-only", volume.dump().save(), status=(0, 1))
    if loop.returncode:
        pytest.skip("no loop devices")
    try:
        assert extracted(loop.out.strip()) == FILES
    finally:
        tool("losetup", "--detach", loop.out.strip())


def test_extended_partitions_and_a_looping_chain():
    def table(*entries):
        return (bytes(446) + b"".join(struct.pack("<4xB3xII", *entry) for entry in entries)).ljust(510, b"\0") + b"\x55\xaa"
    image = small_volume(1)
    Path("disk.img").write_bytes(table((5, 1, 5000)) + table((1, 1, 2000), (5, 2001, 2001)) + bytes(len(image))
                                 + table((1, 1, 2000), (5, 2001, 2001)) + image)
    assert extracted("disk.img") == extracted("disk.img", "--partition", 6) == FILES
    assert "boot sector" in run("ls", "disk.img", "--partition", 5, status=2).err
    assert "no partition 7" in run("ls", "disk.img", "--partition", 7, status=2).err
    assert "loops" in run("check", "disk.img", status=1).out


@pytest.mark.parametrize("size", [1024, 4096])
def test_large_logical_sectors(size):
    tool("mkfs.fat", "-C", "-S", size, "big.img", 8000)
    run("put", "big.img", *Path(write_tree("in", FILES)).iterdir(), "/", "--names", "vfat")
    tool("fsck.fat", "-n", "big.img")
    assert extracted("big.img") == Volume("big.img").files() == FILES


def test_code_pages(volume):
    volume.patch(volume.root, b"\x9b")
    assert "¢.BIN" in extracted("card.img")
    assert "ø.BIN" in extracted("card.img", "--codepage", 850)
    assert "code page 1" in run("ls", "card.img", "--codepage", 1, status=2).err


def test_times_are_kept_and_ignore_tz(volume):
    volume.patch(volume.root, struct.pack("<HH", 15 << 11, 24 << 9 | 6 << 5 | 1), 22)
    run("extract", "card.img", "utc", env={"TZ": "Asia/Tokyo"})
    run("extract", "card.img", "york", "A.BIN", "--tz", "America/New_York")
    assert os.stat("utc/A.BIN").st_mtime == 1086102000 == os.stat("york/A.BIN").st_mtime - 4 * 3600
    assert "2004-06-01 15:00:00 A.BIN" in run("ls", "-l", "card.img").out
    assert "not a time zone" in run("ls", "card.img", "--tz", "Mars/Olympus", status=2).err


def test_ls_and_cat(volume):
    volume.delete("A.BIN")
    assert run("ls", "card.img", "-R", "--deleted").out.splitlines() == ["DIR/", "DIR/Long name é.txt", "EMPTY.DAT", "_.BIN (deleted)"]
    entry, = run_json("ls", "card.img", "DIR")["entries"]
    assert (entry["path"], entry["size"], entry["type"]) == ("DIR/Long name é.txt", 513, "file")
    assert run("cat", "card.img", "/dir/LONG NAME É.TXT", "--names", "vfat").stdout == FILES["DIR/Long name é.txt"]
    assert "there is DIR" in run("cat", "card.img", "dir/x", status=2).err


def test_damaged_files_are_left_out_or_salvaged(volume):
    dump = volume.dump()
    dump.flip(volume.sectors("A.BIN")[3], 1, 2)
    dump.save()
    assert extracted("card.raw", status=1) == {name: data for name, data in FILES.items() if name != "A.BIN"}
    assert extracted("card.raw", "--salvage", status=1)["A.BIN"][1537:] == FILES["A.BIN"][1537:]
    stopped = run("cat", "card.raw", "A.BIN", status=1)
    assert stopped.stdout == FILES["A.BIN"][:1536] and "1536-2047 unreadable" in stopped.err
    run("convert", "card.raw", "out.img", "--to", "logical", status=1)


def test_outputs_are_not_overwritten(volume):
    run("extract", "card.img", "out")
    Path("out/A.BIN").write_bytes(b"mine")
    assert "--force" in run("extract", "card.img", "out", status=2).err
    assert Path("out/A.BIN").read_bytes() == b"mine"
    run("extract", "card.img", "out", "--force")
    assert Path("out/A.BIN").read_bytes() == FILES["A.BIN"]
    os.link("card.img", "same.img")
    assert "input" in run("convert", "card.img", "same.img", "--to", "raw", "--force", status=2).err


@pytest.mark.parametrize("content,cause", [(b"", "empty"), (b"x" * 100, "too short"), (noise(2162688), "neither an MBR"),
                                           (b"\xff" * 1081344, "blank"), (gzip.compress(noise(9000))[:5000], "cannot unpack")],
                         ids=["empty", "short", "random", "erased", "cut-gz"])
def test_bad_input_gets_its_cause(content, cause):
    Path("bad").write_bytes(content)
    for words in (["info"], ["ls"], ["check"], ["extract", "out"], ["recover", "out"], ["repair", "out"], ["mkdir", "X"]):
        message = run(words[0], "bad", *words[1:], status=2).err
        assert cause in message or words[0] in ("repair", "mkdir")
    assert Path("bad").read_bytes() == content and not Path("out").exists()


def test_the_sample_reads_and_is_well():
    sample = SOURCE / "images/sample.raw.xz"
    expected = dict(reversed(line.split("  ")) for line in (SOURCE / "images/sample.sha256").read_text().splitlines())
    assert {name: sha256(data) for name, data in extracted(sample).items()} == expected
    lines = run("info", sample).out.splitlines()
    assert len(lines) < 24 and "good" in lines[-1]
    assert [item["name"] for item in run_json("info", sample)["cis"]][:4] == ["DEVICE", "JEDEC_C", "MANFID", "FUNCID"]


def test_the_readme_shows_what_its_commands_print():
    transcript = (SOURCE / "README.md").read_text().split("```console\n")[1].split("```")[0].splitlines()
    Path("images").symlink_to(SOURCE / "images")
    Path("build").symlink_to(BUILD)
    script = "\n".join(line[2:] for line in transcript if line.startswith("$ "))
    assert tool("sh", "-c", script, status=1).out.splitlines() == [line for line in transcript if not line.startswith("$ ")]
