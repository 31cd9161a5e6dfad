"""Judging a new card's layout with sfdisk, fsck.fat, mtools and bmaptool."""

import json
import os
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path

from kit import Volume, noise, read_tree, tool

KB, MB, GB = 1 << 10, 1 << 20, 1 << 30
ESP, BASIC_DATA = "C12A7328-F81F-11D2-BA4B-00A0C93EC93B", "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"


def amount(text):
    number, unit = re.fullmatch(r"(\d+)([kmgt]?)", str(text)).groups()
    return int(number) << 10 * " kmgt".index(unit or " ")


def words_of(options):
    return [word for key, value in options.items() for word in (f"--{key}", value)]


def suggested(refusal):
    """The options that a refusal names as the nearest that work."""
    return dict(re.findall(r"--(\w+) (\S+)", refusal.split("the nearest that works is")[1]))


class Layout(Volume):
    """The table as sfdisk reads it, and the volume's fields as the FAT specification counts them."""

    def __init__(self, path):
        self.path = Path(path)
        self.table, self.start, self.partition = "none", 0, None
        if self.read(0)[0] not in (0xEB, 0xE9):
            listed = tool("sfdisk", "--json", path)
            assert not listed.err
            table = json.loads(listed.out)["partitiontable"]
            [self.partition] = table["partitions"]
            self.table, self.id = {"dos": "mbr", "gpt": "gpt"}[table["label"]], table["id"]
            self.start = self.partition["start"]

        self.boot = boot = self.read(self.start)
        self.cluster, reserved, fats, self.root_entries, few, _, small_fat = struct.unpack_from("<BHBHHBH", boot, 13)
        self.hidden, many, large_fat = struct.unpack_from("<III", boot, 28)
        self.total, self.fat_sectors = few or many, small_fat or large_fat
        self.fat = self.start + reserved
        self.root = self.fat + fats * self.fat_sectors
        self.data = self.root + self.root_entries // 16
        self.count = (self.start + self.total - self.data) // self.cluster
        self.bits = 12 if self.count < 4085 else 16 if self.count < 65525 else 32
        assert (self.bits == 32) == (not small_fat)

    def assert_sound(self, files):
        if self.partition:
            verdict = tool("sfdisk", "--verify", self.path)
            assert "No errors detected" in verdict.out and not verdict.err, verdict.out + verdict.err
            assert self.partition["size"] == self.total
        assert self.hidden == self.start
        self.fsck()

        # Unlike Volume.files, this leaves on the checks that mtools makes of the geometry.
        shutil.rmtree("copied", ignore_errors=True)
        os.mkdir("copied")
        image = f"{self.path}@@{512 * self.start}"
        tool("mcopy", "-sn", "-i", image, "::", "copied", env={"LC_ALL": "C.UTF-8"})
        assert read_tree("copied") == files

    def assert_has(self, options):
        found = {"size": self.path.stat().st_size, "fat": self.bits, "cluster": 512 * self.cluster}
        for key, value in found.items():
            assert options.get(key) in (None, "fit") or amount(options[key]) == value, key
        assert options.get("table", self.table) == self.table
        if "align" in options:
            assert 512 * self.start % amount(options["align"]) == 0
            assert 512 * self.data % min(amount(options["align"]), 16 * MB) == 0


# The command would truncate a plain file, and so lose the noise that stands for a card's old bytes.
COPY = """
import sys
from bmaptools import BmapCopy, TransRead
with open(sys.argv[2], "rb+") as card, open(sys.argv[1] + ".bmap") as bmap:
    BmapCopy.BmapCopy(TransRead.TransRead(sys.argv[1]), card, bmap).copy(sync=False, verify=True)
"""


def flashed(image, card="flashed.img"):
    """Has bmaptool write IMAGE over noise. Of a large card, only both ends get the noise."""
    size, filler = os.path.getsize(image), noise(MB)
    noisy_end = 512 * Layout(image).data + 4 * MB
    with open(card, "wb") as file:
        for offset in *range(0, min(size, noisy_end), MB), max(size - MB, 0):
            os.pwrite(file.fileno(), filler, offset)
        file.truncate(size)
    subprocess.run([sys.executable, "-c", COPY, image, card], check=True)
    return Layout(card)
