"""A card is never made worse, and doubt never becomes trust."""

import os
import struct
from pathlib import Path

import pytest
from kit import Recovered, Volume, checked_outside, extracted, mounted, noise, run, run_json, write_tree
from nand import Dump
from photos import photo




@pytest.fixture
def files():
    return {"A.BIN": noise(50000), "DIR/B.BIN": noise(30000, 1), "P.JPG": photo(1)}


@pytest.fixture
def volume(files):
    return Volume.make(16).put(files)


def damaged_sectors(image):
    return {run["sector"] + i: run["health"] for run in run_json("check", image, status=(0, 1))["sectors"] for i in range(run["count"])}


def stored(image, sector):
    """The bytes of a logical sector as the dump has them, uncorrected."""
    dump = Dump.load(image)
    block = next(run["block"] for run in run_json("check", image, status=1)["sectors"] if sector - run["sector"] in range(run["count"]))
    return dump.blocks[block, sector % dump.pages, :512].tobytes()


@pytest.mark.parametrize("command", [("mkdir", "card.raw", "NEW"), ("repair", "card.raw", "out.raw"), ("convert", "card.raw", "out.raw", "--to", "raw"),
                                     ("merge", "out.raw", "card.raw", "card.raw")], ids=lambda command: command[0])
@pytest.mark.parametrize("place", ["before the volume", "deleted file", "free cluster"])
def test_an_unreadable_sector_keeps_its_bytes_and_its_doubt(volume, place, command):
    sector = {"before the volume": 5, "deleted file": volume.sectors("A.BIN")[4], "free cluster": volume.sectors("P.JPG")[-1] + 9}[place]
    volume.delete("A.BIN")
    dump = volume.dump()
    dump.flip(sector, 100, 900)
    before = dump.record(sector)[:512].tobytes()
    dump.save()
    run(*command, status=(0, 1))
    result = "card.raw" if command[0] == "mkdir" else "out.raw"
    assert damaged_sectors(result) == {sector: "unreadable"} and stored(result, sector) == before


def test_two_wrong_bits_in_the_mbr_survive_a_write(volume, files):
    dump = volume.dump()
    dump.flip(0, 10, 20)
    run("mkdir", dump.save(), "NEW")
    assert extracted("card.raw", status=(0, 1)) == files


def test_a_doubtful_correction_stays_doubtful_through_repair(volume, files):
    dump = volume.dump()
    dump.flip(volume.sectors("A.BIN")[3], 1, 50, 700)
    dump.flip(volume.sectors("DIR/B.BIN")[20], 1, 2)
    assert Recovered(dump.save(), files).files["live/A.BIN"]["state"] == "unverified"
    assert "A.BIN" in run("repair", "card.raw", "out.raw", status=1).out
    assert Recovered("out.raw", files).files["live/A.BIN"]["state"] == "unverified"


def test_a_target_that_cannot_hold_doubt_names_the_files(volume):
    dump = volume.dump()
    dump.flip(volume.sectors("DIR/B.BIN")[3], 1, 2)
    done = run("convert", dump.save(), "out.img", "--to", "logical", status=1)
    assert "DIR/B.BIN" in done.out + done.err and "A.BIN" not in done.out + done.err


def test_a_missing_tail_is_not_invented(volume, files):
    os.truncate("card.img", 512 * volume.sectors("P.JPG")[8])
    run("convert", "card.img", "out.raw", "--to", "raw", "--card", "sm-16m")
    assert Recovered("out.raw", files).files["live/P.JPG"]["state"] == "damaged"


