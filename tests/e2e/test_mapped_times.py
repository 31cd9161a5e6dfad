"""A file's time after stores to a shared mapping, whose pages reach the mount later."""

import contextlib
import mmap
import os

import pytest
from kit import Volume, checked_outside, mounted, run_json

OLD, OLD_TEXT = (1000000000, 1000000000), "2001-09-09T01:46:40Z"


@pytest.mark.parametrize("steps,keeps_time", [
    ("store utime", True),
    ("store utime msync", True),
    ("store msync store utime", True),
    ("store utime chmod", True),
    ("store close utime", True),
    ("store", False),
    ("utime store", False),
    ("store utime msync store", False),
    ("store utime close store", False),
    ("store utime write", False),
])
def test_the_time_is_that_of_what_came_last(steps, keeps_time):
    Volume.make(12).put({"A.BIN": bytes(20000)})
    with mounted("card.img", "rw") as card, contextlib.ExitStack() as stack:
        path = card / "A.BIN"
        os.utime(path, OLD)
        file = stack.enter_context(open(path, "r+b", buffering=0))
        view = stack.enter_context(mmap.mmap(file.fileno(), 0))
        actions = {"store": lambda: view.write(b"x" * 5000), "utime": lambda: os.utime(path, OLD), "msync": view.flush,
                   "chmod": lambda: os.chmod(path, 0o444), "close": file.close,
                   "write": lambda: os.pwrite(file.fileno(), b"x", 0)}
        for step in steps.split():
            actions[step]()

    entry, = run_json("ls", "card.img")["entries"]
    assert (entry["modified"] == OLD_TEXT) == keeps_time
    assert checked_outside("card.img")["A.BIN"].count(b"x") == 5000 * steps.count("store")
