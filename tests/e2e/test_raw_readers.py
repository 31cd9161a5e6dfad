"""What Linux's drivers for the SDDR-09 and the Alauda need of a card that ssmfs makes or changes."""

from pathlib import Path

import pytest
from kit import Volume, checked_outside, noise, run, write_tree
from nand import Dump
from test_hosts import loop_device, needs_root

FILES = {"A.BIN": noise(30000), "SUB/B.BIN": noise(700)}


def block_1_is_erased(image):
    return (Dump.load(image).blocks[1] == 0xFF).all()


def create(image, *words):
    run("create", image, "--card", "sm-1m", "--from", write_tree("files", FILES), *words)


def test_create_avoids_block_1_only_when_asked():
    create("usual.raw")
    create("card.raw", "--avoid-block-1")
    assert not block_1_is_erased("usual.raw") and block_1_is_erased("card.raw")
    assert Dump.load("card.raw").decode()[:512] == Dump.load("usual.raw").decode()[:512]
    assert checked_outside("card.raw") == FILES


def test_a_manifest_can_ask_for_it():
    Path("card.ini").write_text("[card]\nprofile = sm-1m\navoid-block-1 = ${avoid}\n[output]\nname = ${unit}.raw\n")
    Path("units.csv").write_text("unit,avoid\na,yes\nb,\n")
    run("batch", "card.ini", "--units", "units.csv", "--out", "out")
    assert block_1_is_erased("out/a.raw") and not block_1_is_erased("out/b.raw")


def test_updates_go_round_the_zone_without_block_1():
    create("card.raw", "--avoid-block-1")
    Path("BIG.BIN").write_bytes(noise(900000))
    run("put", "card.raw", "BIG.BIN", "/")
    for turn in range(24):
        assert block_1_is_erased("card.raw")
        run("mkdir", "card.raw", f"D{turn % 2}", status=(0, 2))
        run("rm", "card.raw", "-r", f"D{(turn + 1) % 2}", status=(0, 2))
    assert checked_outside("card.raw") == FILES | {"BIG.BIN": noise(900000)}


def test_block_1_serves_when_the_zone_has_no_other():
    full = {"FULL.BIN": noise(246 * 4096)}
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("full", full), "--avoid-block-1",
        "--bad-blocks", "7,8,9,10")
    assert block_1_is_erased("card.raw") and checked_outside("card.raw") == full
    run("rm", "card.raw", "FULL.BIN")
    assert checked_outside("card.raw") == {}


def test_repair_moves_nothing_into_block_1():
    create("card.raw", "--avoid-block-1")
    dump = Dump.load("card.raw")
    dump.blocks[6, :, 517] = 0
    run("repair", dump.save(), "mended.raw", status=(0, 1))
    assert block_1_is_erased("mended.raw") and checked_outside("mended.raw") == FILES


@needs_root
@pytest.mark.parametrize("sectors, status", [(8160, 0), (8112, 0), (8192, 2), (8100, 2), (7984, 2)])
def test_a_4_mb_card_may_be_as_large_as_the_sddr_09_reports_it(sectors, status):
    with loop_device(sectors) as device:
        run("create", device, "--card", "sm-4m", "--from", write_tree("files", FILES), "--force", status=status)

    untouched = 0 if status else 512 * 8000
    assert Path("medium").read_bytes()[untouched:] == noise(512 * sectors)[untouched:]
    if not status:
        assert Volume("medium").start == 27 and checked_outside("medium") == FILES


def test_convert_avoids_block_1_when_it_places_the_blocks():
    create("card.img", "--to", "logical")
    run("convert", "card.img", "usual.raw", "--to", "raw")
    run("convert", "card.img", "card.raw", "--to", "raw", "--avoid-block-1")
    assert not block_1_is_erased("usual.raw") and block_1_is_erased("card.raw")
    assert checked_outside("card.raw") == FILES
    for source, form in ("usual.raw", "smc"), ("card.img", "logical"):
        assert "from a logical image" in run("convert", source, "copy", "--to", form, "--avoid-block-1", status=2).err
