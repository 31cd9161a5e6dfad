"""Manifests and batches."""

import csv
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from kit import SSMFS, extracted, read_tree, run, run_json, sha256, write_tree

MANIFEST = "[card]\nprofile = sm-4m\n[output]\nname = ${unit}.raw\n[files]\n/ = payload\n[templates]\nUNIT.TXT = unit.in\n"
TABLE = 'unit,Owner name\n007,"Müller, €"\n008,=1+1\n'
EPOCH = {"SOURCE_DATE_EPOCH": "1700000000"}


@pytest.fixture(autouse=True)
def line():
    write_tree("line", {"card.ini": MANIFEST.encode(), "unit.in": b"${UNIT} for ${owner_name}\r\n$${kept}", "payload/APP.BIN": b"app"})
    Path("units.csv").write_text(TABLE)


def batch(out, *words, status=0):
    return run("batch", "line/card.ini", "--units", "units.csv", "--out", out, *words, status=status, env=EPOCH)


def log(out):
    return list(csv.DictReader(Path(out, "batch.csv").read_text().splitlines()))


def test_the_documented_line():
    batch("out")
    assert extracted("out/007.raw") == {"APP.BIN": b"app", "UNIT.TXT": "007 for Müller, €\r\n${kept}".encode()}
    assert [(row["image"], row["sha256"]) for row in log("out")] == [(name, sha256(Path("out", name).read_bytes())) for name in ("007.raw", "008.raw")]
    values = ["--manifest", "line/card.ini", "--set", "unit=008", "--set", "owner name==1+1"]
    run("verify", "out/008.raw", *values)
    run("verify", "out/007.raw", *values, status=1)
    run("create", "alone.raw", *values, env=EPOCH)
    assert Path("alone.raw").read_bytes() == Path("out/008.raw").read_bytes()


SAVED_AS = {
    "bom": TABLE.encode("utf-8-sig"), "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"), "utf-16-be": TABLE.encode("utf-16-be"),
    "1252": TABLE.encode("cp1252"), "fenced": f"```csv\n{TABLE}```\n".encode(), "old-mac": TABLE.replace("\n", "\r").encode(),
    "semicolons": 'sep=;\nunit;Owner name\n007;Müller, €\n008;=1+1'.encode(), "tabs": "unit\tOwner name\t\n007\tMüller, €\t\n008\t=1+1\t\n".encode(),
    "title": 'Lot 7, spring,\n,\n OWNER NAME , "Unit" \n\n"Müller, €", 007\n,\n=1+1,008 \n,\n'.encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_and_manifests_as_people_save_them(form):
    batch("clean")
    Path("units.csv").write_bytes(SAVED_AS[form])
    Path("line/card.ini").write_bytes(MANIFEST.replace("\n", "\r\n").encode("utf-16" if "16" in form else "utf-8-sig"))
    batch("out")
    assert read_tree("out") == read_tree("clean")


@pytest.mark.parametrize("table,manifest,message", [
    (TABLE, "[card]\ncolour = red\n", "line 10: colour: unknown key"), (TABLE, "[cards]\nlabel = A\n", "unknown section"),
    (TABLE, "[card]\nlabel = ${lot}\n", "line 10: label: unknown column ${lot}"), ("unit\n1\n", "", "unit.in: line 1: unknown column"),
    (TABLE + "\n007,x\n", "", "line 5: duplicate output name 007.raw, which line 2"), (TABLE + "../up,x\n", "", "line 4"),
    (TABLE + "/tmp/x,x\n", "", "out of its folder"), (TABLE + ",x\n", "", "no name"), (TABLE + "9,a,b\n", "", "beyond the header"),
    (TABLE + '9,"open\n10,x\n', "", "never closed"), (TABLE, "x" * 20000, "line 9 is longer"), ("", "", "empty")], ids=range(12))
def test_mistakes_are_reported_before_anything_is_written(table, manifest, message):
    Path("units.csv").write_text(table)
    Path("line/card.ini").write_text(MANIFEST + manifest)
    assert message in batch("out", status=2).err and not os.path.exists("out")


def test_comments_and_unused_columns_change_no_image():
    batch("clean")
    Path("units.csv").write_text("".join(f"{line},note\n" for line in TABLE.splitlines()))
    Path("line/card.ini").write_text(MANIFEST.replace("sm-4m", "\u00a0sm-4m  # checked"))
    batch("out")
    assert [row["sha256"] for row in log("out")] == [row["sha256"] for row in log("clean")]


def test_a_no_break_space_in_a_label_is_a_space():
    run("create", "card.raw", "--card", "sm-1m", "--label", "LOT\u00a07")
    assert run_json("info", "card.raw")["volume"]["label"] == "LOT 7"


def test_a_stray_byte_does_not_turn_utf8_into_1252():
    Path("units.csv").write_bytes(TABLE.encode() + b"009,Jos\xe9\n")
    assert "line 4 has a byte that is not UTF-8" in batch("out", status=2).err


def test_values_differ_by_unit_and_stay_text_in_the_log():
    Path("line/card.ini").write_text(MANIFEST + "[card]\nlabel = ${label}\nserial = ${uuid}\nbad-blocks = ${bad}\n")
    Path("units.csv").write_text('unit,owner name,label,bad\n=cmd,${unit},ONE,"0,9"\n-2,,TWO,\n')
    batch("out")
    one, two = run_json("info", "out/=cmd.raw"), run_json("info", "out/-2.raw")
    assert (one["volume"]["label"], one["flash"]["bad_blocks"], two["flash"]["bad_blocks"]) == ("ONE", 2, 0)
    assert one["volume"]["serial"] != two["volume"]["serial"] and b"for ${unit}" in extracted("out/=cmd.raw")["UNIT.TXT"]
    assert [row["image"] for row in log("out")] == ["'=cmd.raw", "'-2.raw"]
    assert "0 made, 2 done" in batch("out").out


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_concurrent_sharing_and_resuming_give_the_same_result(stop):
    Path("line/card.ini").write_text(MANIFEST.replace("sm-4m", "sm-1m"))
    Path("units.csv").write_text("unit,owner name\n" + "".join(f"{i},x\n" for i in range(120)))
    batch("whole", "--jobs", 1)
    command = [SSMFS, "batch", "line/card.ini", "--units", "units.csv", "--out", "out", "--rows"]
    with subprocess.Popen([*command, "1-100"], env=os.environ | EPOCH) as first, subprocess.Popen([*command, "101-200"], env=os.environ | EPOCH):
        while not os.path.exists("out/3.raw") and first.poll() is None:
            time.sleep(0.001)
        first.send_signal(stop)
    assert all(name == "batch.csv" or data == Path("whole", name).read_bytes() for name, data in read_tree("out").items())
    Path("out/110.raw").unlink()
    batch("out")
    assert read_tree("out") == read_tree("whole")


def test_images_from_other_inputs_are_not_taken_for_done():
    batch("out")
    Path("line/payload/APP.BIN").write_bytes(b"new")
    assert "--force" in batch("out", status=2).err
    batch("out", "--force")
    assert extracted("out/007.raw")["APP.BIN"] == b"new"
