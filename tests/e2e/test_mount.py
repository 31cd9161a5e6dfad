"""The read-only mount, through the kernel."""

import errno
import mmap
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from kit import SSMFS, Volume, mounted, noise, raises, read_tree, require_fuse, run, tool, write_tree

FILES = {"A.BIN": noise(300000), "DIR/Long name.txt": noise(513), "DIR/EMPTY": b""}


@pytest.mark.parametrize("bits", [12, 16, 32])
def test_files_and_attributes(bits):
    image = Volume.make(bits).put(FILES).dump().save()
    before = Path(image).read_bytes()
    with mounted(image, "uid=7,gid=8,umask=027") as card:
        assert read_tree(card) == FILES
        status = (card / "A.BIN").stat()
        assert (status.st_uid, status.st_gid, status.st_mode, status.st_size) == (7, 8, 0o100640, 300000)
        assert os.getxattr(card / "DIR/Long name.txt", "user.ssmfs.short_name") == b"LONGNA~1.TXT"
        assert os.getxattr(card / "A.BIN", "user.ssmfs.health") == b"good"
        space = os.statvfs(card)
        assert 300000 < (space.f_blocks - space.f_bfree) * space.f_frsize < 320000
        with open(card / "A.BIN", "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as view:
            assert view[:] == FILES["A.BIN"]
        with raises(errno.EROFS):
            (card / "NEW").mkdir()
        assert not (card / "a.bin").exists()
    with mounted(image) as card:
        assert (card / "A.BIN").stat().st_ino == status.st_ino != (card / "DIR").stat().st_ino
    assert Path(image).read_bytes() == before


def test_an_unreadable_sector_fails_only_the_reads_that_touch_it():
    volume = Volume.make(12).put(FILES)
    dump = volume.dump()
    dump.flip(volume.sectors("A.BIN")[9], 10, 20)
    with mounted(dump.save()) as card, open(card / "A.BIN", "rb", buffering=0) as file:
        assert os.pread(file.fileno(), 4608, 0) == FILES["A.BIN"][:4608]
        assert os.pread(file.fileno(), 300000, 5120) == FILES["A.BIN"][5120:]
        with raises(errno.EIO):
            os.pread(file.fileno(), 1, 5119)
        assert os.getxattr(card / "A.BIN", "user.ssmfs.health") == b"unreadable"
        assert os.getxattr(card / "A.BIN", "user.ssmfs.damaged") == b"4608-5119 unreadable"
    with mounted("card.raw", "salvage") as card:
        assert sum(a != b for a, b in zip((card / "A.BIN").read_bytes(), FILES["A.BIN"])) == 2


def test_a_damaged_folder_does_not_pass_for_a_whole_one():
    volume = Volume.make(12).put(FILES)
    dump = volume.dump()
    dump.flip(volume.sectors("DIR")[0], 2000, 2001)
    with mounted(dump.save()) as card:
        assert (card / "A.BIN").read_bytes() == FILES["A.BIN"]
        with raises(errno.EIO):
            os.listdir(card / "DIR")
        with raises(errno.EIO):
            os.stat(card / "DIR/EMPTY")


def test_concurrent_readers():
    files = {f"D{i % 3}/F{i}.BIN": noise(1000 * i) for i in range(200)}
    run("create", "card.raw", "--card", "sm-32m", "--from", write_tree("in", files))
    with mounted("card.raw") as card, ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda name: (card / name).read_bytes(), files)) == list(files.values())


def test_an_image_that_shrinks_gives_errors():
    Volume.make(12).put(FILES)
    with mounted("card.img") as card:
        os.truncate("card.img", 1024)
        with raises(errno.EIO):
            (card / "A.BIN").read_bytes()


@pytest.fixture
def folder():
    require_fuse()
    Volume.make(12, "card,1.img").put(FILES)
    os.mkdir("mnt")
    yield Path("mnt")
    subprocess.run(["fusermount3", "-uzq", "mnt"])


def test_the_daemon_and_unmount(folder):
    run("mount", "card,1.img", folder, "-o", "rw,relatime,nofail,x-systemd.automount")
    assert read_tree(folder) == FILES
    assert "in use" in run("ls", "card,1.img", status=2).err
    with open(folder / "A.BIN"):
        assert "busy" in run("unmount", folder, status=2).err
    run("unmount", folder)
    tool("flock", "--nonblock", "card,1.img", "true")
    assert "no card is mounted" in run("unmount", folder, status=2).err
    assert "unknown" in run("mount", "card,1.img", folder, "-o", "nonsense", status=2).err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_dead_mount_stays(folder, stop):
    with subprocess.Popen([SSMFS, "mount", "card,1.img", folder, "-f"]) as server:
        while not folder.is_mount() and server.poll() is None:
            time.sleep(0.002)
        server.send_signal(stop)
    if stop == signal.SIGKILL:
        run("unmount", folder)
    assert os.listdir(folder) == []


def test_as_a_mount_helper_a_protected_card_falls_back_to_read_only(folder):
    run("protect", "card,1.img", "on")
    assert "mounting read-only" in run("./card,1.img", folder, "-o", "rw,dev,suid").err
    assert os.statvfs(folder).f_flag & os.ST_RDONLY
    run("unmount", folder)


def test_forensic_mount():
    volume = Volume.make(16).put(FILES)
    volume.delete("DIR/Long name.txt")
    with mounted(volume.dump().save(), "forensic") as card:
        extras = card / ".ssmfs"
        assert sorted(os.listdir(card)) == [".ssmfs", "A.BIN", "DIR"]
        assert read_tree(extras / "deleted") == {"DIR/Long name.txt": FILES["DIR/Long name.txt"]}
        assert os.getxattr(extras / "deleted/DIR/Long name.txt", "user.ssmfs.state") == b"unverified"
        assert (extras / "logical.img").read_bytes() == volume.path.read_bytes()
        assert os.listdir(extras / "orphan") == os.listdir(extras / "stale") == []
        tool("sha256sum", "--check", "SHA256SUMS", cwd=extras)
    assert "read-only" in run("mount", "card.raw", ".", "-o", "forensic,rw", status=2).err


def test_forensic_mount_without_a_volume():
    Path("noise.img").write_bytes(noise(100000))
    with mounted("noise.img", "forensic") as card:
        assert os.listdir(card) == [".ssmfs"] and (card / ".ssmfs/report.json").read_bytes().startswith(b"{")
