"""A file that answers to several names is one file."""

import errno
import fcntl
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from kit import Volume, checked_outside, mounted, noise, raises

NAME = "Long name.txt"


@pytest.fixture(params=[("ssm", "LONGNA~1.TXT"), ("vfat", "LONGNA~1.TXT"), ("vfat", "LONG NAME.TXT"), ("dos", "longna~1.txt")], ids="-".join)
def names(request):
    Volume.make(16).put({NAME: b"old"})
    with mounted("card.img", f"rw,names={request.param[0]}") as card:
        yield card / NAME, card / request.param[1]


def test_one_cache_and_one_set_of_locks(names):
    with open(names[0], "r+b", 0) as first, open(names[1], "ab", 0) as second:
        assert first.read() == b"old"
        second.write(b"er")
        assert os.pread(first.fileno(), 9, 0) == b"older"
        fcntl.flock(first, fcntl.LOCK_EX)
        with raises(errno.EWOULDBLOCK):
            fcntl.flock(second, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("leave", [os.unlink, lambda path: os.rename(path, path.with_name("MOVED.TXT"))], ids=["unlink", "rename"])
def test_no_name_outlives_the_file(names, order, leave):
    used, other = names[::order]
    assert other.read_bytes() == b"old"
    leave(used)
    assert not other.exists() and not used.exists()


def test_a_rename_changes_the_case_alone():
    Volume.make(16).put({"dir/file": b"x"})
    with mounted("card.img", "rw,names=vfat") as card:
        assert (card / "DIR/FILE").read_bytes() == b"x"
        os.rename(card / "dir/file", card / "dir/FILE")
        os.rename(card / "dir", card / "Dir")
    assert checked_outside("card.img") == {"Dir/FILE": b"x"}


def test_concurrent_work_under_many_spellings():
    versions = [noise(5000, i) for i in range(4)]
    Volume.make(16).put({"top/sub/file": versions[0]})

    def work(card, worker):
        rng = random.Random(worker)

        def spelt(path):
            return card / "".join(rng.choice([letter, letter.upper()]) for letter in path)
        for _ in range(150):
            spelt(f"top/sub/new{worker}").write_bytes(versions[worker])
            os.replace(spelt(f"top/sub/new{worker}"), spelt("top/sub/file"))
            assert spelt("top/sub/file").read_bytes() in versions
            os.mkdir(spelt(f"top/d{worker}"))
            os.rename(spelt(f"top/d{worker}"), spelt(f"top/sub/d{worker}"))
            spelt(f"top/sub/d{(worker + 1) % 4}").exists()
            os.rmdir(spelt(f"top/sub/d{worker}"))
    with mounted("card.img", "rw,names=vfat,nobarrier") as card, ThreadPoolExecutor(4) as pool:
        list(pool.map(work, [card] * 4, range(4)))
    assert list(checked_outside("card.img").values())[0] in versions
