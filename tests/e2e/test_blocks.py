"""The block map of damaged dumps, and the update procedure."""

from pathlib import Path

import numpy as np
import pytest
from kit import Volume, checked_outside, extracted, noise, run, run_json, write_tree
from nand import Dump, address

FILES = {"A.BIN": noise(100000)}


class Card:
    def __init__(self):
        self.volume = Volume.make(12).put(FILES)
        self.dump = self.volume.dump()
        self.logical = self.volume.sectors("A.BIN")[64] // 16
        self.sector = 16 * self.logical
        self.block = self.dump.blocks[self.dump.where[self.logical]]

    def healths(self):
        return {item["health"] for item in run_json("check", self.dump.save(), status=(0, 1))["sectors"] if item["path"] == "A.BIN"}


@pytest.fixture
def card():
    return Card()


def test_a_first_spare_that_validly_names_another_block_is_outvoted(card):
    card.block[0, 518:520] = card.block[0, 523:525] = list(address(499))
    assert extracted(card.dump.save()) == FILES


def test_addresses_that_are_all_wrong_in_different_bits(card):
    for page in range(16):
        card.block[page, 518 + page // 8] ^= 1 << page % 8
        card.block[page, 523 + page % 2] ^= 1 << page // 2
    assert extracted(card.dump.save()) == FILES


@pytest.mark.parametrize("block", [0, -1])
def test_a_complete_block_beats_a_half_written_one(card, block):
    card.dump.add_copy(card.logical, noise(8192), 15, card.dump.free_blocks(0)[block])
    assert extracted(card.dump.save()) == FILES


def test_a_failed_block_is_used_only_as_the_last_copy(card):
    card.block[:, 517] = 0xF0
    assert extracted(card.dump.save()) == FILES
    flash = run_json("info", "card.raw", status=(0, 1))["flash"]
    assert (flash["bad_blocks"], flash["bad_block_numbers"]) == (1, [card.dump.where[card.logical]])
    card.dump.add_copy(card.logical, card.block[:, :512].tobytes(), block=card.dump.free_blocks(0)[-1])
    card.block[0, :512] = 0
    assert extracted(card.dump.save()) == FILES


def test_of_equal_rivals_the_lower_is_used_and_said_to_be_contested(card):
    higher = card.dump.add_copy(card.logical, noise(8192), block=card.dump.free_blocks(0)[-1])
    assert higher > card.dump.where[card.logical] and card.healths() == {"contested"}
    assert "contested" in run("info", "card.raw", status=1).out
    assert extracted("card.raw", status=1) == FILES
    assert noise(8192) in extracted("card.raw", "--prefer", higher, status=1)["A.BIN"]
    assert "contested" in run("mkdir", "card.raw", "NEW", status=2).err


def test_status_bytes_go_by_bit_counts(card):
    card.block[0, 516:518] = 0xF8, 0xFE
    assert card.healths() == set()
    card.block[0, 516] = 0xF0
    assert card.healths() == {"unreadable"}


def test_corrections_are_distrusted_beside_unreadable_sectors(card):
    card.dump.flip(card.sector, 5, 3000)
    card.dump.flip(card.sector + 1, 8 * 525)
    assert card.healths() == {"corrected"} and extracted("card.raw") == FILES
    card.dump.flip(card.sector + 2, 1, 2)
    assert card.healths() == {"suspect", "unreadable"}


def test_a_block_without_address_makes_its_gap_missing_not_blank(card):
    card.block[:, 518:520] = card.block[:, 523:525] = 0x55
    assert card.healths() == {"missing"} and extracted("card.raw", status=1) == {}


def test_pages_never_written_are_not_a_files_bytes(card):
    card.block[9:] = 0xFF
    assert card.healths() == {"unwritten"} and extracted("card.raw", status=1) == {}


def test_a_dump_cut_to_the_size_of_a_smaller_card():
    run("create", "card.raw", "--card", "sm-32m", "--from", write_tree("in", FILES))
    Path("cut.raw").write_bytes(Path("card.raw").read_bytes()[:1024 * 32 * 528])
    assert run_json("info", "cut.raw", status=1)["flash"]["megabytes"] == 32
    assert extracted("cut.raw") == FILES


def test_nanddump_that_skipped_bad_blocks():
    files = {"BIG.BIN": noise(17000000)}
    run("create", "card.raw", "--card", "sm-32m", "--from", write_tree("in", files), "--bad-blocks", "5,9")
    np.delete(Dump.load("card.raw").blocks, [5, 9], axis=0).tofile("skipped.raw")
    assert "--bb=dumpbad" in run("ls", "skipped.raw").err
    assert extracted("skipped.raw") == files


def test_an_unreadable_sector_that_is_copied_along_stays_marked():
    volume = Volume.make(12).put({"A.BIN": noise(3000)})
    dump, sector = volume.dump(), volume.sectors("A.BIN")[0]
    dump.flip(sector, 1, 2)
    dump.flip(sector + 1, 7)
    before = dump.record(sector)[:512].tobytes()
    run("put", dump.save(), write_tree("in", {"B.BIN": noise(100)}) + "/B.BIN", "/")
    after = Dump.load("card.raw").records()
    moved, = [record for record in after if record[:512].tobytes() == before]
    assert moved[516] == 0 and not np.array_equal(moved, dump.record(sector))
    assert [item["health"] for item in run_json("check", "card.raw", status=1)["sectors"]] == ["unreadable", "suspect"]


def test_updates_rotate_and_spare_the_cis_and_bad_blocks():
    run("create", "card.raw", "--card", "sm-1m", "--bad-blocks", "0,7")
    before, homes = Dump.load("card.raw"), []
    for round in range(12):
        run("rm" if round % 2 else "mkdir", "card.raw", "NEW")
        after = Dump.load("card.raw")
        image = after.decode()
        homes.append(after.where[1])
    assert homes == sorted(set(homes))
    assert np.array_equal(after.blocks[[0, 1, 7]], before.blocks[[0, 1, 7]])
    assert image[:14 * 512] == before.decode()[:14 * 512]


def test_a_zone_without_free_blocks_loses_nothing():
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("in", FILES))
    dump = Dump.load("card.raw")
    dump.blocks[dump.free_blocks(0)[3:], :, 517] = 0
    assert "no free block" in run("put", dump.save(), "in/A.BIN", "B.BIN", status=2).err
    assert checked_outside("card.raw") == FILES
    run("rm", "card.raw", "A.BIN")
    assert checked_outside("card.raw") == {}


def test_blocks_of_ff_in_a_file_are_mapped():
    run("create", "card.raw", "--card", "sm-1m")
    run("put", "card.raw", *Path(write_tree("in", {"FF.BIN": b"\xff" * 40960})).iterdir(), "/")
    dump = Dump.load("card.raw")
    dump.decode()
    assert sorted(dump.where) == list(range(14))
