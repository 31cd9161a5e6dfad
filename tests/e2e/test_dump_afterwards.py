"""What the other commands make of dumps with pages that are unread or in doubt."""

import functools
from pathlib import Path

import pytest
import readers
from emulated_host import Host
from kit import Volume, extracted, noise, run, thorough
from nand import CIS
from readers import ALWAYS, RECORD, Card, Sddr09, at, flips

FILES = {"A.BIN": noise(70000)}


class Sample:
    """A card of 4 MB, with one page of A.BIN singled out."""

    def __init__(self):
        volume = Volume.make(12).put(FILES)
        dump, sector = volume.dump(), volume.sectors("A.BIN")[21]
        self.raw = dump.raw()
        self.page = 16 * dump.where[sector // 16] + sector % 16

    def with_wrong(self, *bits):
        raw = bytearray(self.raw)
        for bit in bits:
            raw[self.page * RECORD + bit // 8] ^= 1 << bit % 8
        return bytes(raw)

    def save(self, name, *bits):
        Path(name).write_bytes(self.with_wrong(*bits))
        return name

    def dump(self, name, fault, *words, status=1):
        Host(Sddr09(Card(self.raw), fault)).dump(name, *words, status=status)
        return name


@functools.cache
def sample():
    return Sample()


def assert_not_passed_off(image):
    assert run("cat", image, "A.BIN", status=(1, 2)).err


@pytest.mark.parametrize("noisy", [(0, 0, 1), (0, 1), (1, 0)], ids=str)
def test_merge_does_not_take_a_third_wrong_bit_for_a_correction(noisy):
    card = sample()
    reads = [card.save(f"{number}.raw", 1, 900, *[33] * is_noisy) for number, is_noisy in enumerate(noisy)]
    assert "1 chunk in doubt" in run("merge", "out.raw", *reads, status=1).out
    assert "suspect" in run("cat", "out.raw", "A.BIN", status=1).err


def test_merge_trusts_a_correction_that_most_reads_bear_out():
    card = sample()
    run("merge", "out.raw", card.save("0.raw", 5, 33), card.save("1.raw", 5), "1.raw")
    assert extracted("out.raw") == FILES


def test_dump_does_not_take_it_for_one_when_the_reads_tie():
    card = sample()
    assert_not_passed_off(card.dump("out.raw", flips(card.page, [1, 900, 33], [1, 900]), "--reads", 2))


def in_doubt(card):
    """1 ^ 2 equals 4 ^ 7, so the ECC accepts the page with all four wrong, and that is what the dump gets."""
    for rounds in ([1, 2], [4, 7]), ([4, 7], [1, 2]):
        card.dump("doubt.raw", flips(card.page, *rounds), "--reads", 2, "--force")
        if Path("doubt.raw").read_bytes()[card.page * RECORD] != card.raw[card.page * RECORD]:
            return "doubt.raw"
    pytest.fail("neither dump has the wrong result")


def test_a_page_in_doubt_loses_its_mark_only_to_the_evidence_of_other_reads():
    card = sample()
    doubt = in_doubt(card)
    run("merge", "settled.raw", doubt, card.save("one.raw", 600))
    assert extracted("settled.raw") == FILES
    run("merge", "perfect.raw", doubt, card.save("none.raw"))
    assert Path("perfect.raw").read_bytes() == card.raw

    failing = card.save("two.raw", 600, 700)
    for reads in [doubt, failing], [doubt, failing, failing]:
        run("merge", "out.raw", *reads, "--force", status=1)
        assert_not_passed_off("out.raw")


def test_an_unfinished_dump_does_not_spoil_a_whole_one():
    card = sample()
    part = card.dump("part.raw", at(card.page, readers.unplug), status=2)
    run("merge", "out.raw", part, card.save("whole.raw"))
    assert Path("out.raw").read_bytes() == card.raw


@thorough
def test_what_no_dump_has_stays_unread_in_every_copy():
    card = sample()
    part = card.dump("part.raw", at(card.page, readers.garbage(), times=ALWAYS))
    assert "32 chunks unreadable" in run("merge", "merged.raw", part, part, status=1).out
    for form in "smc", "logical":
        run("convert", part, form, "--to", form, status=(0, 1))
    for image in part, "merged.raw", "smc", "logical":
        assert_not_passed_off(image)
        assert "A.BIN" in run("check", image, status=1).out


@thorough
@pytest.mark.parametrize("sector", [1, 100])
def test_a_mask_roms_unread_page_is_known_without_the_mapfile_and_filled_by_merge(sector):
    volume = Volume.make(12).put(FILES)
    image = Path("card.img").read_bytes()
    pages = [2 * CIS, *[b"\xff" * 512] * 15, *(image[start:start + 512] for start in range(0, len(image), 512))]
    raw = b"".join(page + b"\xff" * 16 for page in pages).ljust(8192 * RECORD, b"\xff")
    Path("whole.raw").write_bytes(raw)
    assert extracted("whole.raw") == FILES

    fault = at(16 + volume.sectors("A.BIN")[sector], readers.stall, times=ALWAYS)
    Host(Sddr09(Card(raw, device_id=0xD5), fault)).dump("part.raw", status=1)
    run("merge", "out.raw", "part.raw", "whole.raw")
    assert Path("out.raw").read_bytes() == raw
    assert_not_passed_off("part.raw")
    Path("part.raw.map").unlink()
    assert_not_passed_off("part.raw")
