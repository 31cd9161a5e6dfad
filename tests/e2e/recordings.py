"""Small files of current formats, as ffmpeg writes them or built by hand."""

import base64
import functools
import struct
import tempfile
import zlib
from pathlib import Path

from PIL import Image, ImageCms

from kit import noise, tool
from photos import photo

STILL = "-map 0 -frames:v 1"
OPTIONS = {
    "first.mts": "-map 0 -map 1 -c:v mpeg2video -c:a ac3 -f mpegts -mpegts_m2ts_mode 1",
    "film.ts": "-map 0 -map 1",
    "film.wmv": "-map 0 -map 1",
    "sound.wma": "-map 1",
    "sound.flac": "-map 1",
    "deep.flac": "-map 1 -ac 2 -sample_fmt s32 -ar 37000 -lpc_type fixed",
    "rf64.wav": "-map 1 -rf64 always",
    "lossy.webp": f"{STILL} -c:v libwebp",
    "lossless.webp": f"{STILL} -c:v libwebp -lossless 1",
    "animated.webp": "-map 0 -frames:v 3",
    "lossy.jxl": f"{STILL} -effort 3",
    "lossless.jxl": f"{STILL} -effort 2 -distance 0",
    "profile.jxl": "-map 2 -effort 2 -distance 0",
}

# A grey picture of 2000 by 1400 pixels whose sections are ordered from the centre out, which ffmpeg cannot write.
# It was made by `cjxl -d 0 -e 2 -g 0 --group_order=1`.
PERMUTED_JXL = zlib.decompress(base64.b64decode(
    "eNr7z7VL+8XPhgU7BDgYGCUSDvBMu8R+mOHBColm+dA1P1Omuqg0npT3eCCm4/pgOk+WtbPfqRm5exWtxN9uesKUPPfxzKPnf4gE7Ambzxhd"
    "lcHks0p5ec962fs7Z17zD+b0ll+9Q+WH1iHH3d595i9FBcUTf15Il3x7Yu2V5iRPk4SdX3huOkkF7tBwU2cyjE37fO6Qo4abhPFr3lV+rNI6"
    "nIw6jAwQwNEwikBIO3JiU9MhW+vG4qln9rO4zmq+fuK6+c6N5Ued/xzf/dskO2a93NtX76sNzL6HL6h5d9P+a9W26b+q/qt+Cmjp9N1Uay3N"
    "oMDA4Dlhgs0fhuRRSFMIAFAT3Ss="))


def rw2(declares_size):
    """The sensor has 448 by 128 pixels, of which 14 take 16 bytes."""
    jpeg, sensor = photo(1, "exif", (96, 64)), noise(65536)
    fields = [(2, 3, 1, 448), (3, 3, 1, 128), (0x2D, 3, 1, 4), (0x2E, 7, len(jpeg), 512),
              (0x117, 4, 1, len(sensor) * declares_size), (0x118, 4, 1, 512 + len(jpeg))]
    head = struct.pack("<4sI16xH", b"IIU", 24, len(fields)) + b"".join(struct.pack("<HHII", *f) for f in fields)
    return head.ljust(512, b"\0") + jpeg + sensor


def box(tag, body):
    return struct.pack(">I4s", 8 + len(body), tag) + body


@functools.cache
def recordings():
    """By name, each with the extension that it must get when it is carved."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [word for name, options in OPTIONS.items() for word in (*options.split(), f"{folder}/{name}")]
        profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
        Image.frombytes("RGB", (24, 16), noise(24 * 16 * 3)).save(f"{folder}/profile.png", icc_profile=profile)
        tool("ffmpeg", "-nostdin", "-f", "lavfi", "-i", "testsrc2=s=272x96:d=0.6",
             "-f", "lavfi", "-i", "anoisesrc=d=0.6:c=brown:seed=1", "-i", f"{folder}/profile.png", *outputs)
        files = {name: Path(folder, name).read_bytes() for name in OPTIONS}

    codestream = files["lossy.jxl"]
    files["boxes.jxl"] = (box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ")
                          + box(b"jxlp", bytes(4) + codestream[:99]) + box(b"jxlp", b"\x80\0\0\1" + codestream[99:])
                          + box(b"xml ", b"<x/>"))
    files["bw64.wav"] = b"BW64" + files["rf64.wav"][4:]
    return {**files, "permuted.jxl": PERMUTED_JXL, "sized.rw2": rw2(True), "unsized.rw2": rw2(False)}
