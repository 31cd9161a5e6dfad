"""An E01 whose segments are absent, short, damaged or of another acquisition."""

import hashlib
import os
import random
import shutil
import struct
import zlib
from pathlib import Path

import pytest
from kit import THOROUGH, Recovered, Volume, noise, run, tool
from photos import photo

CHUNK = 32768
DESCRIPTOR = 76
SEGMENT_SIZE = "1MiB"


@pytest.fixture(autouse=True)
def tolerate_libewf_leaks(monkeypatch):
    """libewf leaks when it meets a damaged first segment."""
    Path("leaks").write_text("leak:libewf.so\n")
    monkeypatch.setenv("LSAN_OPTIONS", f"suppressions={Path('leaks').resolve()}")


def make_medium(seed=0, size=6 * 1024 * 1024 + 5 * 512):
    """A volume's first sectors, then chunks that shrink by different amounts, and a short last one."""
    choose = random.Random(seed)
    medium = bytearray(Volume.make(12).path.read_bytes()[:CHUNK])
    while len(medium) < size:
        medium += choose.randbytes(choose.choice([CHUNK, CHUNK, CHUNK, 20000, 0])).ljust(CHUNK, b"\0")
    return bytes(medium[:size])


def acquire(medium, form="encase6", compression="none", stem="e"):
    """Returns the paths of the segments."""
    Path("medium.bin").write_bytes(medium)
    tool("ewfacquire", "-u", "-q", "-t", stem, "-f", form, "-c", compression, "-S", SEGMENT_SIZE, "-C", "case 7",
         "medium.bin")
    return sorted(Path().glob(f"{stem}.[Ees][0-9][0-9]"))


def sections(segment, *types):
    """The offsets of the descriptors of those types."""
    stored, offset, found = segment.read_bytes(), 13, []
    while True:
        name, following = struct.unpack_from("<16sQ", stored, offset)
        name = name.rstrip(b"\0").decode()
        if name in types:
            found.append(offset)
        if name in ("next", "done"):
            return found
        offset = following


def chunks_of(segments):
    """The indexes of each segment's chunks, as sets."""
    shares, first = [], 0
    for segment in segments:
        stored = segment.read_bytes()
        count = sum(struct.unpack_from("<I", stored, table + DESCRIPTOR)[0] for table in sections(segment, "table"))
        shares.append(set(range(first, first + count)))
        first += count
    return shares


def sealed(content):
    return bytes(content) + struct.pack("<I", zlib.adler32(content))


