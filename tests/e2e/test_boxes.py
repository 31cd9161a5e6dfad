"""The file formats that are made of boxes: HEIF, AVIF, CR3 and MP4."""

import struct

from boxes import av1, box, cr3, exif, heif, hevc
from kit import Recovered, Volume, noise
from photos import photo

CLUSTER = 2048


def film(before=b"", after=b""):
    return box(b"ftyp", b"isom", bytes(4)) + before + box(b"mdat", noise(3000)) + box(b"moov", noise(99)) + after


def sound_files():
    small = photo(1, size=(96, 64))
    tiles = [(b"hvc1", hevc(5000, seed)) for seed in range(4)]
    return {
        "GRID.heic": heif([*tiles, (b"Exif", exif(small))]),
        "LAST.heic": heif(tiles, version=0, meta_last=True) + box(b"sefd", noise(70)),
        "OPEN.heic": heif(tiles, version=2, open_media=True),
        "SHORT.heic": heif([(b"hvc1", hevc(900, 1, 2)), (b"jpeg", small)], b"heix", length_size=2),
        "PADDED.heic": heif([(b"hvc1", hevc(900, 2) + bytes(30))]),
        "OTHER.heif": heif([(b"unci", bytes(900))], b"mif1"),
        "STILL.avif": heif([(b"av01", av1(20000, 1)), (b"Exif", exif())], b"avif"),
        "MOVING.avif": box(b"ftyp", b"avis", bytes(4)) + film()[16:],
        "RAW.cr3": cr3(small, photo(2, size=(160, 128)), noise(9000)),
        "WITHIN.mp4": film(before=box(b"f-+!", noise(40))),
        "AFTER.mp4": film(after=box(b"prft", noise(20))),
    }


def carved(files, filler):
    volume = Volume.make(16)
    volume.patch(volume.data, b"".join((data + filler)[:len(data) + -len(data) % CLUSTER] for data in files.values()))
    return Recovered("card.img", files)


def test_sound_files_of_boxes_are_intact():
    files = sound_files()
    Volume.make(16).put(files)
    recovered = Recovered("card.img", files)
    assert [entry["state"] for entry in recovered.files.values()] == len(files) * ["intact"]


def test_files_of_boxes_are_carved_with_their_ends_extensions_times_and_previews():
    files = sound_files()
    recovered = carved(files, filler=b"Some text that was here before. " * 64)
    assert len(recovered.files) == len(files)

    for name, data in files.items():
        [entry] = recovered.holding(data)
        assert entry["state"] == "unverified" and entry["path"].endswith(name.split(".")[1]), name
        is_dated = name in ("GRID.heic", "STILL.avif", "RAW.cr3")
        assert (entry["modified"] or "").startswith("2021-03-04") == is_dated, name
    assert (recovered.folder / "report.html").read_text().count("data:image/jpeg") == 3


def test_a_foreign_cluster_in_a_picture_of_boxes_is_noticed():
    def overwritten(data, at, cluster):
        return data[:at] + cluster + data[at + CLUSTER:]

    jpeg = photo(3)
    stuffed = b"".join(noise(length, 5).replace(b"\xff", b"\1") + b"\xff\0" for length in range(50, 90))[:CLUSTER]
    tiles = heif([(b"hvc1", hevc(9000, seed)) for seed in range(3)])
    frame = heif([(b"av01", av1(20000, 1))], b"avif")
    raw = cr3(photo(1, size=(96, 64)), jpeg, noise(9000))
    files = {
        "LENGTH.HIF": overwritten(tiles, 4 * CLUSTER, noise(CLUSTER)),
        "ZEROS.HIF": overwritten(tiles, CLUSTER, bytes(CLUSTER)),
        "ERASED.HIF": overwritten(tiles, CLUSTER, b"\xff" * CLUSTER),
        "JPEG.HIF": overwritten(tiles, CLUSTER, stuffed),
        "CUT.HIF": tiles[:-100],
        "TABLE.HIF": tiles.replace(b"iloc\1\0\0\0\x44\x80\0\3", b"iloc\1\0\0\0\x44\x80\0\4"),
        "ZEROS.avif": overwritten(frame, CLUSTER, bytes(CLUSTER)),
        "SIZE.avif": frame.replace(b"\x0c\x32\xa0", b"\x0c\x32\xa1"),
        "PICTURE.CR3": overwritten(raw, 4 * CLUSTER, noise(CLUSTER)),
        "TILE.CR3": raw[:-9002] + struct.pack(">H", 7) + raw[-9000:],
    }
    Volume.make(16).put(files)
    recovered = Recovered("card.img", files)
    assert [path for path, entry in recovered.files.items() if entry["state"] == "intact"] == []
    assert not recovered.lacks(files)
