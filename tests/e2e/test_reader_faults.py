"""Dumps from a reader that slips or sticks."""

import functools
import random
from pathlib import Path

import pytest
from kit import THOROUGH, Recovered, checked_outside, extracted, noise, run, run_json, write_tree
from nand import RECORD, Dump

FILES = {f"F{i}.BIN": noise(20000 + i, i) for i in range(30)}


@functools.cache
def logical(megabytes):
    run("create", "made.img", "--card", f"sm-{megabytes}m", "--to", "logical", "--from", write_tree("in", FILES))
    return Path("made.img").read_bytes()


class Card:
    def __init__(self, megabytes=16):
        self.image = logical(megabytes)
        self.dump = Dump.of(self.image)
        self.raw = bytearray(self.dump.raw())
        self.sectors = {name: range(first := self.image.index(data[:512]) // 512, first + len(data) // 512 + 1) for name, data in FILES.items()}

    def offset(self, sector):
        return (self.dump.where[sector // self.dump.pages] * self.dump.pages + sector % self.dump.pages) * RECORD

    def slip(self, at, size):
        """Doubles the SIZE bytes before AT, or for a negative size drops those from there."""
        self.raw[at:at - min(size, 0)] = self.raw[at - max(size, 0):at]

    def save(self):
        Path("card.raw").write_bytes(self.raw)
        return "card.raw"


@pytest.mark.parametrize("megabytes", [1, 4, 16, 32])
@pytest.mark.parametrize("size", [-1, 1, -40, 200])
def test_slipped_bytes_cost_their_page_alone(megabytes, size):
    card = Card(megabytes)
    card.slip(card.offset(card.sectors["F3.BIN"][9]) + 220, size)
    recovered = Recovered(card.save(), FILES)
    assert recovered.lacks(FILES) == ["F3.BIN"]
    assert [(part["offset"], part["length"]) for part in recovered.files["live/F3.BIN"]["damaged"]] == [(9 * 512, 512)]


@pytest.mark.parametrize("megabytes", [1, 4, 16, 32])
def test_doubled_pages_cost_nothing(megabytes):
    card = Card(megabytes)
    pristine = bytes(card.raw)
    for at in sorted((card.offset(sectors[5]) for sectors in card.sectors.values()), reverse=True):
        card.slip(at + RECORD, RECORD)
    assert extracted(card.save()) == FILES
    lines = run("check", "card.raw", status=1).out.splitlines()
    assert "doubled" in lines[1] and len(lines) < 8
    assert "slipped" in run("mkdir", "card.raw", "NEW", status=2).err
    run("convert", "card.raw", "straight.raw", "--to", "raw")
    run("repair", "card.raw", "repaired.raw")
    assert Path("straight.raw").read_bytes() == pristine and checked_outside("repaired.raw") == FILES


def test_a_dropped_page_leaves_its_block_in_doubt():
    card = Card()
    sector = card.sectors["F3.BIN"][9]
    card.slip(card.offset(sector), -RECORD)
    runs = run_json("check", card.save(), status=1)["sectors"]
    assert {run["sector"] // 32 for run in runs} == {sector // 32} and sum(run["count"] for run in runs) == 32


@pytest.mark.parametrize("seed", range(300 if THOROUGH else 12))
def test_any_slips_harm_only_the_blocks_that_they_are_in(seed):
    rng = random.Random(seed)
    card = Card(rng.choice([1, 4, 16]))
    span = card.dump.pages * RECORD
    blocks = rng.sample(sorted(card.dump.where)[6:], rng.randint(1, 8))
    places = {card.dump.where[block] * span + rng.randrange(3 * RECORD, span - 3 * RECORD) for block in blocks}
    places |= {block * span + span // 2 for block in rng.sample(card.dump.free_blocks(0), 2)}
    for at in sorted(places, reverse=True):
        size = rng.choice([1, 2, 16, rng.randrange(1, 1000), RECORD, 2 * RECORD])
        card.slip(at - at % RECORD * (size % RECORD == 0), size * rng.choice([1, -1]))
    harmed = {name for name, sectors in card.sectors.items() if {sector // card.dump.pages for sector in sectors} & set(blocks)}
    assert set(Recovered(card.save(), FILES).lacks(FILES)) <= harmed


def stick(card, column, ones=0, zeros=0):
    card.raw[column::RECORD] = bytes((value | ones) & ~zeros for value in card.raw[column::RECORD])


@pytest.mark.parametrize("columns", [[(100, 0x18, 0)], [(3, 0, 0x01), (200, 0x40, 0)], [(10, 0x81, 0), (300, 0, 0x06)], [(9, 0x07, 0)], [(77, 4, 0), (526, 1, 0)]])
def test_stuck_bits_are_restored(columns):
    card = Card()
    pristine = bytes(card.raw)
    for column in columns:
        stick(card, *column)
    recovered = Recovered(card.save(), FILES)
    assert {(entry["state"], entry["evidence"]) for entry in recovered.files.values()} == {("intact", "correction")} and not recovered.lacks(FILES)
    assert "stuck" in run("mkdir", "card.raw", "NEW", status=2).err
    run("convert", "card.raw", "straight.raw", "--to", "raw")
    assert Path("straight.raw").read_bytes() == pristine


def test_a_stuck_byte_is_beyond_the_ecc():
    card = Card()
    stick(card, 300, 0xFF)
    assert not [entry for entry in Recovered(card.save(), FILES).files.values() if entry["state"] == "intact"]


def test_another_wrong_bit_among_stuck_ones_is_in_doubt():
    card = Card()
    card.raw[card.offset(card.sectors["F3.BIN"][9]) + 50] ^= 1
    stick(card, 100, 0x18)
    card.slip(card.offset(card.sectors["F7.BIN"][3]), RECORD)
    assert [path for path, entry in Recovered(card.save(), FILES).files.items() if entry["state"] != "intact"] == ["live/F3.BIN"]


def test_a_stuck_data_line_is_named():
    card = Card()
    start = card.offset(card.sectors["F9.BIN"][0] // 32 * 32)
    card.raw[start:start + 32 * RECORD] = bytes(value | 8 for value in card.raw[start:start + 32 * RECORD])
    assert "data line was stuck" in run("check", card.save(), status=1).out.splitlines()[1]
