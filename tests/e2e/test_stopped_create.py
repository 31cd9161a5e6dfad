"""A `create` on a device that stops at any write leaves nothing that misleads."""

import os
import struct
from pathlib import Path

import pytest
from kit import FAULTY, Recovered, Volume, checked_outside, noise, run, tool, write_tree
from test_hosts import loop_device, needs_root

SECTORS = 8000
OLD = {"A.BIN": noise(700000, 1), "SUB/B.BIN": noise(9000, 1)}
NEW = {"A.BIN": noise(700000, 2), "SUB/B.BIN": noise(9000, 2), "SUB/C.BIN": noise(600000)}


def formatted_by_a_pc():
    """Its FATs lie where the new volume's files go."""
    entry = struct.pack("<B3xB3xII", 0x80, 1, 2048, SECTORS - 2048)
    Path("old.img").write_bytes(((bytes(446) + entry).ljust(510, b"\0") + b"\x55\xaa").ljust(512 * SECTORS, b"\0"))
    tool("mkfs.fat", "--offset", 2048, "old.img", (SECTORS - 2048) // 2)
    return Volume("old.img").put(OLD).path.read_bytes()


def formatted_alike():
    run("create", "old.img", "--card", "sm-4m", "--to", "logical", "--from", write_tree("old", OLD))
    return Path("old.img").read_bytes()


@needs_root
@pytest.mark.parametrize("old_card", [formatted_by_a_pc, formatted_alike])
@pytest.mark.parametrize("fault", ["write", "sync"])
def test_a_stopped_create_leaves_no_volume_and_no_wrong_file(old_card, fault):
    old, stops = old_card(), 0
    words = "--card", "sm-4m", "--from", write_tree("new", NEW), "--force"
    with loop_device(SECTORS) as device:
        while True:
            with open(device, "r+b", buffering=0) as card:
                card.write(old)
                os.fsync(card.fileno())
            done = run("create", device, *words, program=FAULTY, env={"SSMFS_FAULT": f"{fault}:{stops + 1}"},
                       status=(0, 2))
            left = Path(device).read_bytes()
            if not done.returncode:
                break

            stops += 1
            assert "not usable" in done.err
            if left == old:
                continue
            Path("left.img").write_bytes(left)
            assert left[:512] == bytes(512)
            run("ls", "left.img", status=2)
            tool("fsck.fat", "-n", "left.img", status=(1, 2))
            if run("recover", "left.img", "out", "--force", status=(0, 1, 2)).returncode != 2:
                Recovered("left.img", [*OLD.items(), *NEW.items()])
    assert stops >= 6 and checked_outside("medium") == NEW
