"""`extract --force` says which files of the output are not this card's."""

from pathlib import Path

from kit import Volume, noise, read_tree, run, write_tree
from test_extras import file_size_limit

EARLIER = {"A.TXT": b"earlier", "LARGE.BIN": b"earlier"}


def test_a_run_that_fails_says_how_far_it_came():
    Volume.make(12).put({"A.TXT": b"new", "LARGE.BIN": noise(200000)})
    done = run("extract", "card.img", write_tree("out", EARLIER), "--force", status=2,
               preexec_fn=file_size_limit(100000))
    assert "unfinished: 1 of 2 files were written" in done.err and "from before" in done.err
    assert read_tree("out") == EARLIER | {"A.TXT": b"new"}


def test_an_earlier_file_does_not_pass_for_one_that_is_left_out():
    volume = Volume.make(12).put({"A.TXT": b"new", "LARGE.BIN": noise(200000)})
    dump = volume.dump()
    dump.flip(volume.sectors("LARGE.BIN")[3], 1, 2)
    assert "from before" not in run("extract", dump.save(), "fresh", status=1).err

    done = run("extract", "card.raw", write_tree("out", EARLIER), "--force", status=1)
    assert "LARGE.BIN: the output's file of this name is from before" in done.err
    assert Path("out/LARGE.BIN").read_bytes() == b"earlier"
