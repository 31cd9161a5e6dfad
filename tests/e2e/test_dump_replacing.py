"""`ssmfs dump` and the files that are in its way."""

import os
import signal
from pathlib import Path

import pytest
import readers
from kit import thorough
from readers import ALWAYS, at
from test_dump import BLOCK, ERASED_PAGE, PAGE, assert_exact, assert_partial, chip, host_with


def test_force_keeps_the_old_file_until_the_card_has_been_read():
    Path("out.raw").write_bytes(b"precious")
    Path("out.raw.card").write_bytes(b"")
    host = host_with(at(PAGE, readers.unplug))
    assert "out.raw.part keeps what was read" in host.dump("out.raw", "--force", status=2).err
    assert Path("out.raw").read_bytes() == b"precious" and os.path.exists("out.raw.card")

    assert "Resuming" in host.dump("out.raw", "--force").out
    assert_exact()
    assert sorted(os.listdir()) == ["host", "out.raw"]


@thorough
def test_the_part_is_resumed_after_the_old_file_was_removed():
    Path("out.raw").write_bytes(b"old")
    host = host_with(at(PAGE, readers.unplug))
    host.dump("out.raw", "--force", status=2)
    os.unlink("out.raw")
    assert "Resuming out.raw.part" in host.dump("out.raw").out
    assert_exact()
    assert sorted(os.listdir()) == ["host", "out.raw"]


@thorough
@pytest.mark.parametrize("kind", ["write", "sync"])
def test_a_failing_host_leaves_the_old_file_or_the_whole_dump(kind, monkeypatch):
    number = 1
    while True:
        Path("out.raw").write_bytes(b"precious")
        host = host_with()
        with monkeypatch.context() as patch:
            patch.setenv("SSMFS_FAULT", f"{kind}:{number}")
            done = host.dump("out.raw", "--force", status=(0, 2))
        if done.returncode:
            assert Path("out.raw").read_bytes() == b"precious"
            host.dump("out.raw", "--force")
        assert_exact()
        assert sorted(os.listdir()) == ["host", "out.raw"]
        if "fault injected" not in done.err:
            break
        number += 1 + number // 4


@thorough
def test_a_replacement_with_unread_pages_can_be_finished():
    Path("out.raw").write_bytes(b"old")
    host = host_with(at(PAGE, readers.stall, times=ALWAYS))
    assert "out.raw.map lists" in host.dump("out.raw", "--force", status=1).out
    assert assert_partial() == [PAGE]

    host.reader.faults = []
    assert "lacks 1 page." in host.dump("out.raw", "--force").out
    assert_exact()
    assert sorted(os.listdir()) == ["host", "out.raw"]


def test_force_does_not_reach_a_file_that_the_user_did_not_name():
    for name in "out.raw", "out.raw.part":
        Path(name).write_bytes(b"precious")
    assert "out.raw.part is in the way" in host_with().dump("out.raw", "--force", status=2).err
    assert Path("out.raw").read_bytes() == Path("out.raw.part").read_bytes() == b"precious"


def test_the_mapfile_of_a_killed_run_does_not_make_another_dump_ours():
    host = host_with()
    host.reader.faults = [at(BLOCK + 1, host.signal(signal.SIGKILL))]
    host.dump("out.raw", status=-signal.SIGKILL)

    Path("out.raw").write_bytes(chip(seed=1))
    assert "cannot resume" in host.dump("out.raw", status=2).err
    assert Path("out.raw").read_bytes() == chip(seed=1)


def test_one_read_with_data_against_one_without_is_in_doubt():
    host = host_with(at(ERASED_PAGE, readers.from_page(BLOCK)))
    assert "16 pages left in doubt" in host.dump("out.raw", "--reads", 2, status=1).out
