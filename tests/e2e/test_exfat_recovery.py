"""Recovering from exFAT: deleted files, lost folders, lost layouts and earlier formats."""

import os
import random
from pathlib import Path

import pytest
from exfat import NOON, Exfat
from kit import Recovered, Volume, noise, run, run_json, tool
from photos import photo

LATER = NOON + (1 << 16)
PHOTOS = {f"Picture {number}.JPG": photo(number, size=(320, 240)) for number in range(6)}
NOTES = {"notes.bin": noise(30001)}
FILES = PHOTOS | NOTES


def camera_card(files=FILES, scatter=False, gap=0, **shape):
    """GAP is the room before the first folder, which a new format's tables will take."""
    volume = Exfat(**shape)
    volume.take(gap)
    album = volume.folder("100MEDIA", volume.folder("DCIM"), chain=volume.take(2048))
    for name, data in files.items():
        volume.add(name, data, album, volume.scattered(len(data)) if scatter else None)
    return volume.save()


def delete(volume, entries):
    for entry in entries:
        entry.deleted = True
    volume.save()


def by_name(recovered):
    return {Path(path).name: recovered.read(path) for path in recovered.files}


def states(recovered):
    return {Path(path).name: entry["state"] for path, entry in recovered.files.items()}


@pytest.mark.parametrize("scatter", [False, True])
@pytest.mark.parametrize("shape", [{"cluster": 512}, {}, {"cluster": 32 << 20, "size": 1 << 30}], ids=str)
def test_deleted_files_come_back_under_their_paths(scatter, shape):
    volume = camera_card(scatter=scatter, **shape)
    delete(volume, volume.entries)
    recovered = Recovered("card.img", FILES)
    assert {path: recovered.read(path) for path in recovered.files} == {
        f"deleted/DCIM/100MEDIA/{name}": data for name, data in FILES.items()}
    assert states(recovered) == dict.fromkeys(PHOTOS, "intact") | {"notes.bin": "unverified"}
    assert "Picture 5.JPG" in run("ls", "-R", "--deleted", "card.img").out


def test_photographs_whose_chains_were_cleared_are_pieced_together():
    volume = camera_card(PHOTOS, scatter=True)
    volume.patch(volume.fat, bytes(volume.fat_size))
    delete(volume, volume.entries[2:])
    assert by_name(Recovered("card.img", PHOTOS)) == PHOTOS


@pytest.mark.parametrize("intruder", ["live", "deleted", "lost"])
@pytest.mark.parametrize("taken", [0, 2])
def test_a_partly_overwritten_file_keeps_its_other_clusters(intruder, taken):
    volume, data = Exfat(), noise(40000)
    old = volume.add("old.bin", data, chain=volume.scattered(len(data)), deleted=True)
    new = volume.add("new.bin", b"new", chain=range(old.chain[taken], old.chain[taken] + 1),
                     time=LATER, deleted=intruder == "deleted")
    if intruder == "lost":
        volume.root.children.remove(new)
    volume.save()

    recovered = Recovered("card.img", {"new.bin": b"new"})
    assert recovered.read("deleted/old.bin") == data[:4096 * taken] + bytes(4096) + data[4096 * (taken + 1):]
    assert states(recovered)["old.bin"] == "damaged"
    assert intruder == "lost" or by_name(recovered)["new.bin"] == b"new"


def test_a_picture_whose_metadata_a_later_deleted_file_took_is_not_intact():
    plain = PHOTOS["Picture 0.JPG"]
    picture = plain[:2] + b"\xff\xe2\x40\x02" + b"maker's notes. ".ljust(16) * 1024 + plain[2:]
    volume = Exfat()
    old = volume.add("old.jpg", picture, deleted=True)
    volume.add("new.txt", b"other words", chain=old.chain[2:3], time=LATER, deleted=True)
    volume.save()
    old = Recovered("card.img", {}).files["deleted/old.jpg"]
    assert (old["state"], old["reason"]) == ("unverified", "a later file may have been written over part of it")


