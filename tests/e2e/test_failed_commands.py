"""`put`, `mkdir` and `rm` undo themselves if they fail halfway, or else list what they changed."""

import random
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from kit import FAULTY, SSMFS, Volume, checked_outside, extracted, noise, run, tool, write_tree
from test_power_cuts import assert_promise, crashes, replay, traced_writes

START = {"A.BIN": noise(9000), "DIR/B.BIN": noise(5000), "DIR/C.BIN": b"c"}
NEW = {"A.BIN": noise(7000, 1), "DIR/B.BIN": noise(6000, 1), "DIR/SUB/D.BIN": b"d"}
COMMANDS = {
    "put": ["--force", "in/A.BIN", "in/DIR", "/"],
    "mkdir": ["-p", "X/Y", "DIR/Z"],
    "rm": ["-r", "A.BIN", "DIR"],
}


def prepare(image):
    write_tree("in", NEW)
    volume = Volume.make(12).put(START)
    if image == "card.raw":
        volume.dump().save()
    shutil.copy(image, "pristine")


def listing(image):
    return run("ls", "-R", image).out


def failures(image, command, kind, step=1):
    """Fails one call after another, each time on a fresh image, and gives what the command said."""
    for number in range(1, 1000, step):
        shutil.copy("pristine", image)
        done = run(command, image, *COMMANDS[command], program=FAULTY, status=(0, 2),
                   env={"SSMFS_FAULT": f"{kind}:{number}"})
        if not done.returncode:
            assert number > 3
            return
        yield done.err


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("image,step", [("card.img", 1), ("card.raw", 4)])
def test_a_failed_write_is_undone(image, step, command):
    prepare(image)
    before = listing(image)
    for said in failures(image, command, "write", step):
        assert "no file or folder was changed" in said
        assert listing(image) == before
        assert checked_outside(image) == START


@pytest.mark.parametrize("command", ["put", "rm"])
@pytest.mark.parametrize("image,step", [("card.img", 1), ("card.raw", 3)])
def test_what_cannot_be_undone_is_listed(image, step, command):
    """After one failed sync, no later one is believed."""
    prepare(image)
    listed = set()
    for said in failures(image, command, "sync", step):
        found = extracted(image)
        changes = {(verb, path) for verb, path in re.findall(r": (added|removed|replaced) /(.*\.BIN)", said)}
        assert changes == ({("added", path) for path in found if path not in START}
                           | {("removed", path) for path in START if path not in found}
                           | {("replaced", path) for path in START if found.get(path, START[path]) != START[path]})
        listed |= changes
    assert listed


@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupted_command_is_undone(command):
    prepare("card.img")
    before = listing("card.img")
    said = tool("strace", "-o", "calls", "-e", "inject=pwrite64:signal=TERM:when=6", SSMFS, command, "card.img",
                *COMMANDS[command], status=-15, env={"ASAN_OPTIONS": "detect_leaks=0"}).err
    assert "interrupted" in said and "no file or folder was changed" in said
    assert listing("card.img") == before
    assert checked_outside("card.img") == START


def test_a_crash_on_the_way_back_loses_nothing():
    prepare("card.img")
    words = "put", "card.img", *COMMANDS["put"]
    run(*words, program=FAULTY, env={"SSMFS_TRACE": "trace"})
    last_write = sum(bool(data) for _, _, data, _ in traced_writes("card.img", [Path("trace").stat().st_size]))
    Path("trace").unlink()
    shutil.copy("pristine", "card.img")

    run(*words, program=FAULTY, status=2, env={"SSMFS_TRACE": "trace", "SSMFS_FAULT": f"write:{last_write}"})
    writes = traced_writes("card.img", [Path("trace").stat().st_size])
    cuts = [effects for effects, *_ in crashes(writes, 512, random.Random(1))]
    for effects in cuts[len(cuts) // 2:]:
        replay({"card.img": "pristine"}, effects)
        found = extracted("card.img")
        assert_promise(found, [START, START | NEW], set())
        run("mkdir", "card.img", "AFTER")
        assert checked_outside("card.img") == found


@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupt_during_the_last_sync_is_undone(command):
    prepare("card.img")
    before = listing("card.img")
    tool("strace", "-o", "calls", SSMFS, command, shutil.copy("pristine", "trial.img"), *COMMANDS[command],
         env={"ASAN_OPTIONS": "detect_leaks=0"})
    last = Path("calls").read_text().count("fdatasync(")

    said = tool("strace", "-o", "calls", "-e", f"inject=fdatasync:signal=TERM:when={last}", SSMFS, command, "card.img",
                *COMMANDS[command], status=-15, env={"ASAN_OPTIONS": "detect_leaks=0"}).err
    assert "no file or folder was changed" in said
    assert listing("card.img") == before
    assert checked_outside("card.img") == START


def test_a_command_is_undone_though_nobody_reads_its_messages():
    """Ctrl-C ends all of a pipeline such as `ssmfs rm ... 2>&1 | tee log`."""
    prepare("card.img")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(["strace", "-o", "calls", "-e", "inject=pwrite64:signal=TERM:when=6", SSMFS, "rm", "card.img",
                           *COMMANDS["rm"]], stderr=writer, env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
    os.close(writer)
    assert -done.returncode in (signal.SIGPIPE, signal.SIGTERM)
    assert checked_outside("card.img") == START


def put_with_unreadable_source(sources, read_number):
    return tool("strace", "-o", "calls", "-P", Path(sources[-1]).resolve(), "-e",
                f"inject=pread64:error=EIO:when={read_number}", SSMFS, "put", "card.img", "--force", *sources, "/",
                status=2, env={"ASAN_OPTIONS": "detect_leaks=0"}).err


def test_no_file_is_replaced_before_all_are_read():
    prepare("card.img")
    write_tree("in", {"Z.BIN": noise(300000)})
    assert "Z.BIN" in put_with_unreadable_source(["in/A.BIN", "in/Z.BIN"], 3)
    assert checked_outside("card.img") == START


def test_a_file_whose_room_was_needed_comes_back():
    old = {name: noise(1300000, name) for name in ("A.BIN", "B.BIN")}
    new = {name: noise(1300001, name) for name in old}
    Volume.make(12).put(old)
    write_tree("in", new)

    assert "no file or folder was changed" in put_with_unreadable_source(["in/A.BIN", "in/B.BIN"], 8)
    assert checked_outside("card.img") == old
    run("put", "card.img", "--force", "in/A.BIN", "in/B.BIN", "/")
    assert checked_outside("card.img") == new
