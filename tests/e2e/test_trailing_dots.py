"""Under names=vfat, dots at the end of a name are no part of it, as in Linux's vfat."""

import errno
import os
from pathlib import Path

from kit import Volume, checked_outside, mounted, raises, run, write_tree


def test_every_operation_of_the_mount_drops_them():
    Volume.make(12)
    longest = "x" * 255
    with mounted("card.img", "rw,names=vfat") as card:
        (card / "In the U.S.A.").mkdir()
        (card / "In the U.S.A../etc...").write_bytes(b"one")
        assert os.listdir(card) == ["In the U.S.A"] and os.listdir(card / "in the u.s.a.") == ["etc"]
        assert (card / "INTHEU~1.A./ETC.").read_bytes() == b"one"
        with raises(errno.EEXIST):
            (card / "In the U.S.A...").mkdir()

        os.mknod(card / "a.txt.")
        os.rename(card / "In the U.S.A/etc.", card / "a.txt..")
        os.rename(card / "a.txt", card / "b.")
        os.rename(card / "b", card / "B.")
        (card / f"{longest}..").write_bytes(b"two")
        (card / "gone").touch()
        os.unlink(card / "gone.")
        os.rmdir(card / "In the U.S.A.")
        assert sorted(os.listdir(card)) == ["B", longest]
    assert checked_outside("card.img") == {"B": b"one", longest: b"two"}


def test_what_is_left_must_be_a_name():
    before = Volume.make(12).put({"Some name": b"x"}).path.read_bytes()
    with mounted("card.img", "rw,names=vfat") as card:
        for name, code in (("...", errno.ENOENT), ("blank .", errno.EINVAL)):
            with raises(code):
                (card / name).mkdir()
            with raises(code):
                os.rename(card / "Some name", card / name)
        os.rename(card / "Some name", card / "Some name.")
    assert Path("card.img").read_bytes() == before


def test_the_other_policies_keep_them():
    Volume.make(12).put({"A.TXT": b"x"})
    for policy in ("ssm", "dos"):
        run("cat", "card.img", "A.TXT.", "--names", policy, status=2)
        run("mkdir", "card.img", "DIR.", "--names", policy, status=2)


def test_a_stored_name_that_ends_in_a_dot_can_still_be_opened():
    volume = Volume.make(12).put({"Ab": b"plain", "Abc": b"dotted"})
    volume.patch(volume.root, b".", volume.read(volume.root).index("Abc".encode("utf-16-le")) + 4)
    with mounted("card.img", "rw,names=vfat") as card:
        assert {name: (card / name).read_bytes() for name in os.listdir(card)} == {"Ab": b"plain", "Ab.": b"dotted"}


def test_the_commands_drop_them():
    Volume.make(12)
    vfat = ("--names", "vfat")
    write_tree("in", {"Vol. 2./etc.": b"old", "new": b"new"})
    run("mkdir", "card.img", "-p", "Inc./Ltd..", *vfat)
    run("put", "card.img", "in/Vol. 2.", "Inc./Ltd.", *vfat)
    assert "--force" in run("put", "card.img", "in/Vol. 2.", "Inc/Ltd", *vfat, status=2).err
    run("put", "card.img", "in/new", "Inc/Ltd/Vol. 2/etc..", "--force", *vfat)
    run("put", "card.img", "in/new", "gone.", *vfat)
    run("rm", "card.img", "gone..", *vfat)
    assert checked_outside("card.img") == {"Inc/Ltd/Vol. 2/etc": b"new"}


def test_put_refuses_two_sources_that_differ_only_in_them():
    write_tree("in", {"a": b"one", "a.": b"two"})
    for files, cause in (({}, "dots at the end"), ({"in/a": b"old"}, "the same file")):
        Path("card.img").unlink(missing_ok=True)
        before = Volume.make(12).put(files).path.read_bytes()
        assert cause in run("put", "card.img", "in", "/", "--names", "vfat", "--force", status=2).err
        assert Path("card.img").read_bytes() == before


def test_a_card_that_create_made_of_such_names_passes_verify():
    write_tree("in", {"U.S.A./etc.": b"x"})
    recipe = ("--card", "sm-1m", "--from", "in", "--names", "vfat")
    run("create", "card.raw", *recipe)
    run("verify", "card.raw", *recipe)
    assert checked_outside("card.raw") == {"U.S.A/etc": b"x"}
