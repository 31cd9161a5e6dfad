"""Partition tables as other tools write them, and volumes that are not FAT."""

import os
import struct
from pathlib import Path

import pytest
from kit import Recovered, Volume, extracted, noise, run, run_json, tool

FILES = {"A.BIN": noise(70000)}


def filled(files, *options, kilobytes=4096):
    Path("part.img").unlink(missing_ok=True)
    tool("mkfs.fat", "-C", *options, "part.img", kilobytes)
    for name, data in files.items():
        tool("mcopy", "-i", "part.img", "-", f"::{name}", input=data, env={"MTOOLS_SKIP_CHECK": "1"})
    return Path("part.img").read_bytes()


def partitioned(script, volumes):
    with open("card.img", "wb") as card:
        card.truncate(16 << 20)
        for sector, data in volumes.items():
            os.pwrite(card.fileno(), data, 512 * sector)
    tool("sfdisk", "-q", "--wipe", "never", "card.img", input=script.encode())
    return "card.img"


def patch(offset, data):
    with open("card.img", "r+b") as card:
        os.pwrite(card.fileno(), data, offset)


def gpt():
    return partitioned("label: gpt\n2048,8192,U\n10240,8192,EBD0A0A2-B9E5-4433-87C0-68B6B72699C7", {2048: filled({}), 10240: filled(FILES)})


def test_gpt_shows_the_data_partition_and_mentions_the_other():
    assert "partition 1 (4 MB) is left out" in run("extract", gpt(), "out").err and extracted("card.img") == FILES
    assert extracted("card.img", "--partition", 1) == {}
    run("check", "card.img")
    run("mkdir", "card.img", "NEW")


@pytest.mark.parametrize("first,count", [(1, 1), (2, 1), (0, 34)])
def test_a_damaged_gpt_is_read_from_its_backup_and_repaired(first, count):
    pristine = Path(gpt()).read_bytes()
    patch(512 * first, bytes(512 * count))
    assert extracted("card.img") == FILES and "backup" in run("check", "card.img", status=1).out
    run("repair", "card.img", "out.img")
    assert Path("out.img").read_bytes()[512:] == pristine[512:] and "No errors" in tool("sfdisk", "--verify", "out.img").out


@pytest.mark.parametrize("size", [1024, 2048, 4096])
def test_an_mbr_that_counts_in_large_sectors(size):
    entry = struct.pack("<B3xB3xII", 0, 1, 63, (4 << 20) // size)
    Path("card.img").write_bytes(((bytes(446) + entry).ljust(510, b"\0") + b"\x55\xaa").ljust(63 * size, b"\0") + filled(FILES, "-S", size))
    assert extracted("card.img") == FILES
    run("check", "card.img")


@pytest.mark.parametrize("later", ["whole", "partition"])
def test_of_two_volumes_in_one_place_the_later_is_shown(later):
    files = {"whole": {"WHOLE.BIN": noise(900)}, "partition": {"PART.BIN": noise(800)}}
    volumes = {"whole": bytearray(filled(files["whole"], kilobytes=16384)), "partition": bytearray(filled(files["partition"]))}
    entry = volumes[later].index(next(iter(files[later])).split(".")[0].ljust(8).encode())
    volumes[later][entry + 25] += 2
    image = volumes["whole"]
    image[446:462], image[1 << 20:5 << 20] = struct.pack("<B3xB3xII", 0, 1, 2048, 8192), volumes["partition"]
    Path("card.img").write_bytes(image)
    assert extracted("card.img") == files[later] and "older" in run("ls", "card.img").err
    assert [extracted("card.img", "--partition", number) for number in (0, 1)] == list(files.values())
    both = files["whole"] | files["partition"]
    assert not Recovered("card.img", both).lacks(both)
    assert "--partition" in run("mkdir", "card.img", "NEW", status=2).err


@pytest.mark.parametrize("name,command", [("ext2", ["mkfs.ext2", "-q"]), ("ext4", ["mkfs.ext4", "-q"])])
def test_other_file_systems_are_named_and_not_called_damaged(name, command):
    Path("part.img").write_bytes(bytes(8 << 20))
    tool(*command, "part.img")
    assert name in run("info", "part.img", status=2).err
    partitioned("2048,16384,7", {2048: Path("part.img").read_bytes()})
    assert (run_json("info", "card.img")["other_system"], run_json("info", "card.img")["damaged"]) == (name, False)
    for words in (["check"], ["ls"], ["repair", "out.img"]):
        said = run(words[0], "card.img", *words[1:], status=2).err
        assert name in said and "damaged" not in said and "recover" not in said


@pytest.mark.parametrize("filling", [b"\0", b"\xff"])
def test_a_blank_image_is_called_blank(filling):
    Path("card.img").write_bytes(filling * 3000320)
    for words in (["info"], ["check"], ["recover", "out"]):
        said = run(words[0], "card.img", *words[1:], status=2).err
        assert "blank" in said and "recover" not in said


@pytest.mark.parametrize("name,codepage", [("ĐÊM", 1258), ("שלום", 1255)])
def test_names_with_combining_letters_are_whole(name, codepage):
    volume = Volume.make(12).put({"X": b"x"})
    volume.patch(volume.root, name.encode(f"cp{codepage}").ljust(8) + name.encode(f"cp{codepage}")[:3])
    assert list(extracted("card.img", "--codepage", codepage)) == [f"{name}.{name[:3]}"]
