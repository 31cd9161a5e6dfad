"""The files that wait under -o commit=SECONDS reach the image however the mount is ended."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from kit import SSMFS, Volume, checked_outside, require_fuse, run, tool, write_tree
from test_late_commits import NEVER, wait_until

NEW = {"NEW/A.BIN": b"new"}


@contextlib.contextmanager
def mount_with_waiting_files(at_each_barrier):
    """strace does AT_EACH_BARRIER to the server, whose first barrier is that of its last commit."""
    require_fuse()
    Volume.make(12)
    card = Path(write_tree("card", {}))
    server = subprocess.Popen(["strace", "-f", "-o", "calls", "-e", "trace=fdatasync",
                               "-e", f"inject=fdatasync:{at_each_barrier}",
                               SSMFS, "mount", "-f", "card.img", card, "-o", NEVER],
                              env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
    try:
        wait_until(card.is_mount)
        yield write_tree(card, NEW)
    finally:
        subprocess.run(["fusermount3", "-uzq", card])
        server.wait(30)
    assert server.returncode == 0


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_signal_does_not_stop_the_last_commit(name):
    with mount_with_waiting_files(f"signal={name}") as card:
        tool("fusermount3", "-u", card)
    assert name in Path("calls").read_text()
    assert checked_outside("card.img") == NEW


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can end a mount that it may not enter")
def test_root_waits_for_a_mount_that_it_may_not_enter():
    """FUSE admits only the user and the group that made the mount, so another group does as sudo would."""
    with mount_with_waiting_files("delay_enter=100000") as card:
        assert "could not ask" in run("unmount", card, group=65534, extra_groups=[]).err
        assert checked_outside(shutil.copy("card.img", "now.img")) == NEW
