"""What a tool puts in place of sectors that it could not read must not outvote data."""

import itertools
from pathlib import Path

import pytest
from kit import Volume, extracted, noise, run

FILES = {"A.BIN": noise(100000), "ZEROS.BIN": bytes(4096)}
FILLERS = {"zeros": bytes(512), "ff": b"\xff" * 512, "f6": b"\xf6" * 512, "marker": (b"BAD SECTOR\n" * 47)[:512]}


@pytest.fixture
def volume():
    return Volume.make(12).put(FILES)


def read_with(name, changes):
    data = bytearray(Path("card.img").read_bytes())
    for sector, content in changes.items():
        data[512 * sector:512 * sector + 512] = content
    Path(name).write_bytes(data)
    return name


def listed(image):
    lines = [line.split() for line in Path(f"{image}.map").read_text().splitlines() if not line.startswith("#")]
    ranges = [(int(line[0], 0) // 512, int(line[1], 0) // 512) for line in lines[1:] if line[2] != "+"]
    return [sector for start, count in ranges for sector in range(start, start + count)]


@pytest.mark.parametrize("filler", FILLERS)
def test_data_in_one_read_is_kept_and_doubted(volume, filler):
    gap = volume.sectors("A.BIN")[10:60]
    bad = read_with("bad.img", dict.fromkeys(gap, FILLERS[filler]))
    for reads in sorted(set(itertools.permutations([bad, bad, "card.img"]))):
        run("merge", "out.img", *reads, "--force", status=1)
        assert Path("out.img").read_bytes() == Path("card.img").read_bytes() and listed("out.img") == gap


def test_data_in_two_reads_is_certain_against_any_filler(volume):
    reads = [read_with(f"{name}.img", {volume.sectors("A.BIN")[3]: filler}) for name, filler in FILLERS.items()]
    run("merge", "out.img", "zeros.img", *reads, "card.img", "card.img")
    assert extracted("out.img") == FILES and not Path("out.img.map").exists()


@pytest.mark.parametrize("wrong,copies", [(noise(512), 1), (FILLERS["marker"], 2)], ids=["noise", "marker"])
def test_nothing_replaces_true_zeros_in_silence(volume, wrong, copies):
    sector = volume.sectors("ZEROS.BIN")[1]
    run("merge", "out.img", "card.img", "card.img", *[read_with("bad.img", {sector: wrong})] * copies, status=1)
    assert listed("out.img") == [sector]


def test_a_read_that_fills_gaps_does_not_vouch_for_zeros_where_another_failed(volume):
    both, one = volume.sectors("A.BIN")[3], volume.sectors("A.BIN")[9]
    size = Path("card.img").stat().st_size
    read_with("rescued.img", {both: bytes(512)})
    Path("rescued.img.map").write_text(
        f"0 +\n0 {512 * both} +\n{512 * both} 512 -\n{512 * both + 512} {size - 512 * both - 512} +\n")
    read_with("dd.img", {both: bytes(512), one: bytes(512)})
    run("merge", "out.img", "dd.img", "rescued.img", status=1)
    assert listed("out.img") == [both, one]


@pytest.mark.parametrize("filler", [0x00, 0xFF])
@pytest.mark.parametrize("gap", [slice(0, 512), slice(0, 96), slice(400, 512)], ids=["page", "head", "tail"])
def test_filler_in_raw_dumps_does_not_outvote_a_page_with_one_wrong_bit(volume, filler, gap):
    dump, sectors = volume.dump(), volume.sectors("A.BIN")[:16]
    for sector in sectors:
        dump.flip(sector, 8 * 200 if gap.start == 0 else 8 * 300)
    dump.save("good.raw")
    for sector in sectors:
        dump.record(sector)[gap] = filler
    run("merge", "out.raw", dump.save("bad.raw"), "bad.raw", "good.raw")
    assert Path("out.raw").read_bytes() == Path("good.raw").read_bytes()


@pytest.mark.parametrize("ecc", ["on", "off"])
def test_zeros_with_a_valid_code_do_not_outvote_data(volume, ecc):
    sector = volume.sectors("A.BIN")[5]
    good = volume.dump()
    good.save("good.raw")
    Volume(read_with("bad.img", {sector: bytes(512)})).dump().save("bad.raw")
    assert "in doubt" in run("merge", "out.raw", "bad.raw", "bad.raw", "good.raw", "--ecc", ecc, status=1).out
    assert Path("out.raw").read_bytes().find(good.record(sector)[:512].tobytes()) > 0
    run("merge", "sure.raw", *["bad.raw"] * 3, "good.raw", "good.raw", "--ecc", ecc)
    assert Path("sure.raw").read_bytes() == Path("good.raw").read_bytes()


def test_a_suspect_sector_is_taken_if_no_read_has_a_good_one(volume):
    """The place of the second piece is a guess, so its sectors are suspect."""
    whole = Path("card.img").read_bytes()
    cut = 512 * volume.sectors("A.BIN")[20]
    Path("short.img").write_bytes(whole[:cut])
    Path("part.001").write_bytes(whole[:cut - 100])
    Path("part.002").write_bytes(whole[cut:])
    run("convert", "part.001", "alone.img", "--to", "logical", status=1)
    run("merge", "out.img", "short.img", "part.001", status=1)

    merged, alone = Path("out.img").read_bytes(), Path("alone.img").read_bytes()
    assert merged[:cut] == whole[:cut] and merged[cut:] == alone[cut:] and any(alone[cut:])
    assert listed("out.img") == list(range(cut // 512, len(merged) // 512))


def test_one_wrong_bit_does_not_outvote_true_zeros(volume):
    sector = volume.sectors("ZEROS.BIN")[1]
    flipped = read_with("bad.img", {sector: bytes(300) + b"\x10" + bytes(211)})
    run("merge", "out.img", flipped, "card.img", "card.img", status=1)
    assert Path("out.img").read_bytes() == Path("card.img").read_bytes() and listed("out.img") == [sector]


def test_where_the_gaps_of_two_reads_overlap_is_in_doubt(volume):
    sectors = volume.sectors("A.BIN")
    first = read_with("first.img", dict.fromkeys(sectors[10:20], bytes(512)))
    second = read_with("second.img", dict.fromkeys(sectors[15:25], bytes(512)))
    assert "5 sectors in no read" in run("merge", "out.img", first, second, status=1).out
    assert listed("out.img") == sectors[10:25]


def rescued_without(gap):
    start, end, size = 512 * gap[0], 512 * (gap[-1] + 1), Path("card.img").stat().st_size
    Path("rescued.img.map").write_text(f"0 +\n0 {start} +\n{start} {end - start} -\n{end} {size - end} +\n")
    return read_with("rescued.img", dict.fromkeys(gap, bytes(512)))


def test_zeros_just_where_another_read_failed_are_in_doubt(volume):
    gap = volume.sectors("A.BIN")[8:16]
    run("merge", "out.img", read_with("dd.img", dict.fromkeys(gap, bytes(512))), rescued_without(gap), status=1)
    assert listed("out.img") == gap


@pytest.mark.parametrize("first,end", [(2, 5), (-10, 9)], ids=["within", "around"])
def test_true_zeros_fill_another_reads_gap(volume, first, end):
    volume.put({"LAST.BIN": noise(512)})
    zeros = volume.sectors("ZEROS.BIN")[0]
    run("merge", "out.img", "card.img", rescued_without(range(zeros + first, zeros + end)))
    assert Path("out.img").read_bytes() == Path("card.img").read_bytes()
