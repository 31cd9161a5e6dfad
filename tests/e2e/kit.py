"""Running the program, and the outside tools that make and judge volumes."""

import contextlib
import hashlib
import json
import os
import random
import re
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from nand import Dump

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("SSMFS_BUILD", SOURCE / "build")).resolve()
SSMFS, FAULTY = BUILD / "ssmfs", BUILD / "ssmfs-faulty"
SHARED = SOURCE.parent / "shared"
SANITIZED = "SSMFS_SANITIZED" in os.environ
THOROUGH = "SSMFS_THOROUGH" in os.environ

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside dumps and checkers are absent")
thorough = pytest.mark.skipif(not THOROUGH, reason="slow; set SSMFS_THOROUGH")


def run(*words, status=0, program=SSMFS, env=None, **options):
    """STATUS is the exit status to expect, or a tuple of them."""
    done = subprocess.run([program, *map(str, words)], capture_output=True, timeout=300,
                          env=os.environ | (env or {}), **options)
    done.out, done.err = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
    assert done.returncode in (status if isinstance(status, tuple) else (status,)), done.out[-2000:] + done.err[-4000:]
    return done


def run_json(*words, status=0):
    return json.loads(run(*words, "--json", status=status).out)


def tool(program, *words, **options):
    return run(*words, program=program, **options)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def noise(size, seed=0):
    return random.Random(f"{size} {seed}").randbytes(size)


def write_tree(folder, files):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(data)
    return folder


def read_tree(folder):
    def stop(error):
        raise error
    return {str(Path(base, name).relative_to(folder)): Path(base, name).read_bytes()
            for base, _, names in os.walk(folder, onerror=stop) for name in names}


def extracted(image, *words, status=0):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        run("extract", image, folder, *words, status=status)
        return read_tree(folder)


def require_fuse():
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("FUSE is unavailable")


@contextlib.contextmanager
def mounted(image, options="ro", program=SSMFS, env=None):
    """In the foreground, so that the server's exit status counts. Its log is mount.log."""
    require_fuse()
    folder = Path(tempfile.mkdtemp(dir=".")).resolve()
    with open("mount.log", "w") as log:
        server = subprocess.Popen([program, "mount", image, folder, "-f", "-o", options], stderr=log, env=os.environ | (env or {}))
    try:
        while not folder.is_mount():
            assert server.poll() is None, Path("mount.log").read_text()
            time.sleep(0.002)
        yield folder
    finally:
        subprocess.run(["fusermount3", "-uzq", folder])
        try:
            server.wait(30)
        finally:
            server.kill()
    assert server.returncode == 0, Path("mount.log").read_text()[-4000:]
    folder.rmdir()


@contextlib.contextmanager
def raises(code):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno == code


