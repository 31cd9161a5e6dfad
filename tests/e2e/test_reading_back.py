"""repair, convert and merge read their output back, and keep none that differs from what they meant."""

import os
from pathlib import Path

import pytest
from kit import FAULTY, Volume, noise, run

COMMANDS = [
    "repair card.img out",
    "repair card.raw out",
    "convert card.raw out --to logical",
    "convert card.raw out --to smc",
    "convert card.raw out --to split",
    "convert card.img out --to raw",
    "merge out card.img card.img",
    "merge out card.raw card.raw",
]


@pytest.fixture(autouse=True)
def cards():
    """Each has a sector in doubt, so that a plain output has a mapfile."""
    volume = Volume.make(12).put({"A.BIN": noise(300000), "D/B.BIN": noise(5000)})
    dump, sector = volume.dump(), volume.sectors("A.BIN")[7]
    dump.flip(sector, 100, 900)
    dump.save("card.raw")
    rest = Path("card.img").stat().st_size - 512 * sector - 512
    Path("card.img.map").write_text(f"0 +\n0 {512 * sector} +\n{512 * sector} 512 -\n{512 * sector + 512} {rest} +\n")


def take_output():
    made = {name: Path(name).read_bytes() for name in os.listdir() if name.startswith("out")}
    for name in made:
        os.unlink(name)
    return made


def numbers_of_writes(command):
    """The first few, one in the middle, and the last two, which write the mapfile if there is one."""
    run(*command.split(), program=FAULTY, env={"SSMFS_TRACE": "trace"}, status=(0, 1))
    trace, at, count = Path("trace").read_bytes(), 0, 0
    while at < len(trace):
        size = int.from_bytes(trace[at + 16:at + 24], "little")
        at, count = at + 24 + size, count + (size > 0)
    return sorted({1, 2, count // 2, count - 1, count} - {0})


@pytest.mark.parametrize("command", COMMANDS)
def test_a_lost_write_leaves_no_output(command):
    numbers = numbers_of_writes(command)
    right, refusals = take_output(), 0
    for number in numbers:
        done = run(*command.split(), program=FAULTY, env={"SSMFS_FAULT": f"lost:{number}"}, status=(0, 1, 2))
        refused = done.returncode == 2 and "does not read back" in done.err
        refusals += refused
        # To lose a write of zeros to a new file changes nothing.
        assert take_output() == ({} if refused else right)
    assert refusals >= 2


@pytest.mark.parametrize("command", COMMANDS)
def test_a_wrong_write_leaves_no_output(command):
    done = run(*command.split(), program=FAULTY, env={"SSMFS_FAULT": "wrong:1"}, status=2)
    assert "does not read back" in done.err and not take_output()


def test_a_failed_check_keeps_the_file_that_was_to_be_replaced():
    Path("out").write_bytes(b"older")
    run("repair", "card.img", "out", "--force", program=FAULTY, env={"SSMFS_FAULT": "lost:1"}, status=2)
    assert take_output() == {"out": b"older"}
