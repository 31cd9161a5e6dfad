"""Which of the files around an image are its own, where names and sizes do not plainly say."""

import os
from pathlib import Path
from xml.etree import ElementTree

import pytest
from kit import Recovered, Volume, extracted, noise, read_tree, run, tool, write_tree

FILES = {f"F{i}.BIN": noise(450000, i) for i in range(8)}
HOLE = [("live/F1.BIN", 1536, 512)]
SIZE = 4096000


@pytest.fixture
def lines():
    """Makes card.img, and gives the lines of a mapfile that has a hole in F1.BIN."""
    hole = 512 * Volume.make(12).put(FILES).sectors("F1.BIN")[3]
    return ["# Mapfile. Created by GNU ddrescue version 1.27\n", "0x0 + 1\n", f"0 {hole} +\n", f"{hole} 512 -\n",
            f"{hole + 512} {SIZE - hole - 512} +\n"]


def damage_of_f1(image):
    entry = Recovered(image, FILES).files["live/F1.BIN"]
    return [(entry["path"], part["offset"], part["length"]) for part in entry["damaged"]]


@pytest.mark.parametrize("name", ["card.img.map", "card.map"])
@pytest.mark.parametrize("wrap", ["gzip -1 card.img", "split -b 1M -a 3 --numeric-suffixes=1 card.img card.img."])
def test_a_short_image_keeps_its_mapfile_when_compressed_or_in_pieces(lines, name, wrap):
    if name == "card.map":
        lines.insert(1, "# Command line: ddrescue /dev/sdb card.img card.map\n")
    Path(name).write_text("".join(lines))
    os.truncate("card.img", 3 << 20)
    tool(*wrap.split())
    assert damage_of_f1("card.img.gz" if "gzip" in wrap else "card.img.002") == HOLE


def test_a_mapfile_that_may_be_cut_off_between_lines_is_mentioned(lines):
    Path("card.map").write_text("".join(lines[:3]))
    assert "card.map" in run("ls", "card.img").err


def test_the_mapfile_of_an_output_hides_none_of_its_neighbour(lines):
    Path("card.log").write_text("".join(lines))
    Path("second.img").write_bytes(Path("card.img").read_bytes())
    run("merge", "card", "card.img", "second.img")
    assert extracted("card") == FILES and "card.log" in run("check", "card").out
    assert damage_of_f1("card.img") == HOLE


def test_a_numbered_list_in_an_archive_is_no_mapfile(lines):
    Path("README").write_text("1 - Read the card\n2 - Pack it\n")
    tool("tar", "cf", "evidence.tar", "card.img", "README")
    assert extracted("evidence.tar") == FILES


def test_a_dash_in_a_name_is_no_option_of_ddrescue(lines):
    lines.insert(1, "# Command line: ddrescue /dev/sdb my -old -images/card.img my -backup/card.map\n")
    Path("card.map").write_text("".join(lines))
    assert damage_of_f1("card.img") == HOLE


@pytest.mark.parametrize("packer, ending", [("gzip -1", "gz"), ("xz -0", "xz")])
def test_a_mapfile_may_be_compressed_with_its_image(lines, packer, ending):
    Path("card.map").write_text("".join(lines))
    tool(*packer.split(), "-k", "card.img", "card.map")
    os.unlink("card.map")
    tool("tar", "cf", "evidence.tar", f"card.img.{ending}", f"card.map.{ending}")
    assert damage_of_f1("card.img") == damage_of_f1(f"card.img.{ending}") == damage_of_f1("evidence.tar") == HOLE

    os.truncate(f"card.map.{ending}", 40)
    assert "--mapfile none" in run("ls", "card.img", status=2).err


def test_dfxml_names_the_segments_of_the_acquisition_in_order(lines):
    tool("ewfacquire", "-u", "-q", "-t", "card", "-S", "1MiB", "card.img")
    segments = sorted(path.name for path in Path().glob("card.E0?"))
    Path("card.E09").write_bytes(Path("card.E02").read_bytes())
    run("recover", "card.E03", "out", status=(0, 1))
    assert [name.text for name in ElementTree.parse("out/report.dfxml").iterfind(".//{*}image_filename")] == segments


