"""Reading and checking exFAT."""

import os
import struct
from pathlib import Path

import pytest
from exfat import Exfat
from kit import extracted, mounted, noise, read_tree, run, run_json, tool

NOON_UTC = 1717243200


def stocked(**shape):
    """A volume with one file of each kind, and what it holds."""
    volume = Exfat(**shape)
    files = {"empty": b"", "DCIM/one run.bin": noise(70001), "DCIM/chained.bin": noise(9000),
             "Ünïcödé дом 🙂.txt": b"text", "DCIM/" + "n" * 255: b"longest"}
    folder = volume.folder("DCIM", chain=volume.scattered(2048))
    for path, data in files.items():
        chain = volume.scattered(len(data)) if "chained" in path else None
        volume.add(Path(path).name, data, folder if "/" in path else None, chain)
    return volume.save(), files


def entry_named(volume, name):
    return next(entry for entry in volume.entries if entry.name == name)


def findings(status):
    return " ".join(finding["text"] for finding in run_json("check", "card.img", status=status)["findings"])


@pytest.mark.parametrize("shape", [
    {}, {"cluster": 512}, {"sector": 4096, "cluster": 8192}, {"cluster": 32 << 20, "size": 512 << 20},
    {"start": 1 << 20}, {"fats": 2}], ids=str)
def test_every_shape_of_volume_is_read(shape):
    volume, files = stocked(**shape)
    if not volume.start and volume.fats == 1:
        tool("fsck.exfat", "-n", "card.img")
    assert extracted("card.img") == files
    assert findings(status=0) == ""


def test_info_describes_the_volume():
    volume, files = stocked(label="Kärtchen")
    used = sum(len(chain) for chain in [*volume.bitmaps, volume.upcase, volume.root.chain])
    used += sum(len(entry.chain) for entry in volume.entries)
    assert run_json("info", "card.img")["volume"] == {
        "type": "exFAT", "fat": 0, "partition": 0, "start": 0, "cluster_bytes": 4096, "clusters": volume.clusters,
        "label": "Kärtchen", "serial": "1234-ABCD", "files": 5, "folders": 1,
        "file_bytes": sum(map(len, files.values())), "free_bytes": (volume.clusters - used) * 4096}


def test_names_are_looked_up_through_the_volumes_own_table():
    volume = Exfat()
    volume.add("дом.txt", b"house")
    volume.add("ａ", b"small")  # the table gives this letter no capital
    volume.add("Ａ", b"capital")
    volume.save()
    assert [run("cat", "card.img", name).out for name in ("ДОМ.TXT", "ａ", "Ａ")] == ["house", "small", "capital"]


def test_impossible_and_repeated_names_stay_within_reach():
    volume = Exfat()
    for number, name in enumerate(["..", "a/b", "half\ud800", "twin", "TWIN"]):
        volume.add(name, bytes([number]))
    volume.save()
    assert extracted("card.img") == {".._": b"\0", "a_b": b"\1", "half\ufffd": b"\2", "twin": b"\3", "TWIN~15": b"\4"}


@pytest.mark.parametrize("stored,seconds_east", [(0x80 | 22, 19800), (0x80 | -32 & 0x7F, -28800), (22, 0)])
def test_times_have_hundredths_and_their_own_zone(stored, seconds_east):
    volume = Exfat()
    volume.add("a", b"a", hundredths=137, utc_offset=stored)
    volume.save()
    run("extract", "card.img", "out", env={"TZ": "UTC"})
    assert os.stat("out/a").st_mtime_ns == (NOON_UTC - seconds_east) * 10**9 + 1_370_000_000


def test_bytes_past_the_valid_length_read_as_zeros():
    volume, data = Exfat(), noise(20000)
    volume.add("a", data, chain=volume.scattered(len(data)), valid=5003)
    volume.save()
    assert extracted("card.img") == {"a": data[:5003].ljust(len(data), b"\0")}


def test_the_mount_serves_a_file_of_more_than_4_gb():
    volume, files = stocked(size=6 << 30, cluster=1 << 17)
    large = volume.add("large", size=(5 << 30) + 3)
    volume.save().patch(volume.at(large.chain[0]) + (5 << 30), b"end")
    with mounted("card.img") as folder, open(folder / "large", "rb") as file:
        assert os.pread(file.fileno(), 9, (5 << 30) - 1) == b"\0end"
        assert read_tree(folder / "DCIM") == {path[5:]: data for path, data in files.items() if "/" in path}


