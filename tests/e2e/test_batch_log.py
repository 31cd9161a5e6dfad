"""What a batch's log remembers, and what a batch may replace."""

import csv
from pathlib import Path

import pytest
from kit import extracted, read_tree, run, sha256, write_tree

MANIFEST = b"[card]\nprofile = sm-1m\nserial = 1234-ABCD\n[output]\nname = ${unit}.raw\n[files]\n/ = payload\n"


@pytest.fixture(autouse=True)
def line():
    write_tree(".", {"card.ini": MANIFEST, "payload/APP.BIN": b"first"})


def batch(units, *words, status=0):
    Path("units.csv").write_text("unit\n" + "".join(f'"{unit}"\n' for unit in units))
    return run("batch", "card.ini", "--units", "units.csv", "--out", "out", *words, status=status)


def logged():
    lines = csv.DictReader(Path("out/batch.csv").read_text().splitlines())
    return sorted((line["image"].lstrip("'"), line["sha256"]) for line in lines)


def images():
    return sorted((path.name, sha256(path.read_bytes())) for path in Path("out").glob("*.raw"))


def test_the_log_keeps_the_images_of_every_table():
    monday = ["1", "-2", "3,a"]
    batch(monday)
    batch(["4", "5"])
    assert len(images()) == 5 and logged() == images()
    assert "1 made, 3 done already" in batch(["6", *reversed(monday)]).out
    assert logged() == images()


def test_a_changed_image_is_replaced_only_by_force():
    batch(["1", "2"])
    run("mkdir", "out/2.raw", "LATER")
    before = read_tree("out")
    assert "2.raw has changed since it was logged" in batch(["1", "2"], status=2).err
    assert read_tree("out") == before

    batch(["1", "2"], "--force")
    assert "LATER" not in run("ls", "out/2.raw").out and logged() == images()


def test_a_file_that_is_not_in_the_log_is_left_alone():
    write_tree("out", {"1.raw": b"someone else's"})
    assert "not in the log" in batch(["1"], status=2).err
    assert Path("out/1.raw").read_bytes() == b"someone else's"


@pytest.mark.parametrize("payload", [b"first", b"second"])
def test_a_replacement_that_was_logged_and_then_cut_off(payload):
    batch(["1"])
    old_image, old_log = Path("out/1.raw").read_bytes(), Path("out/batch.csv").read_text()
    Path("payload/APP.BIN").write_bytes(b"second")
    batch(["1"], "--force")
    new_line = Path("out/batch.csv").read_text().splitlines()[1]
    write_tree("out", {"1.raw": old_image, "batch.csv": f"{old_log}{new_line}\n".encode()})

    batch(["2"])
    Path("payload/APP.BIN").write_bytes(payload)
    batch(["1"])
    assert extracted("out/1.raw") == {"APP.BIN": payload} and logged() == images()


@pytest.mark.parametrize("rest", [b'2,"2,', b'2,"2,\xc3', bytes(150)], ids=["in quotes", "in a letter", "zeros"])
def test_a_line_that_a_crash_tore_costs_no_other(rest):
    batch(["1\u00e9"])
    Path("out/batch.csv").write_bytes(Path("out/batch.csv").read_bytes() + rest)
    assert "1 made, 1 done already" in batch(["1\u00e9", "2,\u00e9"]).out
    assert logged() == images()


def test_a_header_that_a_crash_tore_is_written_again():
    write_tree("out", {"batch.csv": b"row,ima"})
    batch(["1"])
    assert logged() == images()


@pytest.mark.parametrize("setting,companion", [(b"[output]\nto = split\n", "1.raw.spare"),
                                               (b"[output]\nto = split\nspare = ${unit}.oob\n", "1.oob"),
                                               (b"[identity]\nfirmware = 1.0\n", "1.raw.card")])
def test_an_image_that_lost_a_companion_is_not_done(setting, companion):
    Path("card.ini").write_bytes(MANIFEST + setting)
    batch(["1"])
    assert "1 done already" in batch(["1"]).out
    Path("out", companion).unlink()
    assert f"has lost its file out/{companion}" in batch(["1"], status=2).err

    Path("out/1.raw").unlink()
    assert "1 made" in batch(["1"]).out and Path("out", companion).exists()