def patch(segment, offset, data):
    with open(segment, "r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def flip(segment, offset):
    patch(segment, offset, bytes([segment.read_bytes()[offset] ^ 1]))


def change_geometry(segments, offset, data):
    for segment in segments:
        for section in sections(segment, "volume", "data"):
            content = bytearray(segment.read_bytes()[section + DESCRIPTOR:][:1048])
            content[offset:offset + len(data)] = data
            patch(segment, section + DESCRIPTOR, sealed(content))


def identify(segments, identifier):
    change_geometry(segments, 64, identifier.ljust(16, b"\0"))


def lost_chunks(named, medium):
    """The chunks that ssmfs does not vouch for. Asserts that every other byte is the medium's."""
    Path("out.img.map").unlink(missing_ok=True)
    run("convert", named, "out.img", "--to", "logical", "--force", status=(0, 1))
    served, lost = Path("out.img").read_bytes(), set()
    if Path("out.img.map").exists():
        lost = set(map(int, tool("ddrescuelog", "-b", CHUNK, "-l?*/-", "out.img.map").out.split()))
    assert len(served) == len(medium)
    wrong = {start // CHUNK for start in range(0, len(medium), CHUNK)
             if served[start:start + CHUNK] != medium[start:start + CHUNK]}
    assert wrong <= lost
    return lost


def findings(named):
    return run("check", named, status=(0, 1)).out


@pytest.mark.parametrize("compression", ["none", "fast"])
@pytest.mark.parametrize("form", ["encase5", "encase6", "ftk", "smart"])
def test_an_absent_or_short_segment_costs_only_itself(form, compression):
    medium = make_medium()
    segments = acquire(medium, form, compression)
    shares = chunks_of(segments)
    assert lost_chunks(segments[2], medium) == set()

    # Only the first of SMART's segments gives the medium's size.
    for index in (1, -1) if form == "smart" else (0, 1, -1):
        segments[index].rename("aside")
        assert lost_chunks(segments[2], medium) == shares[index]
        Path("aside").rename(segments[index])

    for index in (0, 1, -1):
        whole = segments[index].read_bytes()
        os.truncate(segments[index], len(whole) * 2 // 3)
        lost = lost_chunks(segments[index], medium)
        assert lost and lost < shares[index] and lost == set(range(min(lost), max(shares[index]) + 1))
        segments[index].write_bytes(whole)


def test_a_segment_between_two_gaps_is_not_placed_by_guessing():
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    for index in (1, 2, 4):
        segments[index].unlink()

    assert lost_chunks("e.E04", medium) == set().union(*shares[1:5])
    said = findings("e.E01")
    assert "segments e.E02 to e.E03 are absent" in said and "segment e.E05 is absent" in said
    assert "e.E04 is unplaced" in said and "cannot be verified" in said and "has changed" not in said


def test_without_either_end_the_error_says_what_is_lacking():
    segments = acquire(make_medium())
    segments[0].unlink()
    segments[-1].unlink()
    said = run("ls", "e.E02", status=2).err
    assert "no part of this E01 can be placed" in said and "e.E01 is absent" in said


@pytest.mark.parametrize("length", [0, 5, 13, 200])
def test_the_named_segment_may_be_cut_to_almost_nothing(length):
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    os.truncate("e.E02", length)
    assert lost_chunks("e.E02", medium) == shares[1]
    assert "e.E02 is cut short" in findings("e.E02")


@pytest.mark.parametrize("compression", ["none", "best"])
def test_chunks_are_found_without_their_tables(compression):
    medium = make_medium()
    segments = acquire(medium, compression=compression)
    os.truncate(segments[1], sections(segments[1], "table")[0])
    assert f"MD5 is verified: {hashlib.md5(medium).hexdigest()}" in findings("e.E01")


@pytest.mark.parametrize("tables", [["table"], ["table", "table2"]])
@pytest.mark.parametrize("offset", [0, 24 + 4 * 3 + 2], ids=["count", "entry"])
def test_a_damaged_table_shifts_nothing(tables, offset):
    medium = make_medium()
    segments = acquire(medium, compression="fast")
    for table in sections(segments[1], *tables):
        flip(segments[1], table + DESCRIPTOR + offset)
    assert lost_chunks("e.E01", medium) == set()
    assert "e.E02 has damaged headers or chunk tables" in findings("e.E01")


@pytest.mark.parametrize("compression", ["none", "fast"])
def test_a_bad_chunk_behind_a_gap_is_unreadable(compression):
    medium = make_medium()
    segments = acquire(medium, compression=compression)
    shares = chunks_of(segments)
    segments[1].unlink()
    flip(segments[2], sections(segments[2], "sectors")[0] + DESCRIPTOR + 20)
    assert lost_chunks("e.E01", medium) == shares[1] | {min(shares[2])}


def test_sectors_that_were_not_acquired_stay_unreadable_beside_a_gap():
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    last, [end] = segments[-1], sections(segments[-1], "done")
    errors = sealed(struct.pack("<I512x", 1)) + sealed(struct.pack("<II", 64 * 7, 64))
    size = DESCRIPTOR + len(errors)
    patch(last, end, sealed(struct.pack("<16sQQ40x", b"error2", end + size, size)) + errors +
          sealed(struct.pack("<16sQQ40x", b"done", end + size, 0)))
    assert lost_chunks("e.E01", medium) == {7}

    segments[1].unlink()
    assert lost_chunks("e.E01", medium) == shares[1] | {7}
    assert "is lost" not in findings("e.E01")
    flip(last, end + size - 1)
    assert "list of sectors that could not be acquired is lost" in findings("e.E01")
    last.unlink()
    assert "list of sectors that could not be acquired is lost" in findings("e.E01")


@pytest.mark.parametrize("difference", ["identifier", "geometry"])
def test_a_segment_of_another_acquisition_is_left_out(difference):
    medium = make_medium()
    other = make_medium(1, len(medium) + (512 if difference == "geometry" else 0))
    segments, others = acquire(medium), acquire(other, stem="other")
    shares = chunks_of(segments)
    if difference == "identifier":
        identify(segments, b"ours")
        identify(others, b"theirs")

    shutil.copy(others[0], "e.E01")
    assert lost_chunks("e.E02", medium) == shares[0]
    assert lost_chunks("e.E01", other) == set().union(*shares[1:])
    assert "e.E02 is left out of the E01: it is of another acquisition" in findings("e.E01")


def test_segments_that_do_not_add_up_are_not_served():
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    shutil.copy(acquire(make_medium(1), compression="fast", stem="other")[1], "e.E02")
    assert lost_chunks("e.E01", medium) == set().union(*shares[1:])
    assert "do not add up" in findings("e.E01")


def test_an_acquisition_that_ended_early_is_not_counted_from_the_end():
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    total = max(shares[-1]) + 11
    change_geometry(segments, 4, struct.pack("<IIIQ", total, 64, 512, 64 * total))
    segments[1].unlink()
    assert lost_chunks("e.E01", medium.ljust(total * CHUNK, b"\0")) == set(range(total)) - shares[0]


def test_a_number_in_doubt_places_nothing():
    medium = make_medium()
    segments = acquire(medium)
    shares = chunks_of(segments)
    os.rename("e.E02", "aside")
    os.rename("e.E03", "e.E02")
    assert lost_chunks("e.E01", medium) == shares[1] | shares[2]
    assert "it says that it is segment 3" in findings("e.E01")

    os.rename("aside", "e.E03")
    assert lost_chunks("e.E01", medium) == set()


def test_a_whole_acquisition_is_not_taken_for_its_neighbours_segment():
    acquire(make_medium())
    small = make_medium(1, 20 * CHUNK)
    acquire(small, stem="small")[0].rename("e.E02")
    assert lost_chunks("e.E02", small) == set()


def test_files_are_carved_without_the_first_segment():
    picture = photo(1, "exif")
    acquire(Volume.make(12).put({"FILL.BIN": noise(1500000), "A.JPG": picture}).path.read_bytes())
    os.unlink("e.E01")
    recovered = Recovered("e.E02", {"A.JPG": picture})
    assert recovered.holding(picture) and b"e.E01 is absent" in recovered.read("report.json")


def test_files_and_case_data_come_back_from_behind_a_gap():
    files = {f"{number}.BIN": noise(500000, number) for number in range(7)}
    acquire(Volume.make(12).put(files).path.read_bytes())
    os.unlink("e.E02")
    recovered = Recovered("e.E03", files)
    assert recovered.lacks(files) == ["1.BIN", "2.BIN", "3.BIN"]
    assert recovered.report["input"]["case"]["case_number"] == "case 7"
    assert [Path(file["path"]).name for file in recovered.report["input"]["files"]][:3] == ["e.E03", "e.E01", "e.E04"]


@pytest.mark.parametrize("form", ["encase6", "smart"])
def test_no_mixture_of_losses_passes_off_wrong_bytes(form):
    medium = make_medium()
    segments = acquire(medium, form, "fast")
    shares = chunks_of(segments)
    wholes = {segment: segment.read_bytes() for segment in segments[1:]}
    choose = random.Random(form)
    for _ in range(200 if THOROUGH else 10):
        for segment, whole in wholes.items():
            segment.write_bytes(whole)
            fate = choose.choice(["kept", "kept", "absent", "short", "flipped"])
            if fate == "absent":
                segment.unlink()
            elif fate == "short":
                os.truncate(segment, choose.choice([choose.randrange(len(whole)), len(whole) - choose.randrange(900)]))
            elif fate == "flipped":
                flip(segment, choose.randrange(-900, 400) % len(whole))
        assert not lost_chunks(segments[0], medium) & shares[0]