def test_a_vendors_clusters_are_not_lost():
    volume = Exfat()
    volume.lost = volume.take(5000)
    allocation = struct.pack("<BB18sIQ", 0xE1, 3, b"vendor", volume.lost[0], 5000)
    volume.add("a", b"a", vendor_slots=[b"\xe0\0".ljust(32, b"v"), allocation])
    volume.save()
    assert extracted("card.img") == {"a": b"a"}
    assert findings(status=0) == ""


def test_what_fsck_calls_clean_is_only_noted():
    volume, _ = stocked()
    volume.flags, volume.lost = 2, [900, 901]
    volume.save().patch(12 * 512 + 200, b"x")
    tool("fsck.exfat", "-n", "card.img")
    assert all(words in findings(status=0) for words in ("dirty", "2 lost clusters", "backup boot region"))


def rewrite(volume, name, **fields):
    vars(entry_named(volume, name)).update(fields)
    volume.save()


def make_loop(volume):
    first, second, _ = entry_named(volume, "chained.bin").chain
    volume.patch(volume.fat + 4 * second, struct.pack("<I", first))


def make_folder_its_own_parent(volume):
    volume.folder("loop", chain=volume.root.chain)
    volume.save_folder(volume.root, volume.volume_slots())


DAMAGE = {
    "its backup is used": lambda volume: volume.patch(88, b"\x21"),
    "nor its backup": lambda volume: [volume.patch(sector * 512 + 200, b"x") for sector in (0, 12)],
    "entry has a wrong checksum": lambda volume: volume.patch(entry_named(volume, "empty").offset + 9, b"\1"),
    "wrong hash": lambda volume: rewrite(volume, "empty", hash=1),
    "valid length is greater": lambda volume: rewrite(volume, "one run.bin", valid=1 << 20),
    "no whole entry": lambda volume: volume.patch(entry_named(volume, "chained.bin").offset + 32, b"\xc1"),
    "clusters free": lambda volume: volume.patch(volume.at(2) + 2, b"\0"),
    "cross-linked": lambda volume: rewrite(volume, "empty", size=9, chain=range(10, 11)),
    "runs in a loop": make_loop,
    "ends too early": lambda volume: volume.link(entry_named(volume, "chained.bin").chain[:2]),
    "up-case table has a wrong": lambda volume: volume.patch(volume.at(volume.upcase[0]), b"x"),
    "belongs to another": make_folder_its_own_parent,
}


@pytest.mark.parametrize("words", DAMAGE)
def test_check_names_each_kind_of_damage(words):
    volume, _ = stocked()
    DAMAGE[words](volume)
    assert words in findings(status=1)
    assert run("cat", "card.img", "Ünïcödé дом 🙂.txt", status=(0, 1)).out == "text"


def test_a_mapfile_places_damage_in_its_file():
    volume, _ = stocked()
    bad = volume.at(entry_named(volume, "chained.bin").chain[1])
    Path("card.map").write_text(f"0 +\n0 {bad} +\n{bad} 512 -\n{bad + 512} {volume.size - bad - 512} +\n")
    assert "DCIM/chained.bin" in run("check", "card.img", "--mapfile", "card.map", status=1).out
    run("cat", "card.img", "DCIM/one run.bin", "--mapfile", "card.map")


@pytest.mark.parametrize("words", [
    ["put", "card.img", "new", "/"], ["mkdir", "card.img", "NEW"], ["rm", "card.img", "empty"],
    ["repair", "card.img", "out.img"], ["mount", "card.img", "folder", "-o", "rw"]], ids=str)
def test_writing_is_refused_and_changes_nothing(words):
    stocked()
    before = Path("card.img").read_bytes()
    Path("new").write_text("new")
    Path("folder").mkdir()
    assert "exFAT, which ssmfs only reads" in run(*words, status=2).err
    assert Path("card.img").read_bytes() == before
    assert sorted(os.listdir()) == ["card.img", "folder", "new"]
