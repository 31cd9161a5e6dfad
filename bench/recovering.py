"""Recovering photographs after a quick format, against PhotoRec, and how often a card with no holes is read."""

import hashlib
import json
import os
import random
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from measure import DISK, MB, compare, comparison_table, cost, row, shell, table, working_in

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/e2e"))
from cold import bytes_fetched
from exfat import Exfat
from photos import crop, encode, with_exif

SCENES, PER_FOLDER = 40, 500
CACHE = 128 * MB  # that the host is taken to have, when the reads of a card are counted
# PhotoRec at its fastest that still decodes each picture: one format, and no search for pieces.
PHOTOREC = "mkdir out && photorec /d out/r /cmd card partition_none,options,{},fileopt,everything,disable,jpg,enable,search && sync -f out"


def scenes() -> list[bytes]:
    """Two megapixels and about 500 KB each, as cameras of the time wrote them."""
    images = (crop(seed, (1600, 1200)) for seed in range(SCENES))
    return [with_exif(encode(image, "-quality", "94", "-sample", "2x1"), image, 400) for image in images]


def photographs(count: int) -> Iterator[bytes]:
    """A number in the Exif padding sets each apart."""
    pictures = scenes()
    for number in range(count):
        data = bytearray(pictures[number % SCENES])
        struct.pack_into("<I", data, 100, number)
        yield bytes(data)


def fat_card(count: int, kilobytes: int) -> set[str]:
    """Gives the photographs' hashes. What the image held before stays in its free clusters."""
    pictures, hashes = photographs(count), set()
    quick_format(kilobytes)
    shell("mmd -i card DCIM")
    for first in range(0, count, PER_FOLDER):
        folder = Path(f"{100 + first // PER_FOLDER}BENCH")
        folder.mkdir()
        for number, data in zip(range(first, first + PER_FOLDER), pictures):
            (folder / f"IMG{number:05}.JPG").write_bytes(data)
            hashes.add(hashlib.sha256(data).hexdigest())
        shell(f"mcopy -s -i card {folder} ::DCIM && rm -r {folder}")
    return hashes


def quick_format(kilobytes: int) -> None:
    shell(f"truncate -s {kilobytes}K card && mkfs.fat -F 32 -s {64 if kilobytes > 2100000 else 8} card")


def formatted_card(count: int, kilobytes: int) -> set[str]:
    hashes = fat_card(count, kilobytes)
    quick_format(kilobytes)
    return hashes


def fill_with_noise(kilobytes: int) -> None:
    generator = random.Random(1)
    with open("card", "wb") as card:
        card.writelines(generator.randbytes(MB) for _ in range(kilobytes // 1024))


def exfat_card(count: int, kilobytes: int) -> tuple[Exfat, set[str]]:
    volume, hashes = Exfat("card", kilobytes * 1024, cluster=128 << 10), set()
    volume.patch(0, bytes(volume.heap))
    for number, data in enumerate(photographs(count)):
        if number % PER_FOLDER == 0:
            folder = volume.folder(f"{100 + number // PER_FOLDER}BENCH")
        volume.add(f"IMG{number:05}.JPG", data, folder)
        hashes.add(hashlib.sha256(data).hexdigest())
    return volume.save(), hashes


def require_all(hashes: set[str]) -> None:
    files = json.loads(Path("out/report.json").read_text())["files"]
    if hashes != {file["sha256"] for file in files if file["state"] == "intact"}:
        sys.exit("bench: the recovery did not give back exactly the photographs")


def recover() -> None:
    comparison_table()
    with working_in(DISK):
        hashes = formatted_card(400, 280000)
        shell("ssmfs recover card out")
        require_all(hashes)
        compare("`recover` / PhotoRec", "400 photographs", 1.0, "ssmfs recover card out", PHOTOREC.format("paranoid"))
        compare("The same, PhotoRec not decoding", "400 photographs", "none", "ssmfs recover card out", PHOTOREC.format("paranoid_no"))


def count_passes(name: str, hashes: set[str]) -> None:
    shell("rm -rf out")
    times = bytes_fetched("card", ["ssmfs", "recover", "card", "out"], CACHE) / os.stat("card").st_size
    require_all(hashes)
    row(name, f"**{times:.2f}**", 2.0)


def passes() -> None:
    """Two thirds of each card are photographs, and the rest is noise."""
    count, kilobytes = 2600, 2150400
    table("A card of 2.2 GB with no holes", "Times read", "Target")
    with working_in(DISK):
        fill_with_noise(kilobytes)
        volume, hashes = exfat_card(count, kilobytes)
        count_passes("exFAT, sound", hashes)
        for entry in volume.entries:
            entry.deleted = entry.children is None
        volume.save()
        count_passes("exFAT, deleted", hashes)

        fill_with_noise(kilobytes)
        hashes = fat_card(count, kilobytes)
        count_passes("FAT32, sound", hashes)
        shell("mdeltree -i card ::DCIM")
        count_passes("FAT32, deleted", hashes)
        quick_format(kilobytes)
        count_passes("FAT32, quick-formatted", hashes)

        comparison_table()
        compare("`recover` / PhotoRec", "2.2 GB, no holes", 0.5, "ssmfs recover card out", PHOTOREC.format("paranoid"))


def large() -> None:
    table("Recovery after a quick format, with no holes, on a disk", "Seconds", "Peak, MB")
    for name, count, kilobytes in (("2.2 GB", 2600, 2150400), ("22 GB", 26000, 21504000)):
        with working_in(DISK):
            fill_with_noise(kilobytes)
            hashes = formatted_card(count, kilobytes)
            seconds, megabytes = cost("ssmfs recover card out", 1)
            require_all(hashes)
            row(f"{name}, {count:,} photographs", f"{seconds:.1f}", f"{megabytes:.0f}")
