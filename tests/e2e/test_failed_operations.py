"""An operation of the mount that the host refuses is undone, and holds up no other."""

import contextlib
import errno
import os
import shutil
import struct
import subprocess
import time
from pathlib import Path

import pytest
from kit import FAULTY, SSMFS, Volume, checked_outside, mounted, noise, raises, read_tree, require_fuse, run, write_tree

START = {"LOG.TXT": b"old", "DIR/INNER.BIN": noise(5000)}
LONG = "a name long enough to lie across two sectors " * 5 + "end"


def refuse(first_sector, end_sector):
    Path("refused").write_bytes(struct.pack("=QQ", 512 * first_sector, 512 * end_sector))


def faulty_mount(image):
    return mounted(image, "rw,names=vfat", FAULTY, {"SSMFS_REFUSE": str(Path("refused").resolve())})


def append(path, data):
    with open(path, "ab") as file:
        file.write(data)


@pytest.mark.parametrize("copy", [0, 1])
@pytest.mark.parametrize("way_out", ["remove", "truncate", "room again"])
def test_a_file_that_cannot_be_written_holds_up_no_other(copy, way_out):
    volume = Volume.make(16).put(START)
    fat = volume.fat + copy * volume.fat_sectors
    refuse(fat + 1, fat + volume.fat_sectors)
    expected = {"LOG.TXT": b"old and new", "MOVED.BIN": START["DIR/INNER.BIN"], "SMALL.TXT": b"small", "EMPTY.TXT": b""}

    with faulty_mount("card.img") as card:
        with open(card / "SMALL.TXT", "wb", buffering=0) as small:
            small.write(b"small")
            with raises(errno.ENOSPC):
                (card / "BIG.BIN").write_bytes(noise(600000))
        append(card / "LOG.TXT", b" and new")
        (card / "EMPTY.TXT").touch()
        os.rename(card / "DIR/INNER.BIN", card / "MOVED.BIN")
        os.rmdir(card / "DIR")
        assert checked_outside(shutil.copy("card.img", "now.img")) == expected

        if way_out == "remove":
            os.unlink(card / "BIG.BIN")
        elif way_out == "truncate":
            os.truncate(card / "BIG.BIN", 5000)
            expected["BIG.BIN"] = noise(600000)[:5000]
        else:
            os.unlink("refused")
            expected["BIG.BIN"] = noise(600000)
    assert checked_outside("card.img") == expected


def test_a_name_beyond_a_removed_draft_is_within_reach():
    Volume.make(12)
    with mounted("card.img", "rw") as card:
        with open(card / "A.BIN", "wb"), open(card / "B.BIN", "wb") as kept:
            os.unlink(card / "A.BIN")
            kept.write(b"kept")
    assert checked_outside("card.img") == {"B.BIN": b"kept"}


def test_a_mount_goes_on_once_the_host_takes_writes_again():
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("in", START))
    with faulty_mount("card.raw") as card:
        append(card / "LOG.TXT", b" and")
        refuse(0, 1 << 20)
        with raises(errno.ENOSPC):
            os.mkdir(card / "NEW")
        os.unlink("refused")
        append(card / "LOG.TXT", b" new")
        assert not (card / "NEW").exists()
    assert checked_outside("card.raw") == START | {"LOG.TXT": b"old and new"}


OPERATIONS = {
    "mkdir": lambda card: os.mkdir(card / "DIR" / LONG),
    "unlink": lambda card: os.unlink(card / "DIR/INNER.BIN"),
    "rename": lambda card: os.rename(card / "DIR", card / LONG),
    "replace": lambda card: os.rename(card / "LOG.TXT", card / "DIR/INNER.BIN"),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_that_fails_at_any_write_is_undone(name):
    shutil.copy(Volume.make(12).put(START).path, "pristine.img")
    for number in range(1, 50):
        shutil.copy("pristine.img", "card.img")
        has_failed = True
        with mounted("card.img", "rw,names=vfat", FAULTY, {"SSMFS_FAULT": f"write:{number}"}) as card:
            with contextlib.suppress(OSError):
                OPERATIONS[name](card)
                has_failed = False
            if not has_failed:
                break
            assert read_tree(card) == checked_outside(shutil.copy("card.img", "now.img")) == START
            OPERATIONS[name](card)
            expected = read_tree(card)
        assert checked_outside("card.img") == expected
    assert number > 3 and not has_failed


def test_the_unmount_fails_if_an_operation_could_not_be_undone():
    """The host fails every write from the third on, by which time the entry is deleted."""
    require_fuse()
    volume = Volume.make(16).put(START)
    os.mkdir("card")
    server = subprocess.Popen(["strace", "-f", "-o", "calls", "-e", "inject=pwrite64:error=EIO:when=3+",
                               SSMFS, "mount", "-f", "-s", "card.img", "card", "-o", "rw"],
                              stderr=subprocess.PIPE, text=True, env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
    try:
        while not os.path.ismount("card"):
            assert server.poll() is None
            time.sleep(0.002)
        with raises(errno.EIO):
            os.unlink("card/LOG.TXT")
    finally:
        unmount = run("unmount", "card", status=(0, 2))
        log = server.communicate(timeout=30)[1]

    assert "LOG.TXT" not in volume.files()
    assert unmount.returncode == server.returncode == 2
    assert "could not be undone" in log


@pytest.mark.parametrize("change", [
    pytest.param(lambda path: os.truncate(path, 100), id="grow within its cluster"),
    pytest.param(lambda path: os.truncate(path, 100000), id="grow"),
    pytest.param(lambda path: os.chmod(path, 0o444), id="chmod"),
    pytest.param(lambda path: os.utime(path, (1e9, 1e9)), id="utime"),
])
def test_a_change_of_attributes_that_failed_does_not_come_later(change):
    volume = Volume.make(16).put(START)
    before = volume.read(0, volume.data)
    refuse(0, volume.data)

    with faulty_mount("card.img") as card:
        free = os.statvfs(card).f_bfree
        with raises(errno.ENOSPC):
            change(card / "LOG.TXT")
        os.unlink("refused")
        assert os.statvfs(card).f_bfree == free
    assert volume.read(0, volume.data) == before
