"""Tidying leaves the blocks that another system's power cut could have left."""

from pathlib import Path

from kit import Volume, noise, run

FILES = {"A.BIN": noise(100000)}


def test_a_first_page_with_no_spare_stays_in_a_split_dump():
    dump = Volume.make(12).put(FILES).dump()
    dump.blocks[dump.free_blocks(0)[0], 0, :512] = list(noise(512))
    run("convert", dump.save(), "card.split", "--to", "split")

    assert "tidied up" not in run("mkdir", "card.split", "NEW").err
    assert noise(512) in Path("card.split").read_bytes()


def test_an_update_that_stopped_after_a_page_of_ff_stays():
    volume = Volume.make(12).put(FILES)
    dump = volume.dump()
    newer = noise(1024) + b"\xff" * (dump.block_bytes - 1024)
    # The erased pages begin well within one of the host's 4 KB pages, so no host dropped them.
    block = next(block for block in dump.free_blocks(0) if (block * dump.pages + 4) * 528 % 4096 in range(600, 3000))
    dump.add_copy(volume.sectors("A.BIN")[40] // dump.pages, newer, pages=4, block=block)

    assert "tidied up" not in run("mkdir", dump.save(), "NEW").err
    assert newer[:512] in Path("card.raw").read_bytes()