def make_numbered_cards():
    for number in (1, 2):
        write_tree(f"in{number}", {"A.TXT": noise(3000, number)})
        run("create", f"card.{number:03}", "--card", "sm-2m", "--to", "logical", "--from", f"in{number}")


def wipe_mbr(name):
    with open(name, "r+b") as image:
        image.write(bytes(512))


@pytest.mark.parametrize("packer", ["gzip -c", "tar cf -"])
def test_a_packed_card_is_no_piece_of_a_damaged_one(packer):
    make_numbered_cards()
    wipe_mbr("card.001")
    Path("card.002").write_bytes(tool(*packer.split(), "card.002").stdout)
    assert extracted("card.002") == read_tree("in2")


@pytest.mark.parametrize("name", ["card.img.map", "card.log"])
def test_a_mapfile_that_was_left_beside_the_archive_is_found(lines, name):
    Path(name).write_text("".join(lines))
    tool("tar", "cf", "evidence.tar", "card.img")
    assert extracted("evidence.tar") == FILES, "the mapfile is that of the image which still lies beside it"
    os.unlink("card.img")
    assert damage_of_f1("evidence.tar") == HOLE


@pytest.mark.parametrize("size, lost, kept", [(1500001, "dump.002", 0), (2162688, "dump.001", 2154240)])
def test_the_size_of_a_chip_places_the_pieces_of_its_dump(lines, size, lost, kept):
    run("convert", "card.img", "whole", "--to", "raw")
    tool("split", "-b", size, "-a", 3, "--numeric-suffixes=1", "whole", "dump.")
    if kept:
        os.truncate(lost, kept)
    else:
        os.unlink(lost)
    files = Recovered("dump.001", FILES).files
    assert files["live/F0.BIN"]["state"] == files["live/F7.BIN"]["state"] == "intact"


def test_numbered_cards_that_all_lack_their_mbr_are_not_pieces():
    make_numbered_cards()
    wipe_mbr("card.001")
    wipe_mbr("card.002")
    for number in (1, 2):
        assert Recovered(f"card.{number:03}", read_tree(f"in{number}")).read("live/A.TXT") == noise(3000, number)


def test_a_rerun_takes_no_old_spares_of_the_output_for_the_inputs():
    for name in ("first", "second"):
        write_tree("in", {"A.TXT": noise(9000, name)})
        run("create", name, "--card", "sm-2m", "--to", "split", "--from", "in")
    Path("blank").write_bytes(noise(2048000))
    run("convert", "first", "out", "--to", "split", "--spare", "oob")
    before = read_tree(".")
    for source in ("second", "blank"):
        message = run("convert", source, "out", "--to", "split", "--spare", "oob", "--force", status=2).err
        assert "remove oob" in message and read_tree(".") == before

    os.unlink("oob")
    run("convert", "second", "out", "--to", "split", "--spare", "oob", "--force")
    assert extracted("out", "--spare", "oob") == read_tree("in")


def test_create_replaces_no_piece_of_the_read_that_it_is_like():
    run("create", "whole", "--card", "sm-2m")
    tool("split", "-b", 1000000, "-a", 3, "--numeric-suffixes=1", "whole", "read.")
    before = read_tree(".")
    assert "input" in run("create", "read.002", "--like", "read.001", "--force", status=2).err
    assert read_tree(".") == before


def test_an_image_may_be_unpacked_beside_its_clean_mapfile(lines):
    clean = f"{lines[0]}{lines[1]}0 {SIZE} +\n"
    Path("card.img.map").write_text(clean)
    tool("gzip", "-1", "card.img")
    run("convert", "card.img.gz", "card.img", "--to", "logical")
    assert extracted("card.img") == FILES and Path("card.img.map").read_text() == clean


def test_the_zones_of_a_link_and_of_its_file_both_hold():
    run("create", "card.img", "--card", "sst55-16m", "--zone", "read-only:0-31000")
    os.symlink("card.img", "link")
    Path("link.card").write_text(Path("card.img.card").read_text().replace("0-31000", "31100-31101"))
    before = Path("card.img").read_bytes()
    assert "read-only zone" in run("mkdir", "link", "NEW", status=2).err
    assert Path("card.img").read_bytes() == before
