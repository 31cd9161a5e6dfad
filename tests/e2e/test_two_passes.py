"""Recovering a big card: how often it is read, what an interrupted run leaves, and asking for less."""

import contextlib
import io
import json
import os
import subprocess
import zipfile
from pathlib import Path

import pytest
from clips import avi, wav
from cold import bytes_fetched
from exfat import Exfat
from kit import SSMFS, Recovered, Volume, mounted, noise, read_tree, run, sha256, thorough, tool
from photos import photo

MB = 1 << 20
OLD_DATA = b"\xa5\x17\x99\x03" * (MB // 4)
MARK = "THIS-RECOVERY-IS-INCOMPLETE"
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def long_archive(megabytes):
    """Every byte of it must be read to check it."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("long", OLD_DATA * megabytes)
    return stream.getvalue()


@pytest.mark.parametrize("fate", ["sound", pytest.param("deleted", marks=thorough), "formatted"])
def test_the_card_is_read_once_and_its_files_once_more(fate):
    """Both the long file and the free space are larger than the cache."""
    files = {f"P{seed}.JPG": photo(seed) for seed in range(3)} | {"LONG.ZIP": long_archive(90)}
    with open("card.img", "wb") as card:
        card.writelines([OLD_DATA] * 180)
    volume = Exfat(size=180 * MB, cluster=128 << 10)
    folder = volume.folder("DCIM")
    for name, data in files.items():
        volume.add(name, data, folder, deleted=fate == "deleted")
    volume.patch(0, bytes(volume.heap))
    volume.save()
    if fate == "formatted":
        Exfat(size=180 * MB, cluster=128 << 10).save()

    fetched = bytes_fetched("card.img", [SSMFS, "recover", "card.img", "out"], cache=80 * MB)
    report = json.loads(Path("out/report.json").read_text())
    intact = {entry["sha256"] for entry in report["files"] if entry["state"] == "intact"}
    assert intact == set(map(sha256, files.values()))
    assert report["input"]["sha256"] == sha256(Path("card.img").read_bytes())
    assert 180 * MB <= fetched <= 190 * MB + sum(map(len, files.values()))


def test_previews_within_whole_files_are_no_sign_of_an_earlier_grid():
    """Each picture holds another, which starts a sector but no cluster."""
    def with_preview(seed):
        preview = photo(seed + 10, "exif", (160, 120))
        metadata = bytes(1024 - 6) + preview
        return b"\xff\xd8\xff\xe1" + (len(metadata) + 2).to_bytes(2, "big") + metadata + photo(seed)[2:]

    files = [with_preview(seed) for seed in range(5)]
    volume = Exfat(size=100 * MB, cluster=32768)
    for data in files:
        volume.fill(volume.take(len(data)), data)
    volume.patch(10 * MB, OLD_DATA * 90)
    volume.save()
    assert bytes_fetched("card.img", [SSMFS, "recover", "card.img", "out"], cache=80 * MB) < 110 * MB
    assert sorted(read_tree("out/carved").values()) == sorted(files)


def card_with_one_name_thrice():
    """Deleting a file takes the first letter of its name."""
    files = {f"{letter}_ONE.JPG": photo(seed) for seed, letter in enumerate("ABC")}
    files |= {f"LIVE{seed}.JPG": photo(seed) for seed in range(3, 6)}
    Volume.make(12).put(files).delete("A_ONE.JPG", "B_ONE.JPG", "C_ONE.JPG")
    return files


def test_an_interrupted_run_keeps_whole_files_and_says_that_it_is_incomplete():
    files = card_with_one_name_thrice()
    one_core = "taskset", "-c", min(os.sched_getaffinity(0))
    stopped = tool(*one_core, "strace", "-o", "calls", "-e", "inject=utimensat:signal=TERM:when=5",
                   SSMFS, "recover", "card.img", "out", status=(2, -15, 143), env={"ASAN_OPTIONS": "detect_leaks=0"})
    kept = read_tree("out")
    assert "unfinished" in stopped.err and "5 of 6 files were written" in stopped.err
    assert kept.pop(MARK) == b"" and len(kept) == 5 and set(kept.values()) < set(files.values())

    run("recover", "card.img", "out", "--force")
    run("recover", "card.img", "fresh")
    assert read_tree("out").keys() == read_tree("fresh").keys() and MARK not in read_tree("out")
    assert sorted(read_tree("out/deleted").values()) == sorted(photo(seed) for seed in range(3))
    assert not any("draft" in name for name in read_tree("out"))


def test_of_nameless_files_of_one_size_only_the_repeats_are_left_out():
    first = photo(1, "exif")
    second = first[:100] + b"else" + first[104:]
    volume = Exfat()
    volume.add("KEPT.JPG", first)
    for data in first, second, second, first:
        volume.fill(volume.take(len(data)), data)
    volume.save()
    found = Recovered("card.img", [("KEPT.JPG", first), ("OTHER.JPG", second)])
    assert list(read_tree(found.folder / "carved").values()) == [second] and len(found.files) == 2


@pytest.mark.parametrize("only, wanted", [
    ("photos", {"live/A.JPG", "live/FILE0001.CHK", "deleted/_B.JPG"}),
    ("deleted", {"deleted/_B.JPG", "deleted/_C.WAV"}),
    ("deleted,photos", {"deleted/_B.JPG"}),
    ("films,sound", {"live/D.AVI", "deleted/_C.WAV"}),
    ("documents,other,live", {"live/E.TXT", "live/F.BIN"}),
    ("stale", set()),
])
def test_only_some_kinds_or_origins(only, wanted):
    files = {"A.JPG": photo(1), "BB.JPG": photo(2), "CC.WAV": wav(), "D.AVI": avi(), "E.TXT": b"words",
             "F.BIN": noise(900), "FILE0001.CHK": photo(3)}
    Volume.make(16).put(files).delete("BB.JPG", "CC.WAV")
    found = Recovered("card.img", files, "--only", only)
    assert set(found.files) == wanted == {path for path in read_tree(found.folder) if "/" in path}
    assert f"left out {len(files) - len(wanted)} of the files" in (found.folder / "report.json").read_text()


@pytest.mark.parametrize("only", ["", "photos,", "jpeg"])
def test_an_unknown_selection_is_refused(only):
    Volume.make(12)
    assert "photos, films" in run("recover", "card.img", "out", "--only", only, status=2).err
    assert not Path("out").exists()


def test_skipping_the_hash_changes_no_file():
    files = card_with_one_name_thrice()
    hashed, unhashed = Recovered("card.img", files), Recovered("card.img", files, "--no-hash")
    assert hashed.report["input"]["sha256"] == sha256(Path("card.img").read_bytes())
    assert unhashed.report["input"]["sha256"] is None and unhashed.files == hashed.files


def test_a_small_disk_is_warned_of_and_a_mount_of_the_card_is_refused():
    """A mounted card stands for the small disk."""
    Volume.make(16).put({"LARGE.BIN": noise(5 * MB), "A.JPG": photo(1)})
    Volume.make(12, "my stick.img")
    with mounted("my stick.img", "rw,names=vfat") as stick:
        said = run("recover", "card.img", stick / "photos", "--only", "photos").err
        assert "may be too small" in said and "add up to" not in said
        assert "add up to" in run("recover", "card.img", stick / "all", status=2).err
        assert "on this very card" in run("recover", "my stick.img", stick / "new/out", status=2).err
        assert not (stick / "new").exists()
    assert not run("recover", "card.img", "out").err


@contextlib.contextmanager
def attached(image, *options):
    done = subprocess.run(["losetup", "--find", "--show", *options, image], capture_output=True, text=True)
    if done.returncode:
        pytest.skip("no loop device")
    try:
        yield done.stdout.strip()
    finally:
        tool("losetup", "--detach", done.stdout.strip())


@contextlib.contextmanager
def mounted_by_linux(device):
    tool("mkfs.ext2", "-q", device)
    Path("there").mkdir()
    if subprocess.run(["mount", device, "there"], capture_output=True).returncode:
        pytest.skip("cannot mount")
    try:
        yield Path("there")
    finally:
        tool("umount", "there")


@needs_root
@pytest.mark.parametrize("is_partitioned", [False, True])
def test_the_card_is_refused_as_the_output_under_any_of_its_names(is_partitioned):
    Volume.make(12, "other.img").put({"A.JPG": photo(1)})
    Volume.make(12)
    with attached("card.img", "--partscan") as device, attached("card.img") as twin:
        subprocess.run(["partx", "--add", device], capture_output=True)
        holder = device + "p1" * is_partitioned
        if not Path(holder).exists():
            pytest.skip("no devices for partitions")
        with mounted_by_linux(holder) as there:
            for name in "card.img", device, holder, twin:
                assert "on this very card" in run("recover", name, there / "out", status=2).err
            assert not (there / "out").exists()
            run("recover", "other.img", there / "out")