def test_a_block_without_spares_is_lost_in_a_split_dump_too(volume):
    dump = volume.dump()
    dump.blocks[dump.where[volume.sectors("A.BIN")[40] // dump.pages], :, 512:] = 0xFF
    Path("card.bin").write_bytes(dump.records()[:, :512].tobytes())
    Path("card.bin.spare").write_bytes(dump.records()[:, 512:].tobytes())
    assert damaged_sectors("card.bin") == damaged_sectors(dump.save()) != {}
    run("mkdir", "card.bin", "NEW", status=2)


def with_leftovers(volume):
    """A lost chain and a half-written block."""
    volume.link(16, 3000, 3001)
    volume.link(16, 3001, 0xFFFF)
    dump = volume.dump()
    dump.add_copy(900, noise(dump.block_bytes), 5)
    return dump


@pytest.mark.parametrize("command", ["rm card.raw NONE.BIN", "rm card.raw DIR", "mkdir card.raw DIR", "mkdir card.raw bad-name",
                                     "put card.raw in/HUGE.BIN /", "put card.raw in/OK.BIN in/HUGE.BIN /"])
def test_a_command_that_fails_changes_nothing(volume, command):
    write_tree("in", {"OK.BIN": b"ok", "HUGE.BIN": bytes(17000000)})
    before = Path(with_leftovers(volume).save()).read_bytes()
    run(*command.split(), status=2)
    assert Path("card.raw").read_bytes() == before


def test_a_writable_mount_that_writes_nothing_changes_nothing(volume, files):
    before = Path(with_leftovers(volume).save()).read_bytes()
    with mounted("card.raw", "rw") as card:
        with open(card / "A.BIN", "r+b") as file:
            assert file.read() == files["A.BIN"]
            os.fsync(file.fileno())
    assert Path("card.raw").read_bytes() == before


def test_another_systems_lost_chain_stays_until_repair_lists_it(volume, files):
    clusters = volume.clusters("A.BIN")
    volume.patch(volume.root, b"\xe5")
    run("put", "card.img", write_tree("in", {"NEW.BIN": noise(90000)}) + "/NEW.BIN", "/")
    assert not set(volume.clusters("NEW.BIN")) & set(clusters)
    recovered = Recovered("card.img", files | {"NEW.BIN": noise(90000)})
    assert any(recovered.read(path).startswith(files["A.BIN"]) for path in recovered.files)
    assert "lost" in run("check", "card.img", status=1).out
    assert f"{clusters[0]}" in run("repair", "card.img", "out.img", status=(0, 1)).out


def test_two_names_of_one_chain_are_refused_and_kept(volume):
    volume.patch(volume.root, b"TWIN    BIN" + volume.read(volume.root)[11:32], 32 * 3)
    before = volume.path.read_bytes()
    assert "cross" in run("mkdir", "card.img", "NEW", status=2).err
    assert volume.path.read_bytes() == before


def test_a_reserved_block_survives_writing_and_repair(volume):
    dump = volume.dump()
    dump.zone_logical, secret = 1024, noise(dump.block_bytes, 7)
    dump.add_copy(1010, secret)
    run("mkdir", dump.save(), "NEW")
    run("repair", "card.raw", "out.raw", status=(0, 1))
    assert secret[:512] in Path("card.raw").read_bytes() and secret[:512] in Path("out.raw").read_bytes()


@pytest.mark.parametrize("flags", [0x05, 0xE5])
def test_the_bits_of_encrypted_files_are_kept(volume, files, flags):
    volume.patch(volume.root, bytes([flags]), 12)
    with mounted("card.img", "rw") as card:
        os.mkdir(card / "NEW")
        assert volume.read(volume.root)[:13] == b"A       BIN\x20" + bytes([flags])
        os.rename(card / "A.BIN", card / "NEW/C.BIN")
    assert volume.read(volume.sectors("NEW")[0])[64:77] == b"C       BIN\x20" + bytes([flags])


@pytest.mark.parametrize("active", [0, 1])
def test_only_the_active_fat_is_written(active):
    volume = Volume.make(32).put({"A.BIN": noise(3000)})
    for boot in (0, 6):
        volume.patch(volume.start + boot, struct.pack("<H", 0x80 | active), 40)
    idle = volume.fat + (1 - active) * volume.fat_sectors
    before = volume.read(idle, volume.fat_sectors)
    run("put", "card.img", write_tree("in", {"B.BIN": noise(9000)}) + "/B.BIN", "/")
    assert volume.read(idle, volume.fat_sectors) == before and extracted("card.img") == {"A.BIN": noise(3000), "B.BIN": noise(9000)}


def test_case_is_folded_as_windows_does():
    Volume.make(12)
    with mounted("card.img", "rw,names=vfat") as card:
        for name in ("kır.txt", "kir.txt", "straße", "strasse", "Ärger"):
            (card / name).write_text(name)
        assert len(os.listdir(card)) == 5 and (card / "äRGER").read_text() == "Ärger"


@pytest.mark.parametrize("stale", ["free", "one long chain"])
@pytest.mark.parametrize("current", [0, 1])
def test_the_fat_that_agrees_with_the_folders_is_read(stale, current):
    volume = Volume.make(16).put({f"{i}.BIN": noise(2048, i) for i in range(60)})
    volume.delete(*(f"{i}.BIN" for i in range(0, 60, 2)))
    files = {f"{i}.BIN": noise(2048, i) for i in range(1, 60, 2)} | {"SPLIT.BIN": noise(61000)}
    volume.put({"SPLIT.BIN": files["SPLIT.BIN"]})
    links = bytes(500) if stale == "free" else struct.pack("<250H", *range(3, 252), 0xFFFF)
    volume.patch(volume.fat + (1 - current) * volume.fat_sectors, links, 4)
    assert extracted("card.img", status=(0, 1)) == files


@pytest.mark.parametrize("healthy_first", [False, True])
def test_the_healthier_rival_is_served_and_kept(volume, files, healthy_first):
    dump, sector = volume.dump(), volume.sectors("A.BIN")[40]
    logical = sector // dump.pages
    twin = dump.add_copy(logical, volume.read(logical * dump.pages, dump.pages))
    sick = sorted([twin, dump.where[logical]])[healthy_first]
    dump.blocks[sick, sector % dump.pages, 7] ^= 3
    assert extracted(dump.save(), status=(0, 1)) == files
    run("mkdir", "card.raw", "NEW", status=(0, 2))
    assert extracted("card.raw", status=(0, 1)) == files


def test_repair_does_not_splice_in_a_chain_of_the_right_length(volume, files):
    clusters = volume.clusters("A.BIN")
    volume.link(16, clusters[9], 0)
    for cluster in clusters[10:]:
        volume.link(16, cluster, 0)
    for index in range(len(clusters) - 10):
        volume.link(16, 4000 + index, 4001 + index if index < len(clusters) - 11 else 0xFFFF)
    volume.patch(volume.data + 3998 * volume.cluster, noise(50000 - 10 * 2048, 9))
    assert "A.BIN" in run("repair", "card.img", "out.img", status=1).out
    assert files["A.BIN"].startswith(checked_outside("out.img")["A.BIN"])


@pytest.mark.parametrize("filling", [bytes(512), b"\xff" * 512])
@pytest.mark.parametrize("count", [1, None])
def test_a_file_without_what_its_name_promises_is_not_intact(volume, files, filling, count):
    for sector in volume.sectors("P.JPG")[:count]:
        volume.patch(sector, filling)
    assert Recovered("card.img", files).files["live/P.JPG"]["state"] == "unverified"


def test_a_deleted_photograph_with_an_opaque_cluster_is_not_intact():
    picture = photo(1)
    picture = picture[:2] + b"\xff\xe2" + struct.pack(">H", 9002) + noise(9000) + picture[2:]
    volume = Volume.make(16).put({"P.JPG": picture})
    victim = volume.sectors("P.JPG")[8]
    volume.delete("P.JPG")
    volume.patch(victim, noise(2048, 5))
    entry = Recovered("card.img", {}).files["deleted/_.JPG"]
    assert entry["state"] == "unverified" and "finest detail cannot be checked" in entry["reason"]


def test_each_file_says_what_its_state_rests_on(files):
    picture = (Path("/usr/share/forensics-samples/original-files/pic1/debian.png")).read_bytes()
    files |= {"C.PNG": picture}
    volume = Volume.make(16).put(files)
    dump = volume.dump()
    dump.flip(volume.sectors("DIR/B.BIN")[1], 77)

    def evidence(image):
        recovered = Recovered(image, files)
        return {Path(path).name: entry["evidence"] for path, entry in recovered.files.items()}, recovered.read("report.html").decode()
    found, page = evidence("card.img")
    assert found == {"A.BIN": "image", "B.BIN": "image", "P.JPG": "decodes", "C.PNG": "checksum"} and "nothing confirms its bytes" in page
    found, page = evidence(dump.save())
    assert (found["A.BIN"], found["B.BIN"]) == ("ecc-and-chain", "correction") and "ECC found no error" in page


def garble(record):
    record[:] = list(noise(528, 3))


def zero(record):
    record[:] = 0


def drop(record):
    record[:] = 0xFF


def drop_half(record):
    record[:256] = record[525:] = 0xFF


def mark(record):
    record[516:518] = 0


@pytest.mark.parametrize("fault", [garble, zero, drop, drop_half, mark])
@pytest.mark.parametrize("order", [1, -1])
def test_merge_is_as_good_as_its_best_read(volume, files, fault, order):
    dump = volume.dump()
    dump.flip(volume.sectors("A.BIN")[9], 5)
    dump.save("good.raw")
    for sector in (0, *volume.sectors("A.BIN")[9:11]):
        fault(dump.record(sector))
    if fault in (garble, zero):
        fault(dump.blocks[dump.free_blocks(0)[0], 3])
    run("merge", "out.raw", *["good.raw", dump.save("bad.raw")][::order])
    assert Path("out.raw").read_bytes() == Path("good.raw").read_bytes()


def test_a_majority_settles_chunks_that_all_pass_the_ecc(volume):
    dump, sector = volume.dump(), volume.sectors("A.BIN")[9]
    dump.save("good.raw")
    dump.record(sector)[:] = dump.record(sector + 1)
    dump.record(sector + 2)[10] ^= 0xFF  # which the code cannot see
    run("merge", "out.raw", dump.save("bad.raw"), "good.raw", "good.raw")
    assert Path("out.raw").read_bytes() == Path("good.raw").read_bytes()
