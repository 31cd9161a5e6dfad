"""Images as imaging tools make them."""

import hashlib
import os
import struct
from pathlib import Path

import pytest
from kit import Recovered, Volume, mounted, noise, read_tree, run, run_json, tool

FILES = {"A.BIN": noise(70000), "DIR/B.BIN": noise(3000000), "C.BIN": noise(9000)}


@pytest.fixture
def volume():
    return Volume.make(16).put(FILES)


def damaged(image, *words):
    return [(path, part["offset"], part["length"]) for path, entry in Recovered(image, FILES, *words).files.items() for part in entry["damaged"]]


def rescue(source, out, *bad_sectors, map_name=None):
    """Runs ddrescue on a source that it is told has bad sectors."""
    edges = [0, *(512 * (sector + end) for sector in sorted(bad_sectors) for end in (0, 1)), os.path.getsize(source)]
    Path("bad").write_text("0 +\n" + "".join(f"{a} {b - a} {'+-'[i % 2]}\n" for i, (a, b) in enumerate(zip(edges, edges[1:])) if b > a))
    tool("ddrescue", "-q", "--test-mode=bad", source, out, map_name or f"{out}.map")
    return out


def acquire(*words):
    tool("ewfacquire", "-u", "-q", "-t", "evidence", "-C", "<case> 7", "-e", "examiner", "-d", "sha1", *words, "card.img")
    return "evidence.E01"


def swap(path):
    tool("dd", f"if={path}", "of=swapped.img", "conv=swab", "bs=64k")
    return "swapped.img"


def split(path, size="3000001"):
    tool("split", "-b", size, "-a3", "--numeric-suffixes=1", path, f"{path}.")
    return f"{path}.001"


def vhd():
    tool("qemu-img", "convert", "-O", "vpc", "card.img", "card.vhd")
    return "card.vhd"


CONTAINERS = {
    "E01": acquire, "E01 in segments": lambda: acquire("-S", "1MiB", "-c", "fast"), "VHD": vhd,
    "zstd": lambda: tool("zstd", "-q", "card.img") and "card.img.zst", "pieces": lambda: split("card.img"),
    "a later piece": lambda: split("card.img").replace("001", "003"),
    "7z in pieces": lambda: tool("7z", "a", "-v1m", "card.7z", "card.img") and "card.7z.001",
    "swapped": lambda: swap("card.img"), "swapped dump in pieces": lambda: split(swap(Volume("card.img").dump().save()))}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_is_read_and_none_is_written(volume, kind):
    image = CONTAINERS[kind]()
    with mounted(image) as card:
        assert read_tree(card) == FILES
    run("check", image)
    assert not Recovered(image, FILES).lacks(FILES)
    assert "read-only" in run("mkdir", image, "NEW", status=2).err


@pytest.mark.parametrize("name", ["read.map", "read.img.map", "read.mapfile", "read.img.log"])
def test_a_mapfile_is_found_beside_its_image(volume, name):
    rescue("card.img", "read.img", volume.sectors("A.BIN")[3], map_name=name)
    assert damaged("read.img") == [("live/A.BIN", 1536, 512)] and name in run("ls", "read.img").err
    assert "read-only" in run("mkdir", "read.img", "NEW", status=2).err
    assert not run_json("check", "read.img", "--mapfile", "none")["damaged"]


