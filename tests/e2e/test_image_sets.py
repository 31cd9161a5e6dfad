"""An image is a set of files, which are found together and written together."""

import os
import random
import struct
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from kit import FAULTY, Recovered, Volume, extracted, noise, read_tree, run, run_json, sha256, tool, write_tree

FILES = {f"F{i}.BIN": noise(450000, i) for i in range(8)}
HOLE = [("live/F1.BIN", 1536, 512)]
SIZE = 4096000


@pytest.fixture
def volume():
    return Volume.make(12).put(FILES)


@pytest.fixture
def hole(volume):
    """Zeroes a sector of F1.BIN, and gives its offset."""
    sector = volume.sectors("F1.BIN")[3]
    volume.patch(sector, bytes(512))
    return 512 * sector


def mapfile(hole, size=SIZE, heading="# Mapfile. Created by GNU ddrescue version 1.27\n"):
    return f"{heading}0x0 + 1\n0x0 {hole:#x} +\n{hole:#x} 0x200 -\n{hole + 512:#x} {size - hole - 512:#x} +\n"


def damaged(image, *words):
    files = Recovered(image, FILES, *words).files
    return [(path, part["offset"], part["length"]) for path, entry in files.items() for part in entry["damaged"]]


def intact(image):
    return {Path(path).name for path, entry in Recovered(image, FILES).files.items() if entry["state"] == "intact"}


