"""A plain card without its boot sector is not taken for a dump, and a damaged dump still is one."""

import random
from pathlib import Path

import pytest
from kit import Recovered, Volume, noise, run, run_json, write_tree
from nand import Dump
from test_mappings import FILES, levelled, linear_flash


def strokes(seed):
    """Dark greys on white, whose bytes can pass for a spare's status and address."""
    rng = random.Random(seed)
    return b"".join(bytes([rng.choice([0x11, 0x12, 0x14, 0x17])]) * rng.randint(2, 9) + b"\xff" * rng.randint(2, 12)
                    for _ in range(150000))


def stripes():
    """At the stride of a raw dump, every page has the same address."""
    return b"\xff\xff\xff\xff\xff\xff\x11\x11\xff\xff\xff\x11\x11\xff\xff\xff" * 60000


def small_dump():
    run("create", "small.raw", "--card", "sm-4m", "--from", write_tree("in", {"A.BIN": noise(200000)}))
    return Path("small.raw").read_bytes()


def without_boot_sectors(files):
    volume = Volume.make(16).put(files)
    volume.patch(0, bytes(512 * volume.fat))
    return volume


def is_read_as_plain(files):
    recovered = Recovered("card.img", files)
    return recovered.report["input"]["container"] == "logical" and not recovered.lacks(files)


@pytest.mark.parametrize("picture", [lambda: strokes(1), lambda: strokes(2), stripes])
def test_chance_patterns_do_not_make_a_nand_dump(picture):
    Path("card.img").write_bytes(bytes(512) + picture())
    assert "no NAND dump" in run("ls", "card.img", status=2).err

    files = {"DIR/PAGE.BIN": picture()}
    without_boot_sectors(files)
    assert is_read_as_plain(files)


@pytest.mark.parametrize("dump", [small_dump, linear_flash, lambda: levelled(noise(1000000), 2, 1, 9)])
def test_a_dump_that_is_a_file_stays_a_file(dump):
    for shift in range(0, 4096, 2048):
        files = {"DIR/PAD.BIN": noise(1 + shift), "DIR/DUMP.BIN": bytes(dump())}
        without_boot_sectors(files)
        assert is_read_as_plain(files)
        Path("small.raw").unlink(missing_ok=True)


def test_one_ftl_header_is_no_partition():
    Path("card.img").write_bytes(noise(70000) + linear_flash()[:52] + noise(3000000))
    assert "no NAND dump" in run("ls", "card.img", status=2).err


@pytest.mark.parametrize("ecc", ["sound", "absent", "wrong"])
def test_a_dump_without_its_cis_and_with_half_its_spares_spoilt(ecc):
    dump = Dump.of(Volume.make(12).put(FILES).path.read_bytes())
    rng = random.Random(1)
    dump.blocks[0] = 0xFF
    for block in dump.where.values():
        if ecc != "sound":
            dump.blocks[block, :, [520, 521, 522, 525, 526, 527]] = 0xFF if ecc == "absent" else 0x5B
        if rng.random() < 0.5:
            dump.blocks[block, :, 512:] = list(rng.randbytes(16))
    assert run_json("check", dump.save(), status=1)["damaged"]
    assert "raw NAND dump" in run("info", "card.raw", status=(0, 1)).out
