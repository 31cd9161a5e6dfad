"""Recovering photographs after a quick format, against PhotoRec and at two sizes."""

import hashlib
import json
import os
import struct
import sys
from pathlib import Path

from measure import DISK, compare, comparison_table, cost, row, shell, table, working_in

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/e2e"))
from photos import crop, encode, with_exif

SCENES, PER_FOLDER = 40, 500
# PhotoRec at its fastest that still decodes each picture: one format, and no search for pieces.
PHOTOREC = "mkdir out && photorec /d out/r /cmd card partition_none,options,{},fileopt,everything,disable,jpg,enable,search && sync -f out"


def scenes() -> list[bytes]:
    """Two megapixels and about 500 KB each, as cameras of the time wrote them."""
    images = (crop(seed, (1600, 1200)) for seed in range(SCENES))
    return [with_exif(encode(image, "-quality", "94", "-sample", "2x1"), image, 400) for image in images]


def formatted_card(count: int, kilobytes: int) -> set[str]:
    """Gives the photographs' hashes. A number in the Exif padding sets each apart."""
    pictures, hashes = scenes(), set()
    mkfs = f"mkfs.fat -F 32 -s {64 if kilobytes > 3000000 else 8}"
    shell(f"{mkfs} -C card {kilobytes} && mmd -i card DCIM")
    for first in range(0, count, PER_FOLDER):
        folder = Path(f"{100 + first // PER_FOLDER}BENCH")
        folder.mkdir()
        for number in range(first, min(first + PER_FOLDER, count)):
            data = bytearray(pictures[number % SCENES])
            struct.pack_into("<I", data, 100, number)
            (folder / f"IMG{number:05}.JPG").write_bytes(data)
            hashes.add(hashlib.sha256(data).hexdigest())
        shell(f"mcopy -s -i card {folder} ::DCIM && rm -r {folder}")
    shell(f"{mkfs} card")
    return hashes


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


def large() -> None:
    table("Recovery after a quick format, on a disk", "In use", "Seconds", "Peak, MB")
    for name, count, kilobytes in (("3.2 GB", 1000, 3125000), ("32 GB", 10000, 31250000)):
        with working_in(DISK):
            hashes = formatted_card(count, kilobytes)
            seconds, megabytes = cost("ssmfs recover card out", 1)
            require_all(hashes)
            row(f"{name}, {count:,} photographs", f"{os.stat('card').st_blocks * 512 / 1e9:.1f} GB", f"{seconds:.1f}", f"{megabytes:.0f}")