class Volume:
    """A plain image, worked on with mtools and dosfstools."""

    def __init__(self, path):
        self.path = Path(path)
        with open(path, "rb") as file:
            first = file.read(512)
            self.start = 0 if first[0] in (0xEB, 0xE9) else struct.unpack_from("<I", first, 0x1C6)[0]
            file.seek(512 * self.start)
            boot = file.read(512)
        self.cluster, reserved, _, entries = struct.unpack_from("<BHBH", boot, 13)
        self.fat_sectors = struct.unpack_from("<H", boot, 22)[0] or struct.unpack_from("<I", boot, 36)[0]
        self.fat = self.start + reserved
        self.root = self.fat + 2 * self.fat_sectors
        self.data = self.root + entries // 16

    @classmethod
    def make(cls, bits, path="card.img"):
        """By mkfs.fat, behind an MBR, and of the size of a SmartMedia card."""
        megabytes, cluster = {12: (4, 8), 16: (16, 4), 32: (64, 1)}[bits]
        entry = struct.pack("<B3xB3xII", 0x80, {12: 1, 16: 4, 32: 12}[bits], 32, 2000 * megabytes - 32)
        with open(path, "wb") as file:
            file.write((bytes(446) + entry).ljust(510, b"\0") + b"\x55\xaa")
            file.truncate(1024000 * megabytes)
        tool("mkfs.fat", "-F", bits, "-s", cluster, "--offset", 32, "-h", 32, "-i", "1234ABCD", path, 1000 * megabytes - 16)
        return cls(path)

    def mtools(self, program, *words, **options):
        return tool(program, "-i", f"{self.path}@@{512 * self.start}", *words,
                    env={"MTOOLS_SKIP_CHECK": "1", "TZ": "UTC", "LC_ALL": "C.UTF-8"}, **options)

    def put(self, files):
        for name, data in files.items():
            for folder in reversed(Path(name).parents[:-1]):
                self.mtools("mmd", "-D", "s", f"::{folder}", status=(0, 1))
            self.mtools("mcopy", "-o", "-", f"::{name}", input=data)
        return self

    def delete(self, *names):
        self.mtools("mdel", *(f"::{name}" for name in names))

    def files(self):
        with tempfile.TemporaryDirectory(dir=".") as folder:
            self.mtools("mcopy", "-sn", "::", folder)
            return read_tree(folder)

    def clusters(self, name):
        runs = [part.strip("<>").split("-") for part in self.mtools("mshowfat", f"::{name}").out.split() if part[0] == "<"]
        return [cluster for ends in runs for cluster in range(int(ends[0]), int(ends[-1]) + 1)]

    def sectors(self, name):
        return [self.data + (cluster - 2) * self.cluster + i for cluster in self.clusters(name) for i in range(self.cluster)]

    def read(self, sector, count=1):
        with open(self.path, "rb") as file:
            return os.pread(file.fileno(), 512 * count, 512 * sector)

    def patch(self, sector, data, offset=0):
        with open(self.path, "r+b") as file:
            os.pwrite(file.fileno(), data, 512 * sector + offset)

    def link(self, bits, cluster, value):
        for start in (self.fat, self.fat + self.fat_sectors):
            offset, shift = divmod(cluster * bits, 8)
            word = int.from_bytes(self.read(start + offset // 512, 2)[offset % 512:][:5], "little")
            word = word & ~((1 << bits) - 1 << shift) | value << shift
            self.patch(start, word.to_bytes(5, "little"), offset)

    def dump(self):
        return Dump.of(self.path.read_bytes())

    def fsck(self):
        """The SmartMedia factory format has no label field, which is all that fsck may mention."""
        with open(self.path, "rb", buffering=0) as image, open("partition.img", "wb", buffering=0) as partition:
            first = end = 512 * self.start
            partition.truncate(self.path.stat().st_size - first)
            with contextlib.suppress(OSError):  # SEEK_DATA fails after the last data
                while True:
                    start = image.seek(end, os.SEEK_DATA)
                    end = min(image.seek(start, os.SEEK_HOLE), start + (1 << 24))
                    os.pwrite(partition.fileno(), os.pread(image.fileno(), end - start, start), start - first)
        lines = tool("fsck.fat", "-n", "partition.img", status=(0, 1)).out.splitlines()[1:-1]
        os.unlink("partition.img")
        assert not [line for line in lines if line and not any(word in line for word in ("abel", "Leaving filesystem"))], lines
        assert not [line for line in lines if "abel" in line and self.read(self.start)[0x26] == 0x29], lines


def checked_outside(image, spotless=True):
    """Has the model decode a dump, and fsck check the volume. Gives the files as mtools reads them."""
    if str(image).endswith(".raw"):
        Path("decoded.img").write_bytes(Dump.load(image).decode(spotless))
        image = "decoded.img"
    volume = Volume(image)
    volume.fsck()
    return volume.files()


def read_by_linux(image):
    """The files' hashes as Linux's own drivers read a dump."""
    lines = tool(SHARED / "tools/linux-oracle/linux-oracle", "files", image).out.splitlines()
    return {line[66:]: line[:64] for line in lines}


def checked_by_linux(image):
    """The same for a dump that must be perfect."""
    tool(SHARED / "tools/strict-decode", image)
    return read_by_linux(image)


def hashes(files):
    return {name: sha256(data) for name, data in files.items()}


def bears_name(entry, name):
    """Whether a recovered file has the original's NAME, as far as the card still had one for it."""
    found, name = Path(entry["path"]).name.upper(), Path(name).name.upper()
    if entry["declared_size"] is None:
        return True
    found = re.sub(r"(~\d+| \(\d+\))(?=\.\w*$|$)", "", found)
    is_short_name = "~" in entry["path"] and found[1:6] == name.replace(" ", "")[1:6] and Path(found).suffix == Path(name).suffix
    return found in (name, "_" + name[1:]) or is_short_name


class Recovered:
    """The result of `ssmfs recover`. Asserts that whatever is called intact was once on the card under
    that name. EVER is a dict of files, or a list of pairs of name and bytes. EXCUSED are live files
    that the user was warned of."""

    def __init__(self, image, ever, *words, excused=()):
        self.folder = Path(tempfile.mkdtemp(dir="."))
        self.status = run("recover", image, self.folder, *words, status=(0, 1)).returncode
        self.report = json.loads((self.folder / "report.json").read_text())
        self.files = {entry["path"]: entry for entry in self.report["files"]}
        ever = list(ever.items() if isinstance(ever, dict) else ever)
        for path, entry in self.files.items():
            found = self.read(path)
            assert sha256(found) == entry["sha256"] and len(found) == entry["size"]
            assert entry["state"] != "intact" or path.removeprefix("live/") in excused or any(data == found and bears_name(entry, name) for name, data in ever), entry

    def read(self, path):
        return (self.folder / path).read_bytes()

    def holding(self, data):
        return [entry for entry in self.files.values() if entry["sha256"] == sha256(data)]

    def lacks(self, files):
        return [name for name, data in files.items() if not any(bears_name(entry, name) for entry in self.holding(data))]
