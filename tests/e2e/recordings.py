"""Small files of current formats, as ffmpeg writes them or built by hand."""

import functools
import struct
import tempfile
from pathlib import Path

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
}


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
        tool("ffmpeg", "-nostdin", "-f", "lavfi", "-i", "testsrc2=s=272x96:d=0.6",
             "-f", "lavfi", "-i", "anoisesrc=d=0.6:c=brown:seed=1", *outputs)
        files = {name: Path(folder, name).read_bytes() for name in OPTIONS}

    codestream = files["lossy.jxl"]
    files["boxes.jxl"] = (box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ")
                          + box(b"jxlp", bytes(4) + codestream[:99]) + box(b"jxlp", b"\x80\0\0\1" + codestream[99:])
                          + box(b"xml ", b"<x/>"))
    files["bw64.wav"] = b"BW64" + files["rf64.wav"][4:]
    return {**files, "sized.rw2": rw2(True), "unsized.rw2": rw2(False)}
