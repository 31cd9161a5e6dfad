"""A card may really hold zeros. A merge must not give them up for a bad read in silence."""

from pathlib import Path

import pytest
from kit import Recovered, Volume, noise, run

SECTORS = 8


def merged_wrongly_in_silence(files, spoil_both, spoil_one, good_reads, bad_reads):
    """The sectors of A.BIN that the merged dump has wrong, and yet marks valid."""
    volume = Volume.make(12).put(files)
    dump, sectors = volume.dump(), volume.sectors("A.BIN")[:SECTORS]
    for sector in sectors:
        spoil_both(dump, sector)
    good = {sector: dump.record(sector).tobytes() for sector in sectors}
    dump.save("good.raw")
    for sector in sectors:
        spoil_one(dump, sector)
    dump.save("bad.raw")

    run("merge", "out.raw", *["bad.raw"] * bad_reads, *["good.raw"] * good_reads, status=(0, 1))
    Recovered("out.raw", files)
    dump.blocks = dump.load("out.raw").blocks
    return [sector for sector in sectors
            if dump.record(sector)[516] == 0xFF and dump.record(sector).tobytes() != good[sector]]


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_noise_does_not_replace_a_blank_sector_that_has_one_wrong_bit(byte):
    def garble(dump, sector):
        dump.record(sector)[20:256] = list(noise(236, sector))

    files = {"A.BIN": byte * 512 * SECTORS + noise(9000)}
    assert not merged_wrongly_in_silence(files, lambda dump, sector: dump.flip(sector, 83), garble, 2, 1)
    assert Path("out.raw").read_bytes() == Path("good.raw").read_bytes()


def test_a_gap_of_ff_does_not_outvote_zeros_though_the_ecc_cannot_see_it():
    def fill_the_end(dump, sector):
        dump.record(sector)[400:512] = 0xFF

    files = {"A.BIN": noise(300).ljust(512, b"\0") * SECTORS}
    assert not merged_wrongly_in_silence(files, lambda dump, sector: None, fill_the_end, 1, 2)
