"""renameat2 with RENAME_EXCHANGE: what it does, and what a failure or a power cut leaves of it."""

import contextlib
import ctypes
import errno
import os
import random
import shutil
from pathlib import Path

import pytest
from kit import (FAULTY, SANITIZED, THOROUGH, Volume, checked_outside, extracted, mounted, noise, raises, read_tree,
                 run, tool, write_tree)
from test_power_cuts import LONG, START, crashed_cards, crashes, prepare, record_command, replay

AT_FDCWD, RENAME_EXCHANGE = -100, 2
FILES = START | {"EMPTY.BIN": b"", "DIR/NONE.BIN": b"", f"TWO/{LONG}": noise(3000), "TWO/IN/LAST.BIN": noise(10)}
PAIRS = {
    "one sector": ("KEEP.BIN", "DIR"),
    "files": ("OLD.BIN", f"TWO/{LONG}"),
    "folders": ("DIR/SUB", "TWO/IN"),
    "mixed": ("DIR/SUB", "OLD.BIN"),
    "empty first": ("EMPTY.BIN", "DIR/SUB"),
    "both empty": ("EMPTY.BIN", "DIR/NONE.BIN"),
}


def exchange(folder, a, b):
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.renameat2(AT_FDCWD, bytes(folder / a), AT_FDCWD, bytes(folder / b), RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), "renameat2")


def exchanged(files, a, b):
    def moved(name):
        for old, new in ((a, b), (b, a)):
            if name == old or name.startswith(f"{old}/"):
                return new + name[len(old):]
        return name
    return {moved(name): data for name, data in files.items()}


def make_card(kind):
    image = prepare(kind)
    added = write_tree("added", {name: data for name, data in FILES.items() if name not in START})
    run("put", image, *Path(added).iterdir(), "/", "--names", "vfat")
    return image


@pytest.mark.parametrize("kind", ["sm-1m raw", 32])
def test_random_exchanges_match_a_model(kind):
    image, files, rng = make_card(kind), FILES, random.Random(1)
    with mounted(image, "rw,names=vfat") as card:
        for _ in range(200 if THOROUGH else 25):
            a, b = rng.sample(sorted({*files, *(str(up) for name in files for up in Path(name).parents[:-1])}), 2)
            if a.startswith(f"{b}/") or b.startswith(f"{a}/"):
                with raises(errno.EINVAL):
                    exchange(card, a, b)
                continue
            exchange(card, a, b)
            files = exchanged(files, a, b)
            assert read_tree(card) == files
    assert checked_outside(image) == files
    assert "SWP" not in run("ls", image, "-R", "--deleted").out


def test_open_files_keep_their_content_time_and_attributes():
    Volume.make(16).put(START)
    with mounted("card.img", "rw") as card:
        with open(card / "OLD.BIN", "ab", 0) as old, open(card / "DIR/NEW.BIN", "wb", 0) as new:
            old.write(b"before ")
            new.write(b"new ")
            os.utime(card / "OLD.BIN", (1e9, 1e9))
            os.chmod(card / "OLD.BIN", 0o444)
            exchange(card, "OLD.BIN", "DIR/NEW.BIN")
            assert "2001-09-09" in run("ls", "-l", shutil.copy("card.img", "now.img"), "DIR/NEW.BIN").out
            old.write(b"after")
            new.write(noise(9000))
        assert [(card / name).stat().st_mode & 0o200 for name in ("OLD.BIN", "DIR/NEW.BIN")] == [0o200, 0]
    assert checked_outside("card.img") == START | {"OLD.BIN": b"new " + noise(9000),
                                                   "DIR/NEW.BIN": START["OLD.BIN"] + b"before after"}


def test_what_is_refused_changes_nothing():
    """SSM has different names for files and folders, and a full root has no room for the spare entry."""
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("in", {
        "DIR/A.BIN": b"a", **{f"F{number}.BIN": b"f" * (number == 99) for number in range(255)}}))
    before = Path("card.raw").read_bytes()
    with mounted("card.raw", "rw") as card:
        for a, b, code in (("DIR", "F0.BIN", errno.EINVAL), ("F0.BIN", "F99.BIN", errno.ENOSPC),
                           ("F0.BIN", "ABSENT.BIN", errno.ENOENT)):
            with raises(code):
                exchange(card, a, b)
    assert Path("card.raw").read_bytes() == before and "spare entry" in Path("mount.log").read_text()


