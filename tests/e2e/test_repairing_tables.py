"""What repair does with a damaged partition table, and what it says of the other partitions."""

import os
import struct
from pathlib import Path

import pytest
from kit import extracted, run, tool
from test_partition_bounds import FILES, OTHERS, SECTORS, START, TABLES, card, patch, set_entry, volume

BOTH = [(2048, 4096), (6144, 8192)]


def listed(image):
    """Read here, since sfdisk refuses some of these tables."""
    entries = struct.iter_unpack("<8xII", Path(image).read_bytes()[446:510])
    return sorted(entry for entry in entries if entry[1])


@pytest.mark.parametrize("also", ["no signature", "cut short"])
def test_a_wrong_status_costs_no_other_entry(also):
    card(TABLES["next partition"], {START: volume(FILES, 4096)})
    patch(0, b"\1", 446)
    if also == "no signature":
        patch(0, bytes(2), 510)
    else:
        os.truncate("card.img", 512 * 9000)
    run("repair", "card.img", "out.img")
    assert listed("out.img") == BOTH and extracted("out.img") == FILES


def test_the_fats_of_a_stale_boot_sector_are_not_rebuilt_over_a_partition():
    Path("ext.img").write_bytes(bytes(4 << 20))
    tool("mkfs.ext2", "-q", "ext.img")
    Path("card.img").write_bytes(volume(FILES, SECTORS, bits=16, cluster=1))
    patch(63, Path("ext.img").read_bytes())
    set_entry(1, 0x83, 63, 8192)
    assert "not its alone" in run("repair", "card.img", "out.img", status=2).err and not Path("out.img").exists()
    run("repair", "card.img", "out.img", "--partition", 0, status=(0, 1))


def test_a_damaged_mbr_keeps_a_sole_entry_that_is_anothers():
    card(TABLES["next partition"], {START: volume(FILES, 4096)})
    patch(0, bytes(16), 446)
    Path("card.img.map").write_text(f"0 +\n0 512 -\n512 {512 * (SECTORS - 1)} +\n")
    assert "from a damaged sector" in run("repair", "card.img", "out.img", status=1).out
    assert listed("out.img") == BOTH


def test_a_lost_signature_is_restored():
    card(TABLES["next partition"], {START: volume(FILES, 4096)})
    sound = Path("card.img").read_bytes()
    patch(0, bytes(2), 510)
    run("repair", "card.img", "out.img")
    assert Path("out.img").read_bytes() == sound


@pytest.mark.parametrize("lost", ["mbr", "mbr and boot sector", "both gpts"])
def test_a_copy_whose_new_table_lacks_a_second_volume_is_not_sound(lost):
    label = "label: gpt\n" if lost == "both gpts" else ""
    card(label + "2048,4096\n6144,4096", {START: volume(FILES, 4096), 6144: volume(OTHERS, 4096)})
    for sector in {"mbr": [0], "mbr and boot sector": [0, START], "both gpts": [1, SECTORS - 1]}[lost]:
        patch(sector, bytes(512))
    assert "another volume starts at sector 6144" in run("repair", "card.img", "out.img", status=1).out
    assert Path("out.img").read_bytes()[512 * 6144:] == Path("card.img").read_bytes()[512 * 6144:]


def test_repair_says_which_partition_it_examined():
    card("2048,4096,1\n6144,4096,1", {START: bytes(512) + volume(FILES, 4096)[512:], 6144: volume(OTHERS, 4096)})
    assert "only partition 2 was examined" in run("repair", "card.img", "out.img").err
