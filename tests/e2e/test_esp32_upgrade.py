"""ESP-IDF upgrades the two states of a version 1 partition in turn, and never its configuration."""

from pathlib import Path

import pytest
from kit import Volume, extracted, run, tool
from test_mappings import FILES, levelled

FIRST_STATE, SECOND_STATE, CONFIGURATION = (4096 * page for page in (251, 253, 255))


@pytest.mark.parametrize("has_configuration", [True, False])
@pytest.mark.parametrize("upgraded_end,records", [(CONFIGURATION, 40), (SECOND_STATE, 40), (SECOND_STATE, 7)])
def test_an_upgrade_that_was_finished_or_cut_off(upgraded_end, records, has_configuration):
    tool("mkfs.fat", "-C", "-S", 4096, "part.img", 1000)
    volume = Volume("part.img").put(FILES).path.read_bytes()
    dump = levelled(volume, 1, 3, 40)
    dump[FIRST_STATE:upgraded_end] = levelled(volume, 2, 3, records)[FIRST_STATE:upgraded_end]
    if not has_configuration:
        dump[CONFIGURATION:] = b"\xff" * 4096
    Path("dump.bin").write_bytes(dump)

    assert extracted("dump.bin") == FILES
    assert "wear levelling 2" in run("info", "dump.bin").out
    run("check", "dump.bin")
