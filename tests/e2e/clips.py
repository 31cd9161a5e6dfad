"""Test clips: films made of real pictures and real sound, in the containers that cameras use."""

import functools
import io
import struct
import wave

from photos import SAMPLES, crop, encode


def sample(path):
    return (SAMPLES / path).read_bytes()


@functools.cache
def speech():
    with wave.open(str(SAMPLES / "audio1/debian.wav")) as file:
        return file.readframes(file.getnframes())


def chunk(tag, body):
    return tag + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def riff_list(kind, *parts, tag=b"LIST"):
    return chunk(tag, kind + b"".join(parts))


PCM = struct.pack("<HHIIHH", 1, 1, 44100, 88200, 2, 16)


def wav():
    return riff_list(b"WAVE", chunk(b"fmt ", PCM), chunk(b"data", speech()[:300002]), tag=b"RIFF")


@functools.cache
def frames(seed, count=14):
    """A slow pan."""
    scene = crop(seed, (700, 240))
    return [encode(scene.crop((9 * i, 0, 9 * i + 320, 240)), "-quality", "90", "-sample", "2x1") for i in range(count)]


def without_tables(frame):
    while (at := frame.find(b"\xff\xc4")) in range(700):
        frame = frame[:at] + frame[at + 2 + int.from_bytes(frame[at + 2:at + 4], "big"):]
    return frame


def sound_of(index):
    return speech()[5880 * index + 99000:][:5880]


def avi(seed=1):
    def track(kind, scale, rate, form):
        return riff_list(b"strl", chunk(b"strh", struct.pack("<8s12xII28x", kind, scale, rate)), chunk(b"strf", form))
    chunks = [part for i, frame in enumerate(frames(seed)) for part in (chunk(b"00dc", without_tables(frame)), chunk(b"01wb", sound_of(i)))]
    index, offset = b"", 4
    for part in chunks:
        index, offset = index + part[:4] + struct.pack("<II", 16, offset) + part[4:8], offset + len(part)
    header = riff_list(b"hdrl", chunk(b"avih", struct.pack("<I8xII4xI4xII16x", 66667, 16, len(chunks) // 2, 2, 320, 240)),
                       track(b"vidsMJPG", 1, 15, struct.pack("<IiiHH4s20x", 40, 320, 240, 1, 24, b"MJPG")), track(b"auds", 1, 44100, PCM))
    return riff_list(b"AVI ", header, riff_list(b"movi", *chunks), chunk(b"idx1", index), tag=b"RIFF")


def mov(seed=2):
    def atom(tag, *parts):
        return struct.pack(">I", 8 + sum(map(len, parts))) + tag + b"".join(parts)

    def table(tag, *numbers):
        return atom(tag, struct.pack(f">{len(numbers) + 1}I", 0, *numbers))

    def track(description, per_chunk, sizes, offsets):
        tables = [atom(b"stsd", struct.pack(">II", 0, 1), description), table(b"stsc", 1, 1, per_chunk, 1), table(b"stsz", *sizes), table(b"stco", len(offsets), *offsets)]
        return atom(b"trak", atom(b"mdia", atom(b"minf", atom(b"stbl", *tables))))
    head, pictures = atom(b"ftyp", b"qt  ", bytes(4)), frames(seed)
    parts = [part for i, frame in enumerate(pictures) for part in (frame, sound_of(20 + i))]
    offsets = [len(head) + 8 + sum(map(len, parts[:i])) for i in range(len(parts))]
    return head + atom(b"mdat", *parts) + atom(b"moov", track(atom(b"jpeg", bytes(78)), 1, [0, len(pictures), *map(len, pictures)], offsets[::2]),
                                              track(atom(b"sowt", struct.pack(">16xHH8x", 1, 16)), 2940, [1, 2940 * len(pictures)], offsets[1::2]))


def picture(kind, size=(400, 300), **options):
    out = io.BytesIO()
    crop(5, size).save(out, kind, **options)
    return out.getvalue()


def bare_mp3():
    """Without tags or a summary, as voice recorders write it."""
    data = sample("audio1/debian.mp3")
    return data[data.index(b"\xff\xfb", data.index(b"LAME") + 100):]


CLIPS = {"AVI": avi, "MOV": mov, "WAV": wav, "MP3": lambda: sample("audio1/debian.mp3"), "TIF": lambda: picture("TIFF"), "BMP": lambda: picture("BMP")}
