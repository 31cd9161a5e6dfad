"""A volume stays in its partition: in writing, in reading, in inferring a layout and in repair."""

import errno
import json
import os
import struct
from pathlib import Path

import pytest
from kit import Recovered, extracted, mounted, noise, raises, run, tool

FILES = {"A.BIN": noise(70000), "D/B.BIN": noise(9000), "E/C.BIN": noise(5000)}
OTHERS = {"OTHER.BIN": noise(30000), "F/G.BIN": noise(700)}
START, SECTORS = 2048, 16384

# In each, the volume starts at START, and only the 4096 sectors from there are its own.
TABLES = {
    "next partition": "2048,4096,1\n6144,8192,83",
    "nothing behind": "2048,4096,1",
    "extended partition": "2048,4096,1\n6144,8192,5\n8192,4096,83",
    "next logical": "1024,14000,5\n2048,4096,1\n8192,4096,83",
    "gpt": "label: gpt\n2048,4096\n6144,8192",
}


def volume(files, sectors=8192, bits=12, cluster=4):
    Path("part.img").unlink(missing_ok=True)
    tool("mkfs.fat", "-C", "-a", "-h", START, "-F", bits, "-s", cluster, "part.img", sectors // 2)
    env = {"MTOOLS_SKIP_CHECK": "1"}
    for name, data in files.items():
        if "/" in name:
            tool("mmd", "-i", "part.img", f"::{Path(name).parent}", env=env)
        tool("mcopy", "-i", "part.img", "-", f"::{name}", input=data, env=env)
    return Path("part.img").read_bytes()


def patch(sector, data, offset=0):
    with open("card.img", "r+b") as file:
        os.pwrite(file.fileno(), data, 512 * sector + offset)


def card(script, volumes, sectors=SECTORS):
    """Everything else is noise, the boot code too, so that any stray write shows."""
    Path("card.img").write_bytes(b"\xfa" + noise(439) + bytes(72) + noise(512 * (sectors - 1)))
    for sector, data in volumes.items():
        patch(sector, data)
    tool("sfdisk", "-q", "--wipe", "never", "--wipe-partitions", "never", "card.img", input=script.encode())


def outside(image="card.img", start=START, end=START + 4096):
    data = Path(image).read_bytes()
    return data[:512 * start] + data[512 * end:]


def set_entry(number, kind, start, sectors):
    patch(0, struct.pack("<4xB3xII", kind, start, sectors), 446 + 16 * (number - 1))


def entries(image):
    listed = json.loads(tool("sfdisk", "--json", image).out)["partitiontable"]["partitions"]
    return [(entry["start"], entry["size"]) for entry in listed]


@pytest.mark.parametrize("table", TABLES)
def test_no_command_writes_beyond_the_partition(table):
    card(TABLES[table], {START: volume(FILES)})
    before = outside()
    Path("BIG.BIN").write_bytes(noise(3000000))
    Path("FITS.BIN").write_bytes(noise(1900000))
    assert "full" in run("put", "card.img", "BIG.BIN", "/", status=2).err
    run("put", "card.img", "FITS.BIN", "/")
    run("mkdir", "card.img", "NEW")
    run("rm", "card.img", "A.BIN")
    assert outside() == before and extracted("card.img", status=(0, 1))["FITS.BIN"] == noise(1900000)
    status = 0 if table == "nothing behind" else 1
    assert "has 4096 sectors, but its volume claims 8192" in run("check", "card.img", status=status).out


def test_the_mount_is_full_where_the_partition_ends():
    card(TABLES["next partition"], {START: volume({})})
    before = outside()
    with mounted("card.img", "rw") as folder:
        assert os.statvfs(folder).f_bavail * os.statvfs(folder).f_frsize < 4096 * 512
        with raises(errno.ENOSPC):
            (folder / "BIG.BIN").write_bytes(noise(3000000))
    assert outside() == before


@pytest.mark.parametrize("claimant", ["overlapping entry", "backup of the gpt"])
def test_a_partition_that_overlaps_something_is_not_written_there(claimant):
    if claimant == "overlapping entry":
        card(TABLES["next partition"], {START: volume({})})
        set_entry(1, 1, START, 8192)
    else:
        card("label: gpt\n2048,4096", {START: volume({}, 4128)}, START + 4096 + 33)
    before = outside()
    Path("BIG.BIN").write_bytes(noise(4100 * 512))
    run("put", "card.img", "BIG.BIN", "/", status=2)
    run("mkdir", "card.img", "NEW")
    assert outside() == before and "reaches beyond" in run("check", "card.img", status=1).out


def test_a_volume_within_another_partition_is_only_read():
    card("1024,1024,83\n2048,8192,1", {START: volume(FILES)})
    set_entry(1, 0x83, 1024, 12000)
    before = Path("card.img").read_bytes()
    assert "within partition 1" in run("mkdir", "card.img", "NEW", status=2).err
    assert "within partition 1" in run("repair", "card.img", "out.img", status=1).out
    assert Path("card.img").read_bytes() == Path("out.img").read_bytes() == before and extracted("card.img") == FILES


def test_stray_bytes_in_an_empty_entry_claim_nothing():
    card(TABLES["nothing behind"], {START: volume(FILES, 4096)})
    set_entry(4, 0, 3, 1 << 24)
    run("mkdir", "card.img", "NEW")
    run("check", "card.img")


def test_a_stale_boot_sector_does_not_write_over_a_later_file_system():
    Path("ext.img").write_bytes(bytes(4 << 20))
    tool("mkfs.ext2", "-q", "ext.img")
    Path("card.img").write_bytes(volume({}, SECTORS, cluster=8))
    patch(START, Path("ext.img").read_bytes())
    set_entry(1, 0x83, START, 8192)
    assert "--partition" in run("mkdir", "card.img", "NEW", status=2).err


LONG = FILES | {"LONG.BIN": noise(2500000)}


def test_a_file_in_the_next_partition_is_in_doubt_and_that_partition_is_recovered():
    card("2048,4096,1\n6144,4096,1", {START: volume(LONG), 6144: volume(OTHERS, 4096)})
    recovered = Recovered("card.img", LONG | OTHERS)
    assert recovered.files["live/LONG.BIN"]["state"] != "intact" and recovered.lacks(LONG | OTHERS) == ["LONG.BIN"]
    assert recovered.files["live/A.BIN"]["state"] == "intact"
    assert "/LONG.BIN reaches into partition 2" in run("check", "card.img", status=1).out
    run("cat", "card.img", "LONG.BIN", status=1)
    assert "partition 2" in run("rm", "card.img", "LONG.BIN", status=2).err
    assert "still claims more" in run("repair", "card.img", "out.img", status=1).out
    assert outside("out.img") == outside()


def test_a_later_volume_that_overruns_its_partition_is_in_doubt_too():
    files = {"A.BIN": noise(70000), "BIG.BIN": noise(2500000)}
    card("64,1984,1\n2048,4096,1\n6144,8192,83", {64: volume(OTHERS, 1984), START: volume(files)})
    patch(6144, noise(65536))
    found = Recovered("card.img", files | OTHERS).files
    assert [found[f"live/partition-2/{name}"]["state"] for name in files] == ["intact", "unverified"]


@pytest.mark.parametrize("boot_sector", ["kept", "lost"])
def test_an_understated_volume_with_nothing_behind_it_is_whole(boot_sector):
    card(TABLES["nothing behind"], {START: volume(LONG)}, START + 8192)
    if boot_sector == "kept":
        assert "beyond the volume's partition" in run("rm", "card.img", "LONG.BIN", status=2).err
    else:
        patch(START, bytes(512))
    assert Recovered("card.img", LONG).files["live/LONG.BIN"]["state"] == "intact"
    run("repair", "card.img", "out.img")
    assert extracted("out.img") == LONG and entries("out.img")[0][1] > 8100
    assert "claims" not in run("check", "out.img").out


@pytest.mark.parametrize("table", [name for name in TABLES if name != "nothing behind"])
def test_repair_shortens_a_volume_whose_end_is_unused(table):
    card(TABLES[table], {START: volume(FILES)})
    assert "shortened" in run("repair", "card.img", "out.img").out
    assert outside("out.img") == outside() and extracted("out.img") == FILES
    run("check", "out.img")
    Path("part.img").write_bytes(Path("out.img").read_bytes()[512 * START:][:512 * 4096])
    tool("fsck.fat", "-n", "part.img")


def test_repair_does_not_shorten_fat16_into_fat12():
    card(TABLES["next partition"], {START: volume(FILES, bits=16, cluster=1)})
    assert "still claims more" in run("repair", "card.img", "out.img", status=1).out
    assert Path("out.img").read_bytes() == Path("card.img").read_bytes()


@pytest.mark.parametrize("table", TABLES)
def test_a_rebuilt_boot_sector_keeps_to_its_partition(table):
    card(TABLES[table], {START: bytes(512) + volume(FILES, 4096)[512:]})
    run("repair", "card.img", "out.img")
    assert outside("out.img") == outside() and extracted("out.img") == FILES
    assert "claims" not in run("check", "out.img").out


def test_a_lost_layout_is_looked_for_in_the_chosen_partition():
    card("2048,4096,1\n6144,4096,1", {START: volume(FILES, 4096), 6144: bytes(512) + volume(OTHERS, 4096)[512:]})
    run("repair", "card.img", "out.img", "--partition", 2)
    assert outside("out.img", 6144, 10240) == outside("card.img", 6144, 10240)
    assert [extracted("out.img", "--partition", number) for number in (1, 2)] == [FILES, OTHERS]


@pytest.mark.parametrize("offset,data", [(446, bytes(16)), (454, b"\x10\x08"), (446, b"\x33" * 16), (450, b"\5")],
                         ids=["erased", "moved", "nonsense", "extended"])
def test_repair_changes_only_the_volumes_own_entry(offset, data):
    card(TABLES["next partition"], {START: volume(FILES, 4096)})
    patch(0, data, offset)
    run("repair", "card.img", "out.img")
    before, after = Path("card.img").read_bytes(), Path("out.img").read_bytes()
    assert after[:446] + after[462:] == before[:446] + before[462:]
    assert entries("out.img") == [(2048, 4096), (6144, 8192)] and extracted("out.img") == FILES


def test_repair_leaves_the_unread_end_of_the_partition_before():
    card("1024,1024,83\n2048,4096,1", {START: bytes(512) + volume(FILES, 4096)[512:]})
    ranges = [(0, 2040, "+"), (2040, 9, "-"), (2049, SECTORS - 2049, "+")]
    Path("card.img.map").write_text("0 +\n" + "".join(f"{512 * at} {512 * n} {mark}\n" for at, n, mark in ranges))
    run("repair", "card.img", "out.img", status=1)
    assert f"{512 * 2040:X}" in Path("out.img.map").read_text().upper() and extracted("out.img") == FILES


@pytest.mark.parametrize("script", ["label: gpt\n8192,4096", "1024,8192,83\n10240,4096,83"], ids=["unlisted", "nested"])
def test_repair_refuses_a_volume_that_the_table_cannot_lead_to(script):
    card(script, {START: volume(FILES, 4096)})
    assert "recover" in run("repair", "card.img", "out.img", status=2).err and not Path("out.img").exists()
    assert not Recovered("card.img", FILES).lacks(FILES)