def test_a_full_root_can_exchange_with_a_folder_that_has_room():
    files = {"DIR/A.BIN": b"a", **{f"F{number}.BIN": b"f" * (number == 99) for number in range(255)}}
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("in", files))
    with mounted("card.raw", "rw") as card:
        exchange(card, "F99.BIN", "DIR/A.BIN")
    assert checked_outside("card.raw") == exchanged(files, "F99.BIN", "DIR/A.BIN")


def test_the_spare_entry_does_not_show_as_a_deleted_file():
    image = make_card(12)
    with mounted(image, "rw") as card:
        exchange(card, "OLD.BIN", "DIR/INNER.BIN")
        os.unlink(card / "EMPTY.BIN")
    deleted = set(run("ls", image, "-R", "--deleted").out.splitlines()) - set(run("ls", image, "-R").out.splitlines())
    assert [line.split()[0] for line in deleted] == ["_MPTY.BIN"]


def test_an_exchange_that_fails_at_any_write_is_undone():
    shutil.copy(make_card(12), "pristine.img")
    for number in range(1, 20):
        shutil.copy("pristine.img", "card.img")
        with mounted("card.img", "rw,names=vfat", FAULTY, {"SSMFS_FAULT": f"write:{number}"}) as card:
            with contextlib.suppress(OSError):
                exchange(card, *PAIRS["folders"])
                break
            assert read_tree(card) == checked_outside(shutil.copy("card.img", "now.img")) == FILES
            exchange(card, *PAIRS["folders"])
        assert checked_outside("card.img") == exchanged(FILES, *PAIRS["folders"])
    assert 6 < number < 19


def cut_exchanges(image, pairs, stride=1):
    """Leaves the image as each crash would, and gives its files and whether the writes were in order."""
    steps = [(lambda card, pair=pair: exchange(card, *pair), set()) for pair in pairs]
    for states, _, in_order in crashed_cards(image, steps, lambda cases: cases[::stride]):
        found = extracted(image)
        assert found in states
        yield found, in_order


@pytest.mark.parametrize("kind,stride", [(12, 1 if THOROUGH else 3), ("sm-1m raw", 1 if THOROUGH else 13)])
def test_a_power_cut_leaves_both_names_as_before_or_as_after(kind, stride):
    image = make_card(kind)
    pairs = [PAIRS[name] for name in ("both empty", "files", "folders", "mixed", "empty first", "one sector")]
    for found, in_order in cut_exchanges(image, pairs, stride * (2 if SANITIZED else 1)):
        run("mkdir", image, "AFTER")
        assert checked_outside(image, spotless=in_order) == found


def test_the_bits_that_windows_keeps_in_an_entry_do_not_confuse_the_marks():
    volume = Volume(make_card(12))
    for name in (b"OLD     BIN", b"INNER   BIN", b"DEEP    BIN"):
        volume.patch(0, b"\x05", volume.path.read_bytes().index(name) + 12)
    for found, _ in cut_exchanges("card.img", [("OLD.BIN", "DIR/INNER.BIN"), ("DIR/SUB/DEEP.BIN", "OLD.BIN")]):
        run("mkdir", "card.img", "AFTER")
        assert checked_outside("card.img") == found


def test_the_state_in_which_only_the_spare_entry_leads_to_a_folder():
    """Other systems find every byte in it, repair finishes it, and so does a tidying that is itself cut."""
    image, after = make_card(12), exchanged(FILES, *PAIRS["folders"])
    crashed = cut_exchanges(image, [PAIRS["folders"]] * 2)
    next(found for found, _ in crashed if found == after)
    assert set(Volume(image).files().values()) == set(FILES.values())
    assert "~SWP" in tool("mdir", "-i", f"{image}@@16384", "::DIR", env={"MTOOLS_SKIP_CHECK": "1"}).out

    run("repair", image, "repaired.img", status=(0, 1))
    assert checked_outside("repaired.img") == after

    os.unlink("trace")
    pristine = {image: shutil.copy(image, "halfway.img")}
    writes, _ = record_command(image, ["mkdir", "AFTER"])
    for effects, *_ in crashes(writes, 512, random.Random(1)):
        replay(pristine, effects)
        run("mkdir", image, "AGAIN")
        assert checked_outside(image) == after
