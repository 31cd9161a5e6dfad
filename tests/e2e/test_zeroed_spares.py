"""Blocks as Linux's ums-alauda driver leaves them: right addresses and codes after six bytes of zeros."""

from pathlib import Path

import pytest
from kit import Volume, checked_outside, extracted, noise, run, write_tree
from nand import RECORD, Dump

# The ECC of a run of one byte is that of zeros, so it cannot show that FLAT.BIN was not read.
FILES = {"OLD.BIN": noise(9000), "NEW.BIN": noise(300000), "FLAT.BIN": b"\x55" * 8192}


class Card:
    def __init__(self, zeroed=("NEW.BIN", "FLAT.BIN")):
        run("create", "card.img", "--card", "sm-4m", "--to", "logical", "--from", write_tree("files", FILES))
        self.volume = Volume("card.img")
        self.dump = self.volume.dump()
        for name in zeroed:
            for sector in self.volume.sectors(name):
                self.dump.record(sector)[512:518] = 0

    def sector(self, name):
        return self.volume.sectors(name)[3]


def test_the_bytes_are_served_as_suspect_and_the_cause_is_named():
    Card().dump.save()
    done = run("cat", "card.raw", "NEW.BIN", status=1)
    assert done.stdout == FILES["NEW.BIN"] and "suspect" in done.err
    assert run("cat", "card.raw", "OLD.BIN").stdout == FILES["OLD.BIN"]

    report = run("check", "card.raw", status=1).out
    assert "ums-alauda" in report and "in 38 blocks" in report and " 0 unreadable" in report


def test_a_card_on_which_every_block_is_zeroed_opens():
    card = Card()
    for block in card.dump.where.values():
        card.dump.blocks[block, :, 512:518] = 0
    assert extracted(card.dump.save(), status=1) == FILES


@pytest.mark.parametrize("bits, health", [
    ((5,), "suspect"), ((4100,), "suspect"), ((5, 9), "unreadable"), ((5, 2100), "unreadable"),
    ((518 * 8 + 3,), "unreadable")])
def test_further_damage_counts(bits, health):
    card = Card()
    card.dump.flip(card.sector("NEW.BIN"), *bits)
    done = run("cat", card.dump.save(), "NEW.BIN", status=(1, 2))
    assert health in done.err and (health != "suspect" or done.stdout == FILES["NEW.BIN"])


@pytest.mark.parametrize("start, end", [(516, 517), (516, 518), (512, 528), (0, 528), (0, 520)])
def test_other_zeros_still_make_a_sector_unreadable(start, end):
    card = Card(zeroed=())
    card.dump.record(card.sector("FLAT.BIN"))[start:end] = 0
    assert "unreadable" in run("cat", card.dump.save(), "FLAT.BIN", status=(1, 2)).err


def test_without_the_ecc_nothing_speaks_for_them():
    assert "unreadable" in run("cat", Card().dump.save(), "NEW.BIN", "--ecc", "off", status=(1, 2)).err


def test_a_sector_that_was_never_read_stays_unreadable():
    card = Card()
    sector = card.sector("FLAT.BIN")
    card.dump.record(sector)[:512] = 0
    start = (card.dump.where[sector // 16] * 16 + sector % 16) * RECORD
    rest = len(card.dump.raw()) - start - 512
    Path("card.raw.map").write_text(f"0 + 1\n0 {start:#x} +\n{start:#x} 0x200 -\n{start + 512:#x} {rest:#x} +\n")

    run("convert", card.dump.save(), "copy.smc", "--to", "smc", status=(0, 1))
    for image in "card.raw", "copy.smc":
        assert "unreadable" in run("cat", image, "FLAT.BIN", status=(1, 2)).err


def test_repair_frees_the_blocks_of_their_marks_but_keeps_the_doubt():
    run("repair", Card().dump.save(), "mended.raw", status=(0, 1))
    mended = Dump.load("mended.raw")
    assert (mended.records()[:, 516:518] == 0xFF).all()
    done = run("cat", "mended.raw", "NEW.BIN", status=1)
    assert done.stdout == FILES["NEW.BIN"] and "suspect" in done.err


def test_a_new_image_for_the_chip_does_not_take_them_for_bad():
    run("create", "new.raw", "--like", Card().dump.save(), "--from", "files")
    assert (Dump.load("new.raw").records()[:, 517] == 0xFF).all()
    assert checked_outside("new.raw") == FILES


def test_writing_beside_them_changes_none():
    card = Card()
    Path("MORE.BIN").write_bytes(noise(20000))
    run("put", card.dump.save(), "MORE.BIN", "/", status=(0, 1))
    assert extracted("card.raw", status=1) == FILES | {"MORE.BIN": noise(20000)}


def test_reads_that_disagree_are_not_merged_into_a_suspect_sector():
    card = Card()
    sector = card.sector("NEW.BIN")
    card.dump.save("first.raw")
    # Inverting two whole bytes leaves the ECC as it was, so both reads pass it.
    card.dump.record(sector)[:2] ^= 0xFF
    run("merge", "merged.raw", "first.raw", card.dump.save("second.raw"), status=1)
    assert "unreadable" in run("cat", "merged.raw", "NEW.BIN", status=(1, 2)).err


@pytest.mark.parametrize("offset, unreadable", [(0, 0), (100, 1)])
def test_their_pages_are_found_again_after_a_reader_has_added_bytes(offset, unreadable):
    card = Card()
    sector = card.sector("NEW.BIN")
    slip = (card.dump.where[sector // 16] * 16 + sector % 16) * RECORD + offset
    raw = card.dump.raw()
    Path("card.raw").write_bytes(raw[:slip] + b"abc" + raw[slip:])

    report = run("check", "card.raw", status=1).out
    assert "in 38 blocks" in report and f"{608 - unreadable} suspect, {unreadable} unreadable" in report
    served = run("cat", "card.raw", "NEW.BIN", "--salvage", status=1).stdout
    assert served[:3 * 512] + served[4 * 512:] == FILES["NEW.BIN"][:3 * 512] + FILES["NEW.BIN"][4 * 512:]


@pytest.mark.parametrize("words", ["convert card.raw copy --to logical", "convert card.raw copy --to smc",
                                   "convert card.raw copy --to split", "merge copy card.raw again.raw"])
def test_a_copy_keeps_the_bytes_and_the_doubt(words):
    dump = Card().dump
    dump.save()
    dump.save("again.raw")
    run(*words.split(), status=(0, 1))
    done = run("cat", "copy", "NEW.BIN", "--salvage", status=1)
    assert done.stdout == FILES["NEW.BIN"]
    assert run("cat", "copy", "OLD.BIN").stdout == FILES["OLD.BIN"]
