"""Films, sound and other kinds of file: in fragments, with holes, cut off, and carved."""

import io

import os
import struct

import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from clips import CLIPS, avi, bare_mp3, frames, picture, sample, wav
from kit import SHARED, Recovered, Volume, noise, run, tool
from PIL import Image
from photos import crop, encode, photo, with_exif

CLUSTER = 2048


def lay(volume, name, data, clusters, slot=None):
    """Writes a file's bytes with no chain, and with SLOT a deleted entry."""
    for index, cluster in enumerate(clusters):
        volume.patch(volume.data + (cluster - 2) * volume.cluster, data[index * CLUSTER:][:CLUSTER])
    if slot is not None:
        volume.patch(volume.root, struct.pack("<11sB10xHHHI", b"\xe5" + name[1:].replace(".", "").encode(), 32, 0, 0x2821, clusters[0], len(data)), 32 * slot)


def in_turns(files, named, turn=7):
    """The files as if written at once, some clusters each in turn."""
    volume, places, cluster = Volume.make(16), {name: [] for name in files}, 2
    while any(len(places[name]) * CLUSTER < len(data) for name, data in files.items()):
        for name, data in files.items():
            count = min(turn, -(-len(data) // CLUSTER) - len(places[name]))
            places[name] += range(cluster, cluster + count)
            cluster += count
    for slot, (name, data) in enumerate(files.items()):
        lay(volume, name, data, places[name], slot if named else None)
    return "card.img"


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", CLIPS)
def test_a_clip_written_in_turns_with_a_photograph(kind, named):
    files = {f"CLIP0001.{kind}": CLIPS[kind](), "PICT0001.JPG": photo(1, size=(1200, 900))}
    assert not Recovered(in_turns(files, named), files).lacks(files)


def test_all_kinds_written_in_turns():
    files = {f"CLIP0001.{kind}": make() for kind, make in CLIPS.items()} | {"CLIP0002.AVI": avi(3), "CLIP0002.MP3": bare_mp3()}
    assert not Recovered(in_turns(files, True, 9), files).lacks(files)


@pytest.mark.parametrize("filling", [bytes(512), noise(512)], ids=["zeros", "noise"])
@pytest.mark.parametrize("kind", CLIPS)
def test_a_hole_in_a_clip_shows(kind, filling):
    files = {f"CLIP.{kind}": CLIPS[kind]()}
    volume = Volume.make(16).put(files)
    assert Recovered("card.img", files).files[f"live/CLIP.{kind}"]["state"] == "intact"
    sectors = volume.sectors(f"CLIP.{kind}")
    for sector in sectors[len(sectors) // 2:][:24:7]:
        before = volume.read(sector)
        volume.patch(sector, filling)
        assert Recovered("card.img", files).files[f"live/CLIP.{kind}"]["state"] != "intact"
        volume.patch(sector, before)


def unfinished(kind):
    data = bytearray(CLIPS[kind]())
    end = {"WAV": len(data), "AVI": data.rfind(b"idx1"), "MOV": data.rfind(b"moov") - 4}[kind]
    for tag, distance in {"WAV": [(b"RIFF", 4), (b"data", 4)], "AVI": [(b"RIFF", 4), (b"movi", -4)], "MOV": [(b"mdat", -4)]}[kind]:
        struct.pack_into("<I", data, data.index(tag) + distance, 0)
    return bytes(data[:end])


@pytest.mark.parametrize("kind", ["WAV", "AVI", "MOV"])
@pytest.mark.parametrize("size,has_start,linked", [(0, True, 1), (0, False, 1), (0, True, 0.5), (0, False, 0.5), (0, False, 0), (9000, True, 1)])
def test_a_recording_cut_off_by_a_flat_battery(kind, size, has_start, linked):
    data = unfinished(kind)
    volume = Volume.make(16).put({f"REC.{kind}": data})
    clusters = volume.clusters(f"REC.{kind}")
    volume.patch(volume.root, struct.pack("<HI", clusters[0] * has_start, size), 26)
    for cluster in clusters[int(len(clusters) * linked):]:
        volume.link(16, cluster, 0)
    recovered = Recovered("card.img", {f"REC.{kind}": b""})
    [entry] = [entry for path, entry in recovered.files.items() if recovered.read(path).startswith(data)]
    assert entry["state"] == "unverified" and "cut off" in entry["reason"] and entry["size"] < len(data) + CLUSTER
    assert (entry["origin"] == "live") == has_start


def zipped(method, seekable):
    class Pipe(io.BytesIO):
        def seek(self, *place):
            if not seekable:
                raise OSError
            return super().seek(*place)
    with zipfile.ZipFile(out := Pipe(), "w", method) as archive:
        archive.writestr("a.txt", "text " * 3000)
        archive.writestr("b.jpg", photo(4))
        archive.comment = b"a comment"
    return out.getvalue()


def raw_files():
    preview, tiff = photo(6, size=(320, 240)), picture("TIFF", (99, 77))
    return [("orf", b"IIRS" + tiff[4:]),
            ("raf", b"FUJIFILMCCD-RAW 0201".ljust(84, b"\0") + struct.pack(">6I", 148, len(preview), 148 + len(preview), 90, 238 + len(preview), 70001).ljust(64, b"\0") + preview + noise(70091)),
            ("crw", b"II\x1a\0\0\0HEAPCCDR".ljust(26, b"\0") + noise(90000) + struct.pack("<HHIIHIII", 2, 0x2005, 80000, 0, 0x300A, 10000, 80000, 90000))]


def test_more_kinds_are_carved_to_their_exact_ends():
    track = b"MTrk" + struct.pack(">I", 7004) + b"\0\x90\x40\x40\x10\x40\0" * 1000 + b"\0\xff\x2f\0"
    files = [*((Path(path).suffix[1:], sample(path)) for path in ("audio1/debian.ogg", "audio2/deleted.mp3", "text1/a-text.pdf", "text1/a-text.docx", "text1/a-text.odt")),
             ("mp4", sample("movie1/VID_20191220_170832.mp4")), ("mpg", sample("movie2/movie-hello.mpeg")), ("mp3", bare_mp3()),
             ("gif", picture("GIF")), ("bmp", picture("BMP")), ("pdf", picture("PDF")), ("mid", b"MThd" + struct.pack(">IHHH", 6, 1, 2, 96) + 2 * track),
             *(("zip", zipped(method, seekable)) for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for seekable in (True, False)), *raw_files()]
    volume = Volume.make(16)
    volume.patch(volume.data + 40, b"".join(data + noise(-len(data) % CLUSTER) for _, data in files))
    recovered = Recovered("card.img", files)
    for extension, data in files:
        [entry] = recovered.holding(data)
        assert entry["path"].endswith(extension)
        assert (entry["evidence"] == "checksum") == (extension in ("ogg", "zip", "docx", "odt"))


def with_thumbnail_at(offset, seed):
    image = crop(seed, (900, 700))
    return with_exif(encode(image, "-quality", "90"), image, offset - 56)


@pytest.mark.parametrize("named", [True, False])
def test_a_thumbnail_that_starts_a_cluster_is_no_file(named):
    files = {f"PICT000{i}.JPG": with_thumbnail_at(2 * CLUSTER, i) for i in range(2)}
    assert all(data[2 * CLUSTER:].startswith(b"\xff\xd8") for data in files.values())
    recovered = Recovered(in_turns(files, named, 20), files)
    assert not recovered.lacks(files) and len(recovered.files) == 2


def test_pictures_on_an_earlier_grid():
    files = {f"PICT000{i}.JPG": photo(i) for i in range(6)}
    volume = Volume(in_turns(files, False))
    volume.patch(volume.data + 101, volume.read(volume.data, 2000))
    volume.patch(volume.data, bytes(101 * 512))
    assert not Recovered("card.img", files).lacks(files)


def test_a_run_of_ff_is_no_fat():
    pictures = {f"{i}.JPG": photo(i) for i in range(3)}
    Path("card.img").write_bytes((bytes(8192) + b"\xfe" + b"\xff" * 5 + noise(4090)).ljust(65536, b"\0") + b"".join(data.ljust(1 << 18, b"\0") for data in pictures.values()))
    recovered = Recovered("card.img", pictures)
    assert recovered.report["input"]["layout_from"] is None and not recovered.lacks(pictures)


def test_of_entries_with_one_start_the_size_decides():
    files = {"PICT0001.JPG": photo(1), "PICT0002.JPG": photo(2)}
    volume = Volume(in_turns(files, True))
    for slot, size in enumerate([9000, 900000], 2):
        volume.patch(volume.root, struct.pack("<11sB10xHHHI", b"\xe5TALE000JPG", 32, 0, 0x3821, 2, size), 32 * slot)
    assert Recovered("card.img", files).read("deleted/_ICT0001.JPG") == photo(1)


@pytest.mark.parametrize("has_map", [False, True])
def test_entries_after_a_lost_folder_sector_keep_their_names(has_map):
    files = {f"DIR/F{i:02}.BIN": noise(3000, i) for i in range(40)}
    volume = Volume.make(16).put(files)
    hole = volume.sectors("DIR")[1]
    volume.patch(hole, bytes(512))
    if has_map:
        Path("card.map").write_text(f"0 +\n0 {512 * hole} +\n{512 * hole} 512 -\n{512 * hole + 512} {16384000 - 512 * hole - 512} +\n")
    recovered = Recovered("card.img", files)
    assert [recovered.read(f"{'live' if has_map else 'orphan'}/{name}") for name in list(files)[30:]] == list(files.values())[30:]


def test_slack_is_no_folder_and_empty_folders_come_back():
    volume = Volume.make(16).put({"OLD/X.BIN": b"x", "A.BIN": b"A       BIN " + bytes(10) + b"\0\0!(\t\0\1\0\0\0"})
    volume.mtools("mmd", "::EMPTY")
    volume.delete("A.BIN", "OLD/X.BIN")
    volume.mtools("mrd", "::OLD")
    volume.patch(volume.data, bytes(448), 64)
    recovered = Recovered("card.img", {})
    assert list(recovered.files) == ["deleted/_.BIN"] and recovered.files["deleted/_.BIN"]["size"] == 32
    assert (recovered.folder / "live/EMPTY").is_dir() and (recovered.folder / "deleted/_LD").is_dir()


def test_a_carved_photograph_has_its_time_from_exif():
    exif, out = Image.Exif(), io.BytesIO()
    exif[306] = "2003:07:14 12:30:44"
    crop(1, (320, 240)).save(out, "JPEG", exif=exif)
    lay(Volume.make(16), "", out.getvalue(), range(9, 99))
    recovered = Recovered("card.img", {"": out.getvalue()})
    [(path, entry)] = recovered.files.items()
    assert entry["modified"] == "2003-07-14T12:30:44Z" and os.stat(recovered.folder / path).st_mtime == 1058185844


def test_dfxml_places_every_byte():
    files = {"PICT0001.JPG": photo(1), "PICT0002.JPG": photo(2)}
    recovered, image = Recovered(in_turns(files, True), files), Path("card.img").read_bytes()
    objects = ElementTree.parse(recovered.folder / "report.dfxml").findall("{*}fileobject")
    assert [b"".join(image[int(run.get("img_offset")):][:int(run.get("len"))] for run in file.iterfind("*/{*}byte_run")) for file in objects] == list(files.values())
    assert [file.findtext("{*}hashdigest") for file in objects] == [entry["sha256"] for entry in recovered.files.values()]
    if SHARED.is_dir():
        tool("xmllint", "--noout", "--schema", SHARED / "specs/dfxml/dfxml.xsd", recovered.folder / "report.dfxml")


def test_the_page_of_many_pictures_is_small():
    volume = Volume.make(16)
    volume.patch(volume.data, b"".join((frames(1)[0][:20] + b"\xff\xfe\0\6" + struct.pack("I", i) + frames(1)[0][20:]).ljust(30720, b"\0") for i in range(500)))
    run("recover", "card.img", "out")
    page = Path("out/report.html").read_text()
    assert page.count("<figure") == 500 and page.count("data:image") < 150
