"""Any layout, on a card in a reader."""

import os
from pathlib import Path

import pytest
from kit import FAULTY, noise, run, tool, write_tree
from layouts import Layout, suggested, words_of
from test_hosts import loop_device, needs_root

FILES = {"IMG_0001.JPG": noise(70000), "EFI/BOOT/bootx64.efi": noise(5000)}
SECTORS = 6001

pytestmark = needs_root


def create(device, words, **options):
    return run("create", device, "--force", "--from", write_tree("files", FILES), *words.split(), **options)


@pytest.mark.parametrize("words, end", [("--fat 16", SECTORS), ("--table gpt", SECTORS - 33),
                                        ("--size 1m --table gpt", 2048 - 33), ("--size 2m --table none", 4096)])
def test_the_size_is_that_of_the_device_unless_it_is_given(words, end):
    with loop_device(SECTORS) as device:
        create(device, words)
        run("verify", device, "--from", "files", *words.split())
    layout = Layout("medium")
    assert layout.start + layout.total == end
    layout.assert_sound(FILES)


def test_a_refusal_keeps_to_the_size_of_the_device():
    with loop_device(SECTORS) as device:
        assert "--bmap" in create(device, "--size 1m --bmap", status=2).err
        advice = [suggested(create(device, words, status=2).err) for words in ("--size 8m", "--fat 32")]
        assert Path("medium").read_bytes() == noise(512 * SECTORS)
        for options in advice:
            create(device, " ".join(words_of(options)))


@pytest.mark.parametrize("table", ["mbr", "none"])
def test_an_old_gpt_is_erased(table):
    with loop_device(SECTORS) as device:
        create(device, "--table gpt")
        create(device, f"--table {table}")
    assert b"EFI PART" not in Path("medium").read_bytes()


@pytest.mark.parametrize("fault", ["write", "sync"])
def test_a_stopped_create_leaves_no_gpt_over_a_changed_volume(fault):
    with loop_device(SECTORS) as device:
        create(device, "--table gpt --fat 16")
        old, stops = Path(device).read_bytes(), 0
        while create(device, "--table gpt", program=FAULTY, env={"SSMFS_FAULT": f"{fault}:{stops + 1}"},
                     status=(0, 2)).returncode:
            stops += 1
            if Path(device).read_bytes()[1024:-512] != old[1024:-512]:
                run("ls", device, status=2)
            with open(device, "r+b", buffering=0) as card:
                card.write(old)
                os.fsync(card.fileno())
    assert stops >= 6


def test_bmaptool_flashes_a_device():
    create("card.img", f"--size {SECTORS}s --table gpt --bmap")
    with loop_device(SECTORS) as device:
        tool("bmaptool", "copy", "card.img", device)
    Layout("medium").assert_sound(FILES)
    assert Path("medium").read_bytes()[1 << 20:2 << 20] == noise(512 * SECTORS)[1 << 20:2 << 20]
