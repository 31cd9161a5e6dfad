"""Layouts at their corners: zones, partitions as devices, likely slips, and old bytes on the card."""

import os
from pathlib import Path

import pytest
from kit import extracted, noise, run, tool, write_tree
from layouts import MB, Layout, flashed, suggested
from test_hosts import loop_device, needs_root

FILES = {"A.BIN": noise(70000), "SUB/B.BIN": noise(700), "Z.BIN": noise(9000)}


def create(words, files=FILES, image="card.img", **options):
    return run("create", image, "--force", "--from", write_tree("files", files), *words.split(), **options)


@pytest.mark.parametrize("words, hidden", [
    ("", [(100, 200)]), ("--fat 16 --label NAME --align 16k", [(150, 160), (300, 9000)]), ("--table gpt", [(120, 120)]),
    ("--card sm-1m --to logical", [(100, 200)])])
def test_fit_goes_round_hidden_zones(words, hidden):
    words += "".join(f" --zone hidden:{first}-{last}" for first, last in hidden)
    create(f"--size fit {words}")
    Layout("card.img").assert_sound(FILES)
    assert extracted("card.img") == FILES
    image = Path("card.img").read_bytes()
    assert all(len(set(image[512 * first:512 * (last + 1)])) == 1 for first, last in hidden)
    create(f"--size {len(image) - 512} {words}", status=2)


def test_fit_on_a_chip_goes_round_them_too():
    create("--size fit --card sm-1m --zone hidden:100-200", image="card.raw")
    assert extracted("card.raw") == FILES
    assert "last sector, 1999" in create("--size fit --card sm-1m --zone hidden:100-2000", status=2).err


def test_fit_reaches_to_the_end_of_a_zone():
    create("--size fit --zone read-only:100-2000")
    assert os.path.getsize("card.img") == 2001 * 512


def test_fit_refuses_to_hide_the_tables():
    assert "hidden zones" in create("--size fit --zone hidden:0-100", status=2).err


@pytest.mark.parametrize("words", ["card.img --bmap card.bmap", "--bmap card.bmap card.img", "--bmap card.img.bmap"])
def test_a_name_after_bmap_is_explained(words):
    assert "--bmap takes no file name" in run("create", "--size", "1m", *words.split(), status=2).err
    assert not os.listdir()


def test_a_second_image_is_refused():
    assert "usage: ssmfs create OUT" in run("create", "a.img", "b.img", "--size", "1m", status=2).err
    assert not os.listdir()


def test_a_type_that_names_a_fat_type_gets_it():
    create("--size fit --type fat16")
    assert Layout("card.img").bits == 16
    assert suggested(create("--size 16m --type fat32", status=2).err) == {"size": "34m", "fat": "32", "type": "fat32"}
    for words in "--type 0c", "--type fat32 --fat 16":
        create(f"--size 16m {words}")
        assert (Layout("card.img").bits, Layout("card.img").partition["type"]) == (16, "c")


def test_a_full_root_is_named_as_the_cause():
    refusal = create("--card sm-4m --fat 12", {f"F{number}.TXT": b"" for number in range(257)}, status=2).err
    assert "the root folder needs 257 entries, and holds 256" in refusal


def test_an_image_that_outgrows_its_chip_is_sparse():
    create("--card sm-4m --to logical --size 64m")
    assert os.stat("card.img").st_blocks * 512 < MB
    Layout("card.img").assert_sound(FILES)


@pytest.mark.parametrize("size, end", [("8m", "05 04 01"), ("9g", "ff ff ff")])
def test_the_protective_mbr_ends_as_uefi_says(size, end):
    create(f"--size {size} --table gpt")
    assert Layout("card.img").read(0)[446:454].hex(" ") == f"00 00 02 00 ee {end}"


@pytest.mark.parametrize("table", ["none", "mbr"])
def test_flashing_leaves_no_old_signature_in_the_first_megabyte(table):
    create(f"--size 1440k --table {table} --bmap", {"A.TXT": b"a"})
    assert flashed("card.img").path.read_bytes()[:MB] == Path("card.img").read_bytes()[:MB]


def test_verify_finds_a_name_whose_last_dot_was_dropped():
    create("--size fit", {"Made in U.S.A./note.": b"text"})
    run("verify", "card.img", "--from", "files")
    Path("files/Made in U.S.A./note").write_bytes(b"text")
    assert "note.: missing" in run("verify", "card.img", "--from", "files", status=1).out


@needs_root
def test_a_partition_gets_a_volume_and_no_further_table():
    start, sectors = 2048, 4096
    with loop_device(8192, "--partscan") as device:
        tool("addpart", device, 1, start, sectors)
        partition = f"{device}p1"
        if not os.path.exists(partition):
            pytest.skip("partitions get no device files")
        for words in "--table mbr", "--type esp":
            assert "this is a partition" in create(words, image=partition, status=2).err
        create("--fat 12", image=partition)

    medium, old = Path("medium").read_bytes(), noise(512 * 8192)
    assert medium[:MB] == old[:MB] and medium[3 * MB:] == old[3 * MB:]
    Path("volume.img").write_bytes(medium[MB:3 * MB])
    volume = Layout("volume.img")
    assert (volume.table, volume.hidden, volume.total) == ("none", start, sectors)
    volume.fsck()
    assert extracted("volume.img") == FILES
