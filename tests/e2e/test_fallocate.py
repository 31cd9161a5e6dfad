"""fallocate with KEEP_SIZE sets room aside for a file, and leaves no trace of that on the card."""

import errno
import os
import shutil

import pytest
from kit import Volume, checked_outside, mounted, noise, raises, run, tool

CLUSTER = 4096


def keep_size(path, length, *words, status=0):
    return tool("fallocate", "--keep-size", "--length", length, *words, path, status=status, env={"LC_ALL": "C"})


def free_clusters(card):
    return os.statvfs(card).f_bfree


def test_the_room_is_kept_for_that_file_alone():
    volume = Volume.make(12).put({"A.BIN": b"start"})
    before = volume.path.read_bytes()
    with mounted("card.img", "rw") as card:
        free, old = free_clusters(card), (card / "A.BIN").stat()
        keep_size(card / "A.BIN", 6 * CLUSTER, "--offset", 4 * CLUSTER)
        keep_size(card / "A.BIN", 2 * CLUSTER)
        new = (card / "A.BIN").stat()
        assert (new.st_size, new.st_mtime, new.st_blocks * 512) == (5, old.st_mtime, 10 * CLUSTER)
        assert free_clusters(card) == free - 9 and volume.path.read_bytes() == before

        (card / "REST.BIN").write_bytes(bytes((free - 9) * CLUSTER))
        with raises(errno.ENOSPC):
            (card / "MORE.BIN").write_bytes(b"x")
        with open(card / "A.BIN", "ab") as file:
            file.write(noise(7 * CLUSTER))
        assert checked_outside(shutil.copy("card.img", "now.img"))["A.BIN"] == b"start" + noise(7 * CLUSTER)
    assert volume.clusters("A.BIN") == list(range(2, 10))
    run("check", "card.img")


@pytest.mark.parametrize("give_up,kept", [
    pytest.param(lambda path: os.truncate(path, 5000), 2, id="truncate to its size"),
    pytest.param(lambda path: os.truncate(path, 1), 1, id="truncate"),
    pytest.param(lambda path: os.truncate(path, 9000), 20, id="lengthen"),
    pytest.param(os.unlink, 0, id="unlink"),
    pytest.param(lambda path: os.rename(path.with_name("EMPTY.BIN"), path), 0, id="replace"),
])
def test_the_room_comes_back(give_up, kept):
    Volume.make(12).put({"A.BIN": noise(5000), "EMPTY.BIN": b""})
    with mounted("card.img", "rw") as card:
        total = os.statvfs(card).f_blocks
        keep_size(card / "A.BIN", 20 * CLUSTER)
        give_up(card / "A.BIN")
        (card / "REST.BIN").write_bytes(bytes((total - kept) * CLUSTER))
        assert free_clusters(card) == 0
    checked_outside("card.img")


def test_old_bytes_in_the_room_never_show():
    volume = Volume.make(12).put({"A.BIN": b""})
    volume.patch(volume.data, b"old!" * 10000)
    with mounted("card.img", "rw") as card:
        keep_size(card / "A.BIN", 30000)
        os.truncate(card / "A.BIN", 20000)
    assert checked_outside("card.img") == {"A.BIN": bytes(20000)}


def test_what_cannot_be_had_is_refused_and_takes_nothing():
    Volume.make(12).put({"A.BIN": noise(9000)})
    with mounted("card.img", "rw") as card:
        free = free_clusters(card)
        assert "No space" in keep_size(card / "A.BIN", (free + 4) * CLUSTER, status=1).err
        assert "too large" in keep_size(card / "A.BIN", 1 << 32, status=1).err
        keep_size(card / "A.BIN", CLUSTER, "--punch-hole", status=1)
        assert free_clusters(card) == free
    assert checked_outside("card.img") == {"A.BIN": noise(9000)}
