"""Builds still pictures of each kind that can be untangled, small enough for clusters of 2 KB."""

import io
import struct
import zlib
from pathlib import Path

from boxes import av1, box, heif, hevc
from jpeg_parts import with_index, with_segment
from kit import noise, tool
from photos import crop, encode, photo


def saved(seed, kind, size=(200, 150), **options):
    file = io.BytesIO()
    crop(seed, size).save(file, kind, **options)
    return file.getvalue()


def tiled_heif(seed, meta_last=False):
    """Its tiles are noise, and so short that each cluster has the start of one."""
    tiles = [(b"hvc1", hevc(1000 + 17 * tile + seed, 100 * seed + tile)) for tile in range(51)]
    return heif(tiles, meta_last=meta_last)


def avif(seed):
    """It is one tile of noise, so that nothing in it says where its pieces lie."""
    return heif([(b"av01", av1(61000, seed))], b"avif")


def webp(seed):
    pixels = bytes(3) + b"\x9d\x01\x2a" + noise(70000, seed)
    return b"RIFF" + struct.pack("<I", 12 + len(pixels)) + b"WEBPVP8 " + struct.pack("<I", len(pixels)) + pixels


def tiff(parts, compression, width=160, bits=16):
    """Each of the PARTS is a strip. The directory comes last."""
    offsets = [8 + sum(map(len, parts[:index])) for index in range(len(parts))]
    tables = offsets[-1] + len(parts[-1])
    fields = [(256, 1, width), (258, 1, bits), (259, 1, compression),
              (273, len(parts), tables), (279, len(parts), tables + 4 * len(parts))]
    directory = b"".join(struct.pack("<HHII", tag, 4, count, value) for tag, count, value in fields)
    return (b"II*\0" + struct.pack("<I", tables + 8 * len(parts)) + b"".join(parts)
            + struct.pack(f"<{2 * len(parts)}I", *offsets, *map(len, parts))
            + struct.pack("<H", len(fields)) + directory + b"\0\0\0\0")


def plain_raw(seed):
    """Samples of 16 bits, whose low bytes are noisy."""
    grey = crop(seed, (160, 200)).convert("L").tobytes()
    samples = b"".join(struct.pack("<H", 16 * value + jitter % 16) for value, jitter in zip(grey, noise(32000, seed)))
    return tiff([samples[:32000], samples[32000:]], 1)


def lossless_raw(seed):
    """Each strip has the markers of a lossless JPEG, around noise."""
    head = b"\xff\xd8\xff\xc3\0\x0b\x0c\0\x10\0\x10\1\1\x11\0\xff\xda\0\x08\1\1\0\1\0\0"
    scans = (noise(3000 + 50 * strip, 100 * seed + strip).replace(b"\xff", b"\xff\0") for strip in range(20))
    return tiff([head + scan + b"\xff\xd9" for scan in scans], 7)


def raw_with_preview(seed):
    """All such files have one length, and a preview that starts their third cluster."""
    preview = photo(seed, "4:2:0", (300, 200))
    return tiff([noise(4088, seed), preview, noise(46000 - len(preview), seed + 1)], 34713)


def progressive(seed):
    return encode(crop(seed, (640, 480)), "-progressive", "-quality", "95")


def two_pictures(seed):
    return with_index(photo(seed, "4:4:4", (400, 300)), [photo(seed + 50, "4:4:4", (400, 300))], align=4096)


def padded_jpeg(seed):
    return photo(seed, "4:4:4", (400, 300)) + bytes(range(7, 77)) * 500


def long_headed_jpeg(seed):
    """Its metadata has a fixed length, with a thumbnail in the second of three clusters."""
    metadata = b"Exif" + bytes(2500) + encode(crop(seed, (32, 24)), "-optimize")
    return with_segment(photo(seed, "4:4:4"), 0xE1, metadata.ljust(4200, b"\0"))


def aligned_png(seed, height):
    """Each chunk of its pixels ends at a multiple of 4 KB."""
    def chunk(tag, body):
        return struct.pack(">I", len(body)) + tag + body + struct.pack(">I", zlib.crc32(tag + body))

    pixels = zlib.compress(b"".join(b"\0" + noise(200, 1000 * seed + row) for row in range(height)))
    png = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIB4x", 200, height, 8))
    while pixels:
        size = 4096 - len(png) % 4096 - 12
        png, pixels = png + chunk(b"IDAT", pixels[:size]), pixels[size:]
    return png + chunk(b"IEND", b"")


def one_tile_heif(record, tile):
    """RECORD is the box "hvcC"."""
    def head(at):
        associations = box(b"ipma", struct.pack(">IIH3B", 0, 1, 1, 2, 1, 130))
        properties = box(b"iprp", box(b"ipco", box(b"free"), record), associations)
        return box(b"ftyp", b"heic", bytes(4), b"mif1heic") + box(
            b"meta", bytes(4), box(b"iloc", struct.pack(">IBBHHHHII", 0, 0x44, 0, 1, 1, 0, 1, at, len(tile))),
            box(b"iinf", struct.pack(">IH", 0, 1), box(b"infe", struct.pack(">B3xHH4sx", 2, 1, 0, b"hvc1"))),
            properties)

    return head(len(head(0)) + 8) + box(b"mdat", tile)


def decodable_heif(seed):
    """One tile that x265 has coded."""
    tool("ffmpeg", "-nostdin", "-y", "-f", "lavfi", "-i", f"testsrc2=s=320x256,noise=alls=40:all_seed={seed}",
         "-frames:v", 1, "-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "qp=24:info=0", "tile.mp4")
    film = Path("tile.mp4").read_bytes()

    def whole_box(at):
        return film[at - 4:][:int.from_bytes(film[at - 4:at], "big")]

    return one_tile_heif(whole_box(film.rindex(b"hvcC")), whole_box(film.index(b"mdat"))[8:])