@pytest.mark.parametrize("has_entry", [True, False])
def test_content_outweighs_a_clock_that_was_reset(has_entry):
    volume, picture = Exfat(), PHOTOS["Picture 1.JPG"]
    old = volume.add("old.bin", noise(200000), time=LATER, deleted=True)
    new = volume.add("new.jpg", picture, chain=old.chain[3:3 + -(-len(picture) // 4096)], deleted=True)
    if not has_entry:
        volume.root.children.remove(new)
    volume.save()
    assert Recovered("card.img", {"new.jpg": picture}).holding(picture)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_false_is_intact_on_a_card_that_was_used_again_and_again(seed):
    rng, volume, ever = random.Random(seed), Exfat(cluster=1024), {}
    album, first = volume.folder("A", chain=volume.take(4096)), volume.next
    for number in range(25):
        name, data = f"{number}.jpg", photo(number, size=(320, 240))
        if number % 3 == 0:
            name, data = f"{number}.bin", noise(9000, number)
        count, start = -(-len(data) // 1024), first + rng.randrange(200)
        chain = range(start, start + count)
        if number % 2:
            chain = sorted(rng.sample(range(start, start + 2 * count), count))
        volume.add(name, data, album, chain, deleted=True, time=NOON + rng.choice([0, number]))
        ever[name] = data
    picture = ever["last.jpg"] = photo(99, size=(320, 240))
    volume.add("last.jpg", picture, album, range(first + 9, first + 9 + -(-len(picture) // 1024)), deleted=True)
    volume.save()
    assert by_name(Recovered("card.img", ever))["last.jpg"] == picture


def test_what_lies_past_the_valid_length_is_offered_beside_the_file():
    volume, data = Exfat(), noise(30000)
    volume.add("cut.bin", data, valid=5003)
    volume.add("blank.bin", b"begun", size=30000, valid=5)
    volume.save()
    files = {"cut.bin": data[:5003].ljust(30000, b"\0"), "blank.bin": b"begun".ljust(30000, b"\0")}
    recovered = Recovered("card.img", files)
    assert {path: recovered.read(path) for path in recovered.files} == {
        "live/cut.bin": files["cut.bin"], "live/blank.bin": files["blank.bin"], "orphan/cut.bin": data}


def test_folders_survive_a_quick_format():
    camera_card()
    Exfat().save()
    recovered = Recovered("card.img", FILES)
    assert {path: recovered.read(path) for path in recovered.files} == {
        f"orphan/folder-5/100MEDIA/{name}": data for name, data in FILES.items()}


def test_a_lost_folders_clusters_are_joined_by_the_checksums_that_span_them():
    volume, files = Exfat(cluster=512), {f"{number}.bin": noise(700, number) for number in range(14)}
    album = volume.folder("ALBUM", volume.folder("TOP"), chain=volume.scattered(1536)[::-1])
    for name, data in files.items():
        volume.add(name, data, album)
    volume.save().patch(volume.fat, bytes(volume.fat_size))
    Exfat(cluster=512).save()
    recovered = Recovered("card.img", files)
    assert by_name(recovered) == files and {Path(path).parent.name for path in recovered.files} == {"ALBUM"}


@pytest.mark.parametrize("lost,source,origin", [
    ("MBR", "found by searching", "live"), ("boot region", "backup boot region", "live"),
    ("both regions", "its folders", "live"), ("FAT", "its folders", "live"), ("root", "its folders", "orphan")])
@pytest.mark.parametrize("shape", [{"cluster": 32768}, {"sector": 4096}], ids=str)
def test_a_lost_layout_is_found(lost, source, origin, shape):
    volume = camera_card(scatter=lost == "both regions", start=1 << 20, **shape)
    ends = {"MBR": 512, "boot region": volume.start + 512, "both regions": volume.fat, "FAT": volume.heap,
            "root": volume.at(volume.root.chain[0] + 1)}
    volume.patch(0, bytes(ends[lost]))
    recovered = Recovered("card.img", FILES)
    assert by_name(recovered) == FILES and {entry["origin"] for entry in recovered.files.values()} == {origin}
    assert source in str(run_json("check", "card.img", status=1)["findings"])


def test_a_backup_boot_region_that_nothing_bears_out_is_refused():
    volume = camera_card()
    volume.patch(0, bytes(512))
    volume.patch(volume.fat, noise(volume.size - volume.fat))
    assert "no trace of a FAT or exFAT volume" in run("check", "card.img", status=2).err


def test_folders_whose_files_are_elsewhere_give_no_layout():
    volume = camera_card()
    volume.patch(0, bytes(volume.at(volume.entries[1].chain[0])))
    volume.patch(volume.at(volume.entries[2].chain[0]), noise(1 << 20))
    assert "no trace of a FAT or exFAT volume" in run("check", "card.img", status=2).err


@pytest.mark.parametrize("seed", range(3))
def test_no_fat_is_inferred_from_noise(seed):
    image = bytearray(bytes(4096) + noise(8 << 20, seed))
    image[4096:4100] = b"\xf8\xff\xff\xff"
    image[4096 + 32 * 512:4096 + 33 * 512] = (b"CHANCE  BIN\x20" + bytes(14) + b"\x09\0\x99\0\0\0").ljust(512, b"\0")
    Path("card.img").write_bytes(image)
    assert "no trace of a FAT or exFAT volume" in run("check", "card.img", status=2).err


@pytest.mark.parametrize("now", ["FAT32", "exFAT"])
def test_an_earlier_exfat_gives_its_files_by_name(now):
    camera_card(size=64 << 20, cluster=32768, gap=2 << 20)
    if now == "FAT32":
        tool("mkfs.fat", "-F", 32, "card.img")
    else:
        Exfat(size=64 << 20).save()
    recovered = Recovered("card.img", FILES)
    assert by_name(recovered) == FILES and all("earlier-format" in path for path in recovered.files)


def test_an_earlier_fat32_gives_its_files_by_name():
    Volume.make(32).put({f"DCIM/100MEDIA/{name}": data for name, data in FILES.items()})
    Exfat(size=os.path.getsize("card.img") - 16384, start=16384, cluster=32768).save()
    assert by_name(Recovered("card.img", FILES)) == FILES