def cut(data, size, first=1, stem="card"):
    names = [f"{stem}.{first + index:03}" for index in range(-(-len(data) // size))]
    for index, name in enumerate(names):
        Path(name).write_bytes(data[index * size:(index + 1) * size])
    return names


def snapshot():
    return {name: sha256(data) for name, data in read_tree(".").items()}


# Links and archives.

@pytest.mark.parametrize("beside", ["store/card.img.map", "store/card.log", "middle.map", "here/current.img.map"])
def test_a_mapfile_is_found_beside_every_name_on_the_way(hole, beside):
    os.renames("card.img", "store/card.img")
    os.mkdir("here")
    os.symlink("store/card.img", "middle")
    os.symlink("../middle", "here/current.img")
    Path(beside).write_text(mapfile(hole))
    assert damaged("here/current.img") == HOLE


def test_a_clean_mapfile_beside_a_link_hides_no_hole(hole):
    os.symlink("card.img", "current.img")
    Path("current.img.map").write_text(f"0 +\n0 {SIZE} +\n")
    Path("card.img.map").write_text(mapfile(hole))
    assert damaged("current.img") == HOLE


def test_spares_pieces_and_segments_are_found_through_a_link(volume):
    os.mkdir("store")
    run("convert", "card.img", "store/pages", "--to", "split")
    cut(volume.path.read_bytes(), 1 << 20, stem="store/card")
    tool("ewfacquire", "-u", "-q", "-t", "store/card", "-S", "1MiB", "card.img")
    for index, target in enumerate(["pages", "card.002", "card.E02"]):
        os.symlink(f"store/{target}", f"link{index}")
        assert extracted(f"link{index}") == FILES


def test_the_switch_holds_and_is_set_through_a_link():
    run("create", "card.img", "--card", "sst55-16m", "--protect")
    os.chmod("card.img", 0o644)
    os.symlink("card.img", "current.img")
    assert "switch is on" in run("mkdir", "current.img", "NEW", status=2).err
    run("protect", "current.img", "off")
    run("mkdir", "card.img", "NEW")
    assert not os.path.lexists("current.img.card")


@pytest.mark.parametrize("packer", ["tar cf", "tar cSf", "tar --format=v7 -cf", "tar --format=pax -cf", "tar cJf",
                                    "7z a -tzip"])
@pytest.mark.parametrize("name", ["in/card.map", "notes/mapfile"])
def test_a_mapfile_is_found_in_the_archive(hole, packer, name):
    write_tree(".", {name: mapfile(hole).encode(), "in/README": b"Read at noon.\n"})
    os.renames("card.img", "in/card.img")
    tool(*packer.split(), "evidence.pack", "in/card.img", "in/README", name)
    assert damaged("evidence.pack") == HOLE


def test_an_archive_may_hold_pieces_or_a_compressed_image(volume, hole):
    Path("card.map").write_text(mapfile(hole))
    os.mkdir("out")
    tool("tar", "cf", "out/pieces.tar", "card.map", *cut(volume.path.read_bytes(), 1500000))
    tool("gzip", "-1", "card.img")
    tool("tar", "cf", "out/packed.tar", "card.map", "card.img.gz")
    assert damaged("out/pieces.tar") == damaged("out/packed.tar") == HOLE


def test_the_identity_is_found_in_the_archive_and_beside_a_compressed_image():
    run("create", "card.img", "--card", "sst55-16m", "--device-serial", "MINE")
    with tarfile.open("evidence.tar", "w") as archive:
        archive.add("card.img")
        archive.add("card.img.card")
    tool("gzip", "-1", "card.img")
    assert "MINE" in run("identity", "evidence.tar").out and "MINE" in run("identity", "card.img.gz").out
    run("convert", "card.img.gz", "card.img", "--to", "logical")
    assert "MINE" in run("identity", "card.img").out


# Mapfiles.

def test_a_mapfile_that_is_cut_off_anywhere_is_used_or_stops_the_run(hole):
    heading = "# Mapfile. Created by GNU ddrescue version 1.27\n# Command line: ddrescue /dev/sdb card.img card.map\n"
    whole = mapfile(hole, heading=heading).encode()
    for length in range(len(whole) - 1):
        Path("card.map").write_bytes(whole[:length] + bytes(length % 2 * 100))
        done = run("cat", "card.img", "F1.BIN", status=(0, 1, 2))
        assert "card.map" in done.err
        assert done.returncode or length < len("# Mapfile."), whole[:length]
    assert "is cut off" in done.err and extracted("card.img", status=1)["F0.BIN"] == FILES["F0.BIN"]


def test_a_mapfile_with_a_bad_line_stops_the_run_and_says_what_to_pass(hole):
    Path("card.map").write_text(mapfile(hole).replace("0x200", "0x2g0"))
    message = run("ls", "card.img", status=2).err
    assert "card.map" in message and "line 4" in message and "--mapfile none" in message
    run("ls", "card.img", "--mapfile", "none")


def test_an_image_that_was_cut_short_keeps_its_mapfile(hole):
    Path("card.img.map").write_text(mapfile(hole))
    os.truncate("card.img", SIZE - 4096)
    assert damaged("card.img") == HOLE


def test_a_mapfile_of_another_size_with_holes_is_mentioned_by_every_command(volume):
    Path("card.map").write_text(mapfile(512, 8 * SIZE))
    assert "card.map" in run("ls", "card.img").err


@pytest.mark.parametrize("options", ["-i 1MiB -o 0", "-i1048576 -o0", "-ni 2048s -o 0", "-b 4096 -i 256s -o 0",
                                     "--input-position=0x100000 --output-position=0", "--inp 1Mi --out 0"])
def test_the_map_of_a_rescued_partition_is_moved(volume, options):
    sector = volume.sectors("F1.BIN")[8]
    at = (1 << 20) + 512 * (sector - sector % 8)
    Path("disk").write_bytes(bytes(1 << 20) + volume.path.read_bytes() + bytes(1 << 20))
    Path("bad").write_text(f"0 +\n0 {at} +\n{at} 4096 -\n{at + 4096} {SIZE + (2 << 20) - at - 4096} +\n")
    tool("ddrescue", "-q", "-H", "bad", *options.split(), "-s", SIZE, "disk", "part.img", "part.map")
    expected = [("live/F1.BIN", 4096 - 512 * (sector % 8), 4096)]
    assert damaged("part.img") == expected

    # Without its command line it cannot be trusted, and the advice must work.
    lines = Path("part.map").read_text().splitlines(keepends=True)
    Path("part.map").write_text("".join(line for line in lines if "Command line" not in line))
    advice = run("ls", "part.img", status=2).err.split("`")[1].split()
    Path("moved").write_bytes(tool(*advice, "part.map").stdout)
    assert damaged("part.img", "--mapfile", "moved") == expected


@pytest.mark.parametrize("start", [0, 2048])
def test_the_log_of_superclone(hole, start):
    rows = [(0, start, 0), (start, hole // 512, 0xFF), (start + hole // 512, 1, 0x40),
            (start + hole // 512 + 1, (SIZE - hole) // 512 - 1, 0x7F)]
    Path("card.log").write_text(
        "# Disk progress log file created by OpenSuperClone version 2.5\n# startconfig\n# sectorsize  \t512\n"
        f"# sectorsizeadjust  \t0\n# inputoffset  \t{start}\n# outputoffset  \t{0 if start else -1}\n# endconfig\n"
        "0x000000 \t \t0x7f\n" + "".join(f"{at:#08x} \t{size:#08x} \t{state:#x} \t0x0 \t0x0\n"
                                         for at, size, state in rows if size))
    assert damaged("card.img") == HOLE


def test_any_piece_finds_the_mapfile_of_the_first(volume, hole):
    cut(volume.path.read_bytes(), 1 << 20)
    Path("card.001.map").write_text(mapfile(hole))
    assert damaged("card.003") == HOLE
    Path("card.001.map").write_text(mapfile(hole, 1 << 20))
    assert "not of the image within it" in run("ls", "card.003", status=2).err


# Pieces.

@pytest.mark.parametrize("form", ["logical", "raw", "gz", "superfloppy", "short", "wiped"])
def test_numbered_cards_are_not_pieces(form):
    for number in (1, 2, 3):
        write_tree(f"in{number}", {"A.TXT": noise(3000, number)})
        name = f"card.{number:03}"
        run("create", name, "--card", "sm-2m", "--to", "raw" if form == "raw" else "logical", "--from", f"in{number}")
    first = Path("card.001").read_bytes()
    if form == "gz":
        for path in Path().glob("card.*"):
            path.write_bytes(tool("gzip", "-c", path).stdout)
    elif form != "raw":
        start = 512 * struct.unpack_from("<I", first, 0x1C6)[0]
        changed = {"superfloppy": first[start:], "short": first[:1000000], "wiped": bytes(512) + first[512:]}
        Path("card.001").write_bytes(changed.get(form, first))
    for number in (2, 3) if form == "wiped" else (1, 2, 3):
        assert run("cat", f"card.{number:03}", "A.TXT").stdout == noise(3000, number)


def test_a_cut_at_the_start_of_a_partition(volume):
    names = cut(volume.path.read_bytes(), 16384)
    assert extracted(names[0]) == extracted(names[1]) == extracted(names[-1]) == FILES


def test_pieces_end_where_another_card_starts(volume):
    names = cut(volume.path.read_bytes(), 1 << 20)
    run("create", "card.005", "--card", "sm-1m", "--to", "logical")
    assert extracted(names[1]) == FILES and extracted("card.005") == {}
    assert len(Recovered(names[0], FILES).report["input"]["files"]) == 4


@pytest.mark.parametrize("first, size", [(1, 1 << 20), (1, 1000001), (0, 1000001)])
def test_an_absent_first_piece_costs_only_itself(volume, first, size):
    image = volume.path.read_bytes()
    names = cut(image, size, first)
    os.unlink(names[0])
    assert "absent" in run("convert", names[2], "out", "--to", "logical", status=1).err
    assert Path("out").read_bytes() == bytes(size) + image[size:]


def test_a_long_gap_costs_only_itself(volume):
    names = cut(volume.path.read_bytes(), 20000)
    for name in names[30:42]:
        os.unlink(name)
    assert intact(names[0]) == intact(names[-1]) == set(FILES) - {"F1.BIN"}


@pytest.mark.parametrize("seed", range(24))
def test_no_loss_among_pieces_gives_a_wrong_file_as_intact(volume, seed):
    """Recovered checks every intact file. Those before the loss must be intact, and with enough pieces all others."""
    chance = random.Random(seed)
    image = volume.path.read_bytes()
    size = chance.choice([1 << 20, 3 << 20, 1500001, SIZE // 2, 700000])
    names = cut(image, size)
    index = chance.randrange(len(names) - 1)
    kept = chance.choice([size - 512, size // 2, chance.randrange(300000, size)] + [None] * (index > 0))
    os.unlink(names[index]) if kept is None else os.truncate(names[index], kept)

    lost_from, lost_to = index * size + (kept or 0), (index + 1) * size
    before = {name for name, data in FILES.items() if image.index(data) + len(data) + 512 <= lost_from}
    after = {name for name, data in FILES.items() if image.index(data) >= lost_to + 512}
    assert intact(names[-1]) >= (before | after if len(names) > 3 else before)


@pytest.mark.parametrize("sizes", [(1000000, 3096000), (2000000, 96000, 2000000), (1365334, 1365333, 1365333)])
def test_pieces_of_any_sizes_that_add_up(volume, sizes):
    with open("card.img", "rb") as image:
        write_tree(".", {f"card.{number:03}": image.read(size) for number, size in enumerate(sizes, 1)})
    assert intact("card.002") == set(FILES)


# Outputs.

@pytest.mark.parametrize("command", ["convert --to logical", "convert --to raw --card sm-32m", "repair", "merge"])
def test_a_copy_keeps_its_identity_and_inherits_none(command):
    def copy(source, *more):
        name, *options = command.split()
        run(name, *(["out", source, source] if name == "merge" else [source, "out"]), *options, *more)

    run("create", "mine", "--card", "sst55-16m", "--device-serial", "MINE", "--zone", "read-only:0-9", "--protect")
    run("create", "out", "--card", "sst55-32m", "--device-serial", "OTHER")
    copy("mine", "--force")
    identity = run_json("identity", "out")["identity"]
    assert "MINE" in str(identity) and identity["zones"] and not identity["write_protect"]

    os.unlink("out")
    run("create", "bare", "--card", "sm-4m", "--to", "logical")
    copy("bare")
    assert not os.path.exists("out.card")


@pytest.mark.parametrize("command", ["create out.bin --card sm-4m --from in", "convert card.img out.bin --to raw",
                                     "create out.bin --card sm-4m --to logical --from in"])
@pytest.mark.parametrize("name", ["out.bin.map", "out.log"])
def test_an_output_inherits_no_mapfile_and_no_spares(volume, command, name):
    write_tree("in", FILES)
    run(*command.split())
    size = os.path.getsize("out.bin")
    write_tree(".", {name: mapfile(600000, size).encode(), "out.bin.spare": noise(size // 32)})
    os.unlink("out.bin")
    assert "--force" in run(*command.split(), status=2).err and not os.path.exists("out.bin")
    run(*command.split(), "--force")
    assert extracted("out.bin") == FILES and not os.path.exists("out.bin.spare")
    assert name == "out.bin.map" or Path(name).read_text() == mapfile(600000, size)


@pytest.mark.parametrize("command", [
    "convert card.img card.img.card --to logical", "convert card.img card.img.map --to logical",
    "convert link card.img.log --to logical", "repair card.img ./card.img.spare", "map card.img card.img.card",
    "convert part.001 part.005 --to logical", "merge part.009 part.002 card.img", "convert card.E01 card.E07 --to raw",
    "convert card.img out --to split --spare out", "convert card.img out --to split --spare out.map",
    "convert card.img out --to split --spare card.img.spare", "create pages.spare --like pages",
    "create out --card sm-4m --to split --spare out", "create in/A.TXT --card sm-4m --from in"])
def test_no_output_is_a_member_of_an_input(volume, command):
    write_tree(".", {"card.img.card": b"[card]\nmodel = MINE\n", "in/A.TXT": b"text"})
    os.symlink("card.img", "link")
    cut(volume.path.read_bytes(), 1 << 20, stem="part")
    run("convert", "card.img", "pages", "--to", "split")
    tool("ewfacquire", "-u", "-q", "-t", "card", "card.img")
    before = snapshot()
    message = run(*command.split(), "--force", status=2).err
    assert ("input" in message or "--spare" in message) and snapshot() == before


@pytest.mark.parametrize("form", ["raw", "logical"])
def test_a_split_can_be_made_again_and_made_from(volume, form):
    run("convert", "card.img", "source", "--to", form)
    for _ in range(2):
        run("convert", "source", "pages", "--to", "split", "--spare", "oob", "--force")
        assert extracted("pages", "--spare", "oob") == FILES and not os.path.exists("pages.spare")
    run("convert", "pages", "again", "--to", "split", "--spare", "oob")
    assert extracted("again") == FILES


@pytest.mark.parametrize("call", ["renameat", "linkat", "fsync"])
def test_a_failed_commit_leaves_the_old_set(call):
    run("create", "new", "--card", "sm-1m", "--to", "split", "--firmware", "NEW")
    run("create", "out", "--card", "sm-2m", "--to", "split", "--firmware", "OLD")
    before = snapshot()
    for number in range(1, 20):
        done = tool("strace", "-f", "-o", "/dev/null", "-e", f"inject={call}:error=EIO:when={number}", FAULTY,
                    "convert", "new", "out", "--to", "split", "--force", status=(0, 2),
                    env={"ASAN_OPTIONS": "detect_leaks=0"})
        if not done.returncode:
            break
        assert snapshot() == before
    assert number > 1 or call == "linkat"
    assert snapshot()["out"] == before["new"] and "NEW" in Path("out.card").read_text() and len(snapshot()) == 6


# The report's offsets.

@pytest.mark.parametrize("kind", ["plain", "pieces", "gap", "mapfile", "raw", "gz", "swapped", "short"])
def test_dfxml_addresses_the_files_that_it_names(volume, hole, kind):
    image, named = volume.path.read_bytes(), "card.img"
    if kind in ("pieces", "gap"):
        named = cut(image, 1 << 20)[1]
    made = {"gap": lambda: os.unlink("card.003"), "mapfile": lambda: Path("card.map").write_text(mapfile(hole)),
            "raw": lambda: volume.dump().save(named), "short": lambda: os.truncate(named, 3000320),
            "gz": lambda: Path(named).write_bytes(tool("gzip", "-1c", named).stdout),
            "swapped": lambda: Path(named).write_bytes(tool("dd", "conv=swab", input=image).stdout)}
    made.get(kind, list)()
    run("recover", named, "out", status=(0, 1))
    run("convert", named, "logical", "--to", "logical", status=(0, 1))

    report = ElementTree.parse("out/report.dfxml")
    is_direct = kind in ("plain", "pieces", "mapfile", "short")
    names = [name.text for name in report.iterfind(".//{*}image_filename")] if is_direct else ["logical"]
    source = b"".join(Path(name).read_bytes() for name in names)
    place = "img_offset" if is_direct else "{urn:ssmfs}card_offset"
    assert is_direct or "img_offset" not in Path("out/report.dfxml").read_text()
    for file in report.findall("{*}fileobject"):
        parts = [bytes(int(part.get("len"))) if part.get("fill") else
                 source[int(part.get(place)):][:int(part.get("len"))] for part in file.iterfind("*/{*}byte_run")]
        assert sha256(b"".join(parts)) == file.findtext("{*}hashdigest")
    assert len(report.findall("{*}fileobject")) >= 7


# Names that an image had before it was compressed or split.

@pytest.mark.parametrize("out", ["other.001", "other.gz"])
def test_a_whole_plain_card_has_no_former_name(volume, out):
    Path("other.card").write_text("[card]\nserial = OTHER\n")
    run("convert", "card.img", out, "--to", "logical")
    assert "OTHER" not in run("identity", out).out


def test_no_file_is_written_under_the_former_name_of_a_companion():
    Volume.make(12).put({"card.img.card": b"This is no identity.\n"})
    tool("gzip", "-1", "card.img")
    assert "input" in run("extract", "card.img.gz", ".", status=2).err
    run("ls", "card.img.gz")


def test_a_copy_may_take_the_former_name_of_its_source(volume):
    dump = volume.dump()
    dump.flip(volume.sectors("F1.BIN")[3], 1, 2)
    tool("gzip", "-1", dump.save("read"))
    run("convert", "read.gz", "read", "--to", "logical", status=1)
    assert damaged("read") == damaged("read.gz") == HOLE
    run("convert", "read.gz", "read", "--to", "split", "--force", status=(0, 1))
    assert damaged("read") == damaged("read.gz") == HOLE


def test_a_split_dump_with_a_number_is_no_piece(volume):
    names = cut(volume.path.read_bytes(), 1 << 20)
    run("create", "card.005", "--card", "sm-1m", "--to", "split")
    assert extracted(names[0]) == FILES and extracted("card.005") == {}
