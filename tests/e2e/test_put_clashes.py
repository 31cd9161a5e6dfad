"""`put` never drops one of two sources that would have the same place on the card."""

from pathlib import Path

import pytest
from kit import Volume, checked_outside, run, write_tree

ON_CARD = {"Long name.txt": b"old", "Long folder/A.TXT": b"old"}


@pytest.mark.parametrize("force", [[], ["--force"]])
@pytest.mark.parametrize("first,second", [
    ("NEW.TXT", "NEW.TXT"),
    ("DCIM/100/P.JPG", "DCIM/100/P.JPG"),
    ("NEW.TXT", "new.txt"),
    ("Long name.txt", "Long name.txt"),
    ("Long name.txt", "LONGNA~1.TXT"),
    ("Long folder/A.TXT", "LONGFO~1/A.TXT"),
    ("Long folder/B.TXT", "LONGFO~1/B.TXT"),
    ("NAME", "NAME/INNER.TXT"),
])
def test_two_sources_for_one_place_are_refused(first, second, force):
    before = Volume.make(12).put(ON_CARD).path.read_bytes()
    write_tree("a", {first: b"first"})
    write_tree("b", {second: b"second"})
    sources = Path("a", Path(first).parts[0]), Path("b", Path(second).parts[0])

    refusal = run("put", "card.img", *sources, "/", "--names", "vfat", *force, status=2).err

    assert Path(first).name in refusal
    assert Path("card.img").read_bytes() == before


def test_folders_merge_and_one_file_may_be_named_twice():
    Volume.make(12)
    write_tree(".", {"a/DCIM/A.JPG": b"a", "b/DCIM/B.JPG": b"b", "C.TXT": b"c"})
    run("put", "card.img", "a/DCIM", "b/DCIM", "C.TXT", "./C.TXT", "/")
    assert checked_outside("card.img") == {"DCIM/A.JPG": b"a", "DCIM/B.JPG": b"b", "C.TXT": b"c"}


def test_a_manifest_may_still_override_a_file():
    manifest = b"[card]\nprofile=sm-1m\n[files]\n/=in\nA.TXT=special.txt\n"
    write_tree(".", {"in/A.TXT": b"general", "special.txt": b"special", "card.ini": manifest})
    run("create", "card.raw", "--manifest", "card.ini")
    assert checked_outside("card.raw") == {"A.TXT": b"special"}