def test_a_named_mapfile_as_windows_saves_it(volume):
    rescue("card.img", "read.img", volume.sectors("A.BIN")[3], map_name="notes")
    Path("notes").write_bytes(Path("notes").read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert damaged("read.img", "--mapfile", "notes") == [("live/A.BIN", 1536, 512)]
    assert "line 1" in run("ls", "read.img", "--mapfile", "/etc/passwd", status=2).err


def test_other_files_beside_an_image_are_not_its_mapfile(volume):
    Path("card.log").write_text("read the card at noon\n")
    Path("card.map").write_text("0 +\n0 512 -\n")
    assert "another size" in run("check", "card.img").out
    run("mkdir", "card.img", "NEW")


def test_a_mapfile_of_a_raw_dump(volume):
    dump, sector = volume.dump(), volume.sectors("A.BIN")[40]
    at = (dump.where[sector // 32] * 32 + sector % 32) * 528
    rescue(dump.save(), "read.raw", at // 512 + 1)
    assert 1 <= sum(length for _, _, length in damaged("read.raw")) // 512 <= 2


def test_doubt_survives_conversion_and_repair_in_a_mapfile(volume):
    dump = volume.dump()
    dump.flip(volume.sectors("A.BIN")[3], 1, 2)
    run("convert", dump.save(), "out.img", "--to", "logical", status=1)
    run("repair", "out.img", "out.fixed", status=1)
    assert damaged("out.img") == damaged("out.fixed") == [("live/A.BIN", 1536, 512)]
    assert tool("ddrescuelog", "-l-", "out.img.map").out.split() == [str(volume.sectors("A.BIN")[3])]
    run("convert", "card.img", "out.img", "--to", "logical", "--force")
    assert damaged("out.img") == []


def test_plain_images_are_merged_by_their_mapfiles(volume):
    sectors = volume.sectors("A.BIN")
    reads = [rescue("card.img", f"read{i}.img", sectors[i], sectors[9]) for i in range(2)]
    run("merge", "best.img", *reads, status=1)
    assert damaged("best.img") == [("live/A.BIN", 9 * 512, 512)]
    run("merge", "whole.img", "best.img", rescue("card.img", "read2.img", 0))
    assert Path("whole.img").read_bytes() == volume.path.read_bytes() and not Path("whole.img.map").exists()
    Volume.make(16, "other.img").put({"X.BIN": noise(500000)})
    assert "different cards" in run("merge", "no.img", "card.img", "other.img", status=2).err


def test_an_e01_gives_its_case_and_its_hash(volume):
    md5 = hashlib.md5(volume.path.read_bytes()).hexdigest()
    recovered = Recovered(acquire("-S", "8MiB"), FILES)
    case = recovered.report["input"]["case"]
    assert (case["case_number"], case["MD5"]) == ("<case> 7", md5) and b"<case>" not in recovered.read("report.html") and b"examiner" in recovered.read("report.html")
    assert [Path(file["path"]).suffix for file in recovered.report["input"]["files"]] == [".E01", ".E02"]
    assert f"MD5 is verified: {md5}" in run("check", "evidence.E01").out


@pytest.mark.parametrize("compression", ["none", "fast"])
def test_a_bad_checksum_in_an_e01_is_damage(volume, compression):
    stored = bytearray(Path(acquire("-c", compression)).read_bytes())
    stored[stored.index(FILES["DIR/B.BIN"][1000000:1000020])] ^= 1
    Path("evidence.E01").write_bytes(stored)
    [(path, offset, length)] = damaged("evidence.E01")
    assert path == "live/DIR/B.BIN" and offset <= 1000000 < offset + length == offset + 32768
    assert "has changed" in run("check", "evidence.E01", status=1).out


def test_an_absent_segment_of_an_e01_is_damage(volume, monkeypatch):
    # libewf itself leaks at each read that fails.
    Path("leaks").write_text("leak:libewf.so\n")
    monkeypatch.setenv("LSAN_OPTIONS", f"suppressions={Path('leaks').resolve()}")
    acquire("-S", "1MiB")
    for path in Path().glob("evidence.E*"):
        if path.suffix > ".E02":
            path.unlink()
    assert {path for path, _, _ in damaged("evidence.E01")} == {"live/DIR/B.BIN", "live/C.BIN"}


def test_an_absent_or_short_piece_shifts_nothing(volume):
    split("card.img", "1000000")
    os.unlink("card.img.002")
    os.truncate("card.img.003", 1000)
    assert Recovered("card.img.001", FILES).lacks(FILES) == ["DIR/B.BIN"]


def test_numbered_reads_of_one_card_are_not_pieces(volume):
    dump = volume.dump()
    run("merge", "best.raw", dump.save("read.001"), dump.save("read.002"))
    assert Path("best.raw").read_bytes() == dump.raw()


def test_a_vhd_that_is_cut_short(volume):
    os.truncate(vhd(), 3000000)
    assert Recovered("card.vhd", FILES).lacks(FILES) == ["DIR/B.BIN", "C.BIN"]


def test_a_differencing_vhd_is_named(volume):
    footer = bytearray(Path(vhd()).read_bytes()[:512])
    footer[63:68] = b"\4" + struct.pack(">I", struct.unpack_from(">I", footer, 64)[0] - 1)
    Path("card.vhd").write_bytes(footer + bytes(4096))
    assert "differencing" in run("info", "card.vhd", status=2).err


def test_an_unknown_container_vouches_for_no_chain(volume):
    tool("qemu-img", "convert", "-O", "qcow2", "card.img", "card.qcow2")
    assert "QCOW" in run("info", "card.qcow2", status=2).err
    image = volume.path.read_bytes()
    Path("odd.bin").write_bytes(b"".join(noise(512, at) + image[at:at + (1 << 20)] for at in range(0, len(image), 1 << 20)))
    for image in ("card.qcow2", "odd.bin"):
        assert {entry["state"] for entry in Recovered(image, FILES).files.values()} <= {"unverified", "damaged"}
