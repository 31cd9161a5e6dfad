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
