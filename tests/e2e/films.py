"""Films made by ffmpeg, ways to break them, and what ffmpeg then finds in a copy."""

import functools
import json
import struct
import tempfile
from dataclasses import dataclass
from pathlib import Path

from kit import tool

X264 = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 12 -b:v 900k"
X265 = "-c:v libx265 -preset ultrafast -pix_fmt yuv420p -g 12 -b:v 900k -x265-params log-level=0:pools=none"
MJPEG = "-c:v mjpeg -pix_fmt yuvj420p -q:v 12"
AAC = "-c:a aac -ac 2 -ar 48000"

# Every frame is kept in the first second, and only one in three afterwards.
UNSTEADY = r"-vf select='lt(t,1)+not(mod(n,3))' -fps_mode vfr"


@functools.lru_cache(maxsize=None)
def film(options, seconds=2, seed=1, size="192x128", rate=25, container="mp4"):
    pictures = f"testsrc2=s={size}:r={rate},noise=alls=14:allf=t:all_seed={seed}"
    sound = f"anoisesrc=c=brown:a=0.4:seed={seed}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"film.{container}")
        tool("ffmpeg", "-v", "error", "-f", "lavfi", "-i", pictures, "-f", "lavfi", "-i", sound,
             "-t", seconds, "-threads", 1, *options.split(), path)
        return path.read_bytes()


def cut_off(data, share=0.8):
    """As a power cut leaves a film: with no index, no size for its media, and ending with a sector."""
    media = data.index(b"mdat") - 4
    size, = struct.unpack_from(">I", data, media)
    return (data[:media] + bytes(4) + data[media + 4:])[:int(media + size * share) // 512 * 512]


def overwritten(data, offset, filling):
    return data[:offset] + filling + data[offset + len(filling):]


@dataclass(frozen=True)
class Packet:
    offset: int
    size: int
    seconds: float
    is_key: bool
    data: bytes


@functools.lru_cache(maxsize=None)
def packets(data):
    """The frames and the sound, each in the order of the file."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        listing = tool("ffprobe", "-v", "error", "-of", "json", "-fflags", "+noparse",
                       "-show_entries", "packet=codec_type,pos,size,pts_time,flags", file.name).out
    found = {"video": [], "audio": []}
    for packet in json.loads(listing)["packets"]:
        offset, size = int(packet["pos"]), int(packet["size"])
        found.get(packet["codec_type"], []).append(
            Packet(offset, size, float(packet["pts_time"]), "K" in packet["flags"], data[offset:offset + size]))
    return found["video"], found["audio"]


def reached(some, length):
    return [packet for packet in some if packet.offset + packet.size <= length]


def bodies(some):
    return [packet.data for packet in some]


def decodes_cleanly(path):
    tool("ffmpeg", "-v", "error", "-xerror", "-err_detect", "explode", "-i", path, "-f", "null", "-")
    return True


def shifts(original, copy):
    """By how many seconds each packet of the copy that the original has just once has been moved."""
    times = {}
    for packet in original:
        times[packet.data] = None if packet.data in times else packet.seconds
    return [packet.seconds - times[packet.data] for packet in copy if times.get(packet.data) is not None]


def with_chunks(boxes, tables):
    """Gives each track in BOXES the next of TABLES, which lists each chunk's offset and count of samples."""
    result, at = b"", 0
    while at < len(boxes):
        size, tag = struct.unpack_from(">I4s", boxes, at)
        body = boxes[at + 8:at + size]
        if tag in (b"moov", b"trak", b"mdia", b"minf", b"stbl"):
            body = with_chunks(body, tables)
        elif tag == b"stsc":
            rows = [struct.pack(">III", number, count, 1) for number, (_, count) in enumerate(tables[0], 1)]
            body = struct.pack(">II", 0, len(rows)) + b"".join(rows)
        elif tag == b"stco":
            rows = [struct.pack(">I", offset) for offset, _ in tables.pop(0)]
            body = struct.pack(">II", 0, len(rows)) + b"".join(rows)
        result += struct.pack(">I4s", 8 + len(body), tag) + body
        at += size
    return result


@functools.lru_cache(maxsize=None)
def in_chunks(data, seconds=0.48, sound_leads=True, alignment=1, instant_bytes=0, telemetry=None):
    """Lays a film of 25 frames a second out as a camera does, with so many SECONDS of each track in turn.

    Plain sound needs its INSTANT_BYTES. TELEMETRY gives the bytes that go before a turn's sound, from its number.
    """
    frames, sound = packets(data)
    media = data.index(b"mdat") + 4
    film_bytes, tables = bytearray(data[:media]), ([], [])

    def add(track, chunk, count):
        film_bytes.extend(bytes(-len(film_bytes) % alignment))
        tables[track].append((len(film_bytes), count))
        film_bytes.extend(chunk)

    def add_sound(turn):
        some = [packet for packet in sound if max(packet.seconds, 0) // seconds == turn]
        chunk = b"".join(bodies(some))
        film_bytes.extend(telemetry(turn) if telemetry else b"")
        if some:
            add(1, chunk, len(chunk) // instant_bytes if instant_bytes else len(some))

    step = round(25 * seconds)
    for turn in range(len(frames) // step + 1):
        if sound_leads:
            add_sound(turn)
        for frame in frames[turn * step:(turn + 1) * step]:
            add(0, frame.data, 1)
        if not sound_leads:
            add_sound(turn)

    struct.pack_into(">I", film_bytes, media - 8, len(film_bytes) - media + 8)
    return bytes(film_bytes) + with_chunks(data[data.rindex(b"moov") - 4:], list(tables))
