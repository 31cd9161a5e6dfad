"""-o commit=SECONDS: new files wait in memory and share their barriers, and nothing older is at risk."""

import contextlib
import ctypes
import errno
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from kit import (FAULTY, SANITIZED, THOROUGH, Volume, checked_outside, extracted, mounted, noise, raises, read_tree,
                 require_fuse, run, tool, write_tree)
from test_exchange import exchange
from test_failed_operations import refuse
from test_power_cuts import (LONG, ROUNDS, START, assert_promise, barriers, call, crashes, prepare, record, replay,
                             write)
from test_writing import outcome, random_operation

NEVER = "rw,names=vfat,commit=3600"


def fsync(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def on_image():
    return checked_outside(shutil.copy("card.img", "now.img"))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def log():
    return Path("mount.log").read_text()


@contextlib.contextmanager
def server_of(options):
    """Unlike `mounted`, this leaves it to the test to end the mount and judge the exit status."""
    require_fuse()
    card = Path(write_tree("card", {}))
    with open("mount.log", "w") as messages:
        server = subprocess.Popen([FAULTY, "mount", "-f", "card.img", card, "-o", options], stderr=messages,
                                  env=os.environ | {"SSMFS_REFUSE": str(Path("refused").resolve())})
    try:
        wait_until(card.is_mount)
        yield server, card
    finally:
        subprocess.run(["fusermount3", "-uzq", card])
        server.wait(30)


@pytest.mark.parametrize("synced", ["DIR/NEW/A.BIN", "DIR", "KEEP.BIN", "."])
def test_new_files_wait_until_any_fsync(synced):
    Volume.make(12).put(START)
    new = {"DIR/NEW/A.BIN": noise(5000), "B.BIN": b""}
    with mounted("card.img", NEVER) as card:
        write_tree(card, new)
        assert read_tree(card) == START | new and on_image() == START
        fsync(card / synced)
        assert on_image() == START | new


@pytest.mark.parametrize("end", ["unmount", "signal", "kill"])
def test_the_end_of_the_mount_writes_them(end):
    Volume.make(12).put(START)
    with server_of(NEVER) as (server, card):
        write_tree(card, {"NEW/A.BIN": b"new"})
        if end != "unmount":
            server.send_signal(signal.SIGTERM if end == "signal" else signal.SIGKILL)
            server.wait(30)
        if end != "signal":
            assert ("had died" in run("unmount", card).err) == (end == "kill")
    assert checked_outside("card.img") == START | ({} if end == "kill" else {"NEW/A.BIN": b"new"})


def test_the_timer_writes_them_though_the_mount_is_never_idle():
    Volume.make(12)
    with mounted("card.img", "rw,commit=1") as card, open(card / "OPEN.BIN", "wb", 0) as busy:
        def is_written():
            busy.write(b"x")
            return "A.BIN" in run("ls", shutil.copy("card.img", "now.img"), status=(0, 1)).out
        (card / "A.BIN").write_bytes(b"a")
        wait_until(is_written)


def test_an_older_file_is_still_written_when_it_is_closed():
    Volume.make(12).put(START)
    with mounted("card.img", NEVER) as card:
        (card / "OLD.BIN").write_bytes(b"rewritten")
        assert on_image() == START | {"OLD.BIN": b"rewritten"}


@pytest.mark.parametrize("value", ["", "=", "=soon", "=-1", "=1.5", "=86401"])
def test_a_bad_number_of_seconds_is_refused(value):
    assert "seconds" in run("mount", "card.img", ".", "-o", f"rw,commit{value}", status=2).err


@pytest.mark.parametrize("kind", ["sm-16m raw", 16])
def test_a_copy_by_rsync_shares_its_barriers(kind):
    """rsync makes folders, writes under a temporary name, sets times and modes, and renames."""
    files = {f"D{number % 5}/File {number}.bin": noise(4096, number) for number in range(100)}
    image, source = prepare(kind), write_tree("source", files)
    steps = [(lambda card: tool("rsync", "-rtp", source, card), set()), call(fsync, ".")]
    assert barriers(record(image, steps, NEVER)[0]) <= 16
    assert checked_outside(image) == START | {f"source/{name}": data for name, data in files.items()}


def test_more_files_than_can_wait():
    Volume.make(32)
    files = {f"D{number // 400}/F{number}.BIN": b"x" * (number % 2) for number in range(1100)}
    with mounted("card.img", NEVER) as card:
        write_tree(card, files)
    assert checked_outside("card.img") == files


@pytest.mark.parametrize("kind", ["sm-8m raw", 32])
def test_random_operations_match_a_host_folder(kind):
    image, model, rng = prepare(kind), Path(write_tree("model", START)), random.Random(kind)
    names = [["d", "Folder two", "x" * 100], ["a.txt", "Mixed.Case", "long name one.txt", "long name two" * 15]]
    with mounted(image, NEVER) as card:
        # Changes to older files write the new ones, so each round works in a new folder.
        for folder in map(str, range(60 if THOROUGH else 10)):
            for root in (card, model):
                (root / folder).mkdir()
            for _ in range(60):
                operation = random_operation(rng, names, 9000)
                assert outcome(operation, card / folder) == outcome(operation, model / folder)
    assert checked_outside(image) == read_tree(model)


def append(name, data):
    """Nothing is excused: the file must have all of the new bytes or none."""
    return write(name, data, "ab")[0], set()


def create(name, data):
    return write(name, data)[0], set()


def preallocate(card):
    """The program fallocate would also call fsync."""
    keep_size = 1
    with open(card / "KEEP.BIN", "r+b") as file:
        assert ctypes.CDLL(None).fallocate64(file.fileno(), keep_size, ctypes.c_int64(0), ctypes.c_int64(30000)) == 0


# The last step of each group must put all that came before it on the image.
GROUPS = {
    "reuse": [[call(os.unlink, "OLD.BIN")],
              [create("NEW.BIN", noise(9001)), call(os.mkdir, "TWO"), call(os.mkdir, "TWO/IN"),
               create(f"TWO/IN/{LONG}", noise(10)), create("GONE.BIN", noise(20)), create("LAST.BIN", noise(30)),
               call(os.unlink, "GONE.BIN"), call(os.rename, "TWO/IN", "DIR/IN"), (preallocate, set()),
               append("KEEP.BIN", noise(4000)), call(fsync, "NEW.BIN")]],
    "renames": [[create("TEMP.BIN", noise(6000)), call(os.rename, "TEMP.BIN", "OLD.BIN")],
                [call(os.mkdir, "TWO"), call(os.rename, "DIR/SUB", "TWO/SUB")],
                [create("TEMP.BIN", noise(7000)), (lambda card: exchange(card, "TEMP.BIN", "DIR/INNER.BIN"), set())]],
    "copies": [[create("ONE.BIN", START["DIR/INNER.BIN"]), call(os.unlink, "DIR/INNER.BIN")],
               [create("TWO.BIN", START["OLD.BIN"]), write("OLD.BIN", bytes(600), "r+b", 300)],
               [create("DIR/THREE.BIN", START["KEEP.BIN"]), call(os.truncate, "KEEP.BIN", arguments=[100])]],
}


@pytest.mark.parametrize("workload", GROUPS)
@pytest.mark.parametrize("kind,stride", [(12, 1), (32, 7), ("sm-1m raw", 5), ("sm-16m raw", 23)] if THOROUGH else
                         [(12, 7), ("sm-1m raw", 41)])
def test_a_power_cut_harms_nothing_older(kind, stride, workload):
    image, steps, group_start = prepare(kind), [], []
    for group in GROUPS[workload]:
        group_start += [len(steps)] * len(group)
        steps += group
    pristine = {image: shutil.copy(image, "pristine")}
    writes, states = record(image, steps, NEVER)
    assert extracted(image) == states[-1]

    rng = random.Random(workload)
    cases = [case for _ in range(ROUNDS) for case in crashes(writes, 512 if image.endswith(".img") else 1, rng)]
    assert len(cases) > 20
    for effects, first, last, in_order in cases[::stride * (2 if SANITIZED else 1)]:
        replay(pristine, effects)
        found, possible = extracted(image), states[group_start[first]:last + 2]
        assert_promise(found, possible, set().union(*(names for _, names in steps[first:last + 1])))
        assert set.intersection(*(set(state.values()) for state in possible)) <= set(found.values())
        run("mkdir", image, "AFTER")
        # If the host dropped a new block's mark too, it stays half-written where a deleted entry points into it.
        if image.endswith(".raw") and not in_order:
            run("convert", image, "sectors.img", "--to", "logical", "--force")
        assert checked_outside(image if in_order or image.endswith(".img") else "sectors.img") == found


def refuse_the_fat_of_large_files():
    volume = Volume.make(16).put(START)
    refuse(volume.fat + 1, volume.fat + volume.fat_sectors)


def test_a_late_failure_reaches_the_log_and_the_next_fsync():
    refuse_the_fat_of_large_files()
    with server_of("rw,commit=1") as (server, card):
        (card / "BIG.BIN").write_bytes(noise(600000))
        wait_until(lambda: "BIG.BIN: cannot write" in log())
        os.unlink("refused")
        wait_until(lambda: "works again" in log())
        with raises(errno.ENOSPC):
            fsync(card / "KEEP.BIN")
        fsync(card / "KEEP.BIN")
        run("unmount", card)
    assert server.returncode == 0 and checked_outside("card.img") == START | {"BIG.BIN": noise(600000)}


def test_a_file_that_is_never_written_fails_the_unmount_and_costs_nothing_else():
    refuse_the_fat_of_large_files()
    small = {"NEW/SMALL.BIN": b"small"}
    with server_of(NEVER) as (server, card):
        write_tree(card, small | {"NEW/BIG.BIN": noise(600000)})
        with raises(errno.ENOSPC):
            os.unlink(card / "OLD.BIN")
        with open(card / "KEEP.BIN"):
            refusal = run("unmount", card, status=2).err
            assert "No space left" in refusal and "busy" in refusal
        assert "No space left" in run("unmount", card, status=2).err
    assert server.returncode == 2 and "/NEW/BIG.BIN: lost" in log() and "SMALL.BIN" not in log()
    assert checked_outside("card.img") == START | small


def test_a_file_that_cannot_be_written_does_not_stop_a_long_copy():
    refuse_the_fat_of_large_files()
    first = {f"NEW/F{number}.BIN": b"" for number in range(1020)}
    last = {f"DIR/F{number}.BIN": b"" for number in range(8)}
    with server_of(NEVER) as (_, card):
        write_tree(card, first | {"BIG.BIN": noise(600000)} | last)
        assert "No space left" in run("unmount", card, status=2).err
    assert checked_outside("card.img") == START | first | last


def test_removing_the_file_that_cannot_be_written_frees_the_mount():
    refuse_the_fat_of_large_files()
    with server_of(NEVER) as (_, card):
        (card / "BIG.BIN").write_bytes(noise(600000))
        with raises(errno.ENOSPC):
            os.rename(card / "OLD.BIN", card / "MOVED.BIN")
        os.unlink(card / "BIG.BIN")
        os.unlink(card / "OLD.BIN")
        run("unmount", card)
    assert checked_outside("card.img").keys() == START.keys() - {"OLD.BIN"}


@pytest.mark.parametrize("kind", [12, "sm-1m raw"])
def test_a_commit_that_fails_at_any_write_can_be_tried_again(kind):
    image, new = prepare(kind), {f"TWO/IN/{LONG}": b"", "DIR/EMPTY.BIN": b""}
    shutil.copy(image, "pristine")
    for number in range(1, 200, 1 if THOROUGH else 7):
        shutil.copy("pristine", image)
        with mounted(image, NEVER, FAULTY, {"SSMFS_FAULT": f"write:{number}"}) as card:
            for attempt in (lambda: write_tree(card, new), lambda: fsync(card)):
                try:
                    attempt()
                except OSError:
                    attempt()
        assert checked_outside(image, spotless=False) == START | new
        if "fault injected" not in log():
            break
    assert 6 < number < 190
