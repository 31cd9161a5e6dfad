"""Builds HEIF, AVIF and CR3 files. Their coded pictures are noise within sound framing."""

import struct

from kit import noise

TAKEN = b"2021:03:04 05:06:08\0"
TIFF = b"II*\0" + struct.pack("<IHHHIII", 8, 1, 306, 2, len(TAKEN), 26, 0) + TAKEN


def box(tag, *parts):
    body = b"".join(parts)
    return struct.pack(">I", 8 + len(body)) + tag + body


def hevc(size, seed, length_size=4):
    """One slice, after its length."""
    return (size + 2).to_bytes(length_size, "big") + b"\x26\x01" + noise(size, seed)


def av1(size, seed):
    """A sequence header and a frame, whose size takes three bytes."""
    return b"\x0a\x02\x18\x0c\x32" + bytes([size & 127 | 128, size >> 7 & 127 | 128, size >> 14]) + noise(size, seed)


def exif(thumbnail=b""):
    return struct.pack(">I", 6) + b"Exif\0\0" + TIFF + thumbnail


def heif(items, brand=b"heic", version=1, length_size=4, meta_last=False, open_media=False):
    """ITEMS are pairs of a type and bytes. Each has two extents. VERSION is that of the table of locations."""
    number = ">I" if version == 2 else ">H"

    def meta(at):
        rows, entries = [], []
        for item, (kind, data) in enumerate(items, 1):
            place = struct.pack(">HQH4I", 0, at, 2, 0, 3, 3, len(data) - 3)
            rows.append(struct.pack(number, item) + bytes(2 if version else 0) + place)
            entries.append(box(b"infe", struct.pack(">B3xHH4sx", 2, item, 0, kind)))
            at += len(data)
        return box(b"meta", bytes(4), box(b"hdlr", bytes(8), b"pict", bytes(13)),
                   box(b"iloc", bytes([version, 0, 0, 0, 0x44, 0x80]), struct.pack(number, len(items)), *rows),
                   box(b"iinf", struct.pack(">IH", 0, len(items)), *entries),
                   box(b"iprp", box(b"ipco", box(b"hvcC", bytes(21), bytes([length_size - 1, 0])))))

    head = box(b"ftyp", brand, bytes(4), b"mif1", brand)
    media = box(b"mdat", *(data for _, data in items))
    if open_media:
        media = bytes(4) + media[4:]
    if meta_last:
        return head + media + meta(len(head) + 8)
    return head + meta(len(head) + len(meta(0)) + 8) + media


def cr3(preview, picture, raw):
    def track(codec, at, size):
        tables = box(b"stbl", box(b"stsd", struct.pack(">II", 0, 1), box(b"CRAW", bytes(82), box(codec, bytes(4)))),
                     box(b"stsz", struct.pack(">III", 0, size, 1)), box(b"co64", struct.pack(">IIQ", 0, 1, at)))
        return box(b"trak", box(b"mdia", box(b"minf", tables)))

    def head(at):
        canon = box(b"uuid", bytes.fromhex("85c0b687820f11e08111f4ce462b6a48"),
                    box(b"CNCV", b"CanonCR3_001/00.09.00/00.00.00"), box(b"CMT1", TIFF))
        index = box(b"moov", canon, track(b"JPEG", at, len(picture)), track(b"CMP1", at + len(picture), len(raw) + 2))
        shown = box(b"uuid", bytes.fromhex("eaf42b5e1c984b88b9fbb7dc406e4d16"), bytes(8),
                    box(b"PRVW", struct.pack(">12xI", len(preview)), preview))
        return box(b"ftyp", b"crx \0\0\0\1crx isom") + index + shown

    return head(len(head(0)) + 8) + box(b"mdat", picture, b"\xff\x01", raw)
