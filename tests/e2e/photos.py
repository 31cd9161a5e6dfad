"""Test photographs: parts of real ones, encoded in the ways that cameras encode."""

import functools
import io
import random
import struct
import subprocess
from pathlib import Path

import pytest
from PIL import Image

SAMPLES = Path("/usr/share/forensics-samples/original-files")


@functools.cache
def scene(path):
    with Image.open(path) as image:
        image.draft("RGB", (1500, 1100))
        return image.convert("RGB")


def crop(seed, size, scenes=None):
    scenes = scenes or sorted(SAMPLES.glob("pic?/IMG_20*.jpg"))
    if not scenes:
        pytest.skip("forensics-samples-files is not installed")
    rng = random.Random(seed)
    image = scene(rng.choice(scenes))
    size = min(size[0], image.width), min(size[1], image.height)
    x, y = rng.randint(0, image.width - size[0]), rng.randint(0, image.height - size[1])
    return image.crop((x, y, x + size[0], y + size[1]))


def encode(image, *options):
    plain = io.BytesIO()
    image.save(plain, "PPM")
    return subprocess.run(["cjpeg", *options], input=plain.getvalue(), capture_output=True, check=True).stdout


def with_exif(jpeg, image, padding):
    thumbnail = encode(image.resize((160, 120)), "-quality", "90", "-sample", "2x1")
    fields = struct.pack("<HHHIIHHII", 2, 513, 4, 1, 44 + padding, 514, 4, 1, len(thumbnail))
    tiff = b"II*\0" + struct.pack("<IHI", 8, 0, 14) + fields + bytes(4 + padding) + thumbnail
    return jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(tiff) + 8) + b"Exif\0\0" + tiff + jpeg[20:]


STYLES = {
    "4:2:0": ["-quality", "90"],
    "4:2:2": ["-quality", "85", "-sample", "2x1"],
    "4:4:4": ["-quality", "92", "-sample", "1x1"],
    "grey": ["-quality", "92", "-grayscale"],
    "coarse": ["-quality", "60"],
    "restarts": ["-quality", "90", "-sample", "2x1", "-restart", "4B"],
    "optimised": ["-quality", "90", "-optimize"],
    "exif": ["-quality", "90", "-sample", "2x1"],
    "trailer": ["-quality", "90"],
}


@functools.cache
def photo(seed, style="4:2:0", size=(640, 480), scenes=None):
    image = crop(seed, size, scenes)
    jpeg = encode(image, *STYLES.get(style, ["-progressive"]))
    if style == "exif":
        return with_exif(jpeg, image, 4000)
    return jpeg + f"camera notes {seed}".encode() * 9 if style == "trailer" else jpeg
