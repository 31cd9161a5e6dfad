"""MP4 files whose media box gives no real size: cut-off recordings, and finished files with the index first."""

import struct

import pytest
from boxes import box
from kit import Recovered, Volume, noise

HEAD = box(b"ftyp", b"mp42", bytes(4))
FRAMES = [struct.pack(">I", 3001) + b"\x41" + noise(3000, seed) for seed in range(12)]
PROVISIONAL = {
    "zero": b"\0\0\0\0mdat",
    "empty": b"\0\0\0\x08mdat",
    "marks": b"????mdat",
    "long marks": b"\0\0\0\1mdat????????",
    **{f"long {size}": b"\0\0\0\1mdat" + struct.pack(">Q", size) for size in (0, 8, 16, 2 ** 32 - 1)},
    **{hex(size): struct.pack(">I", size) + b"mdat" for size in (0x7FFFFFFF, 0x7FFFF000, 0xFFFFFFF7, 0xFFFFFFFF)},
}


def carved(*files):
    volume = Volume.make(16)
    volume.patch(volume.data + 40, b"".join(data + bytes(-len(data) % 2048) for data in files))
    return Recovered("card.img", {})


def with_index_first(listed):
    def index(offset):
        tables = [box(b"stsd", struct.pack(">II", 0, 1), box(b"avc1", bytes(78))),
                  box(b"stsc", struct.pack(">5I", 0, 1, 1, listed, 1)),
                  box(b"stsz", struct.pack(f">{3 + listed}I", 0, 0, listed, *map(len, FRAMES[:listed]))),
                  box(b"stco", struct.pack(">3I", 0, 1, offset))]
        return box(b"moov", box(b"trak", box(b"mdia", box(b"minf", box(b"stbl", *tables)))))

    return HEAD + index(len(HEAD) + len(index(0)) + 8) + PROVISIONAL["zero"] + b"".join(FRAMES)


def test_each_provisional_size_marks_a_recording_as_cut_off():
    files = {name: HEAD + media + b"".join(FRAMES) for name, media in PROVISIONAL.items()}
    recovered = carved(*files.values())
    for name, data in files.items():
        [entry] = [entry for path, entry in recovered.files.items() if recovered.read(path).startswith(data)]
        assert "cut off" in entry["reason"] and entry["size"] < len(data) + 512, name


def test_a_finished_file_with_open_media_ends_where_its_index_says():
    data = with_index_first(len(FRAMES))
    [entry] = carved(data + noise(5000)).holding(data)
    assert "cut off" not in entry["reason"]

    files = {"DONE.MP4": data, "HOLE.MP4": data.replace(FRAMES[5], noise(len(FRAMES[5])))}
    Volume.make(16).put(files)
    live = Recovered("card.img", files).files
    assert [live[f"live/{name}"]["state"] for name in files] == ["intact", "unverified"]


@pytest.mark.parametrize("listed", [0, 7])
def test_frames_behind_the_last_that_the_index_lists_are_kept(listed):
    data = with_index_first(listed)
    recovered = carved(data)
    [(path, entry)] = recovered.files.items()
    assert recovered.read(path).startswith(data) and "cut off" in entry["reason"]
