"""Profiles, create, verify, convert and identity."""

import os
import re
import struct
from pathlib import Path

import pytest
from kit import (SANITIZED, THOROUGH, Volume, checked_outside, extracted, mounted, noise, raises, run, run_json, sha256, tool, write_tree)
from nand import CIS, Dump

FILES = {"B.BIN": noise(70000), "A/Z.TXT": b"z", "A/EMPTY.DAT": b"", "C/D/FF.BIN": b"\xff" * 40000}
EPOCH = {"SOURCE_DATE_EPOCH": "1700000000"}


@pytest.fixture
def payload():
    return write_tree("in", FILES)


def test_capacities_are_those_of_the_data_sheets():
    cards = {card["name"]: card for card in run_json("cards")["cards"]}
    expected = {"sm-1m": 1024000, "xd-2g": 2097152000, "tiger-128m": 126443520, "tiger-64g": 65409122304, "sst55-192m": 192413696,
                "sst55-1024m": 1024966656, "sst55-32g": 32001048576, "sst58-192m": 192151552, "ssm-4g": 1 << 32}
    assert {name: cards[name]["bytes"] for name in expected} == expected
    assert [sum(name.startswith(f"{family}-") for name in cards) for family in ("sm", "xd", "tiger", "sst55", "sst58")] == [8, 8, 11, 53, 9]
    assert [name for name, card in cards.items() if card["inferred"]] == ["xd-256m", "xd-512m", "xd-1g", "xd-2g"]


@pytest.mark.skipif(SANITIZED, reason="the same code runs in the other tests")
@pytest.mark.parametrize("family", ["sm", "xd", "ssm", "tiger", "sst55", "sst58"])
def test_every_profile_passes_fsck_and_mtools(payload, family):
    for card in run_json("cards")["cards"]:
        is_slow = card["flash"] and card["bytes"] > 600000000
        if card["name"].startswith(f"{family}-") and (THOROUGH or not is_slow):
            run("create", "card.img", "--card", card["name"], "--from", payload, "--label", "Test 1", "--to", "logical", "--force")
            assert os.path.getsize("card.img") == card["bytes"] and checked_outside("card.img") == FILES
            assert card["flash"] or os.stat("card.img").st_blocks < 2000


@pytest.mark.parametrize("megabytes,entry,fat_sectors", [
    (1, "800302000103047c0d000000c3070000", 1), (2, "800104000103087c0b000000950f0000", 2),
    (4, "80030400010308f91b000000251f0000", 2), (8, "80010a00010310f919000000673e0000", 3),
    (16, "80020a00010350f329000000d77c0000", 3), (32, "80020400010750f323000000ddf90000", 6),
    (64, "80011800010760f337000000c9f30100", 12), (128, "80011000060f60f32f000000d1e70300", 32)])
def test_a_blank_smartmedia_card_is_the_factory_format(megabytes, entry, fat_sectors):
    run("create", "card.raw", "--card", f"sm-{megabytes}m")
    dump, entry = Dump.load("card.raw"), bytes.fromhex(entry)
    start, length = struct.unpack_from("<II", entry, 8)
    boot = b"\xe9\0\0        " + struct.pack("<HBHBHHBHHHII", 512, dump.pages, 1, 2, 256, length * (length < 65536), 0xF8, fat_sectors,
                                             entry[6] & 63, entry[5] + 1, start, length * (length > 65535))
    boot = (boot.ljust(54, b"\0") + (b"FAT16   " if megabytes == 128 else b"FAT12   ")).ljust(510, b"\0") + b"\x55\xaa"
    fat = b"\xf8\xff\xff\xff"[:3 + (megabytes == 128)].ljust(512 * fat_sectors, b"\0")
    mbr = (bytes(446) + entry).ljust(510, b"\0") + b"\x55\xaa"
    assert dump.decode() == (mbr.ljust(512 * start, b"\xff") + boot + 2 * fat + bytes(8192)).ljust(1024000 * megabytes, b"\xff")
    assert dump.blocks[0, 0, :512].tobytes() == 2 * CIS


def test_files_are_contiguous_sorted_and_aligned(payload):
    run("create", "card.img", "--card", "ssm-600m", "--from", payload)
    volume = Volume("card.img")
    clusters = [cluster for name in sorted(FILES) if FILES[name] for cluster in volume.clusters(name)]
    assert clusters == list(range(clusters[0], clusters[-1] + 1)) and volume.data % 1024 == 0


# Released images must stay the same, byte for byte: manufacturing lines compare their hashes.
GOLDEN = {
    "sm-1m": "9e72d232c2485d1e27a0dd7e36973ad1", "sm-32m --to smc --label UNIT --bad-blocks 0,5 --maker OLYMPUS": "88680524407ea9671c1936b2a826f5f3", "xd-16m --to logical --serial 1234-ABCD": "70c8d7a60660159785d298f2e8574912",
    "ssm-16m --names vfat": "677e8e772b0090c807e18f9545d55565", "sst58-8m": "02615541e2493e2527e10887b3c22379",
}


@pytest.mark.parametrize("options", GOLDEN)
def test_the_bytes_depend_on_the_inputs_alone(options):
    files = FILES | {f"Long name {i}.text": b"" for i in range(6 * ("vfat" in options))}
    write_tree("one", files)
    write_tree("two", dict(reversed(files.items())))
    tool("tar", "czf", "three.tgz", "-C", "one", ".")
    run("create", "1", "--from", "one", "--card", *options.split(), env=EPOCH)
    run("create", "2", "--from", "two", "--card", *options.split(), env=EPOCH | {"TZ": "Asia/Tokyo", "LC_ALL": "C.UTF-8"},
        preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]))
    run("create", "3", "--from", "three.tgz", "--card", *options.split(), env=EPOCH)
    assert {sha256(Path(name).read_bytes())[:32] for name in "123"} == {GOLDEN[options]}


def test_times_are_clamped_and_serials_random_without_an_epoch(payload):
    os.utime("in/B.BIN", (0, 1000000000))
    run("create", "card.raw", "--card", "sm-1m", "--from", payload, env=EPOCH)
    assert [entry["modified"][:4] for entry in run_json("ls", "card.raw")["entries"]] == ["2023", "2001", "2023"]
    for name in "12":
        run("create", name, "--card", "sst58-8m")
    assert run_json("info", "1")["volume"]["serial"] != run_json("info", "2")["volume"]["serial"]


def test_all_offenders_are_listed_and_nothing_is_left():
    write_tree("in", {"lower.txt": b"", "TOOLONGNAME/OK.TXT": b"", "LOWER.TXT": b"", "HUGE.BIN": b"", "FITS.NOT": noise(3000000)})
    os.truncate("in/HUGE.BIN", 1 << 32)
    os.symlink("/etc/passwd", "in/LINK.TXT")
    os.mkfifo("in/PIPE.TXT")
    message = run("create", "card.raw", "--card", "sm-1m", "--from", "in", status=2).err
    assert all(word in message for word in ("lower.txt", "collides", "TOOLONGNAME", "4 GB", "a link", "special", "short of 1998848 bytes", "sm-4m"))
    assert os.listdir() == ["in"]


def test_a_payload_fits_to_the_last_cluster():
    run("create", "card.raw", "--card", "sm-1m", "--from", write_tree("in", {"D/A.BIN": noise(245 * 4096)}))
    assert run_json("info", "card.raw")["volume"]["free_bytes"] == 0
    assert "short of 4096" in run("create", "x", "--card", "sm-1m", "--from", write_tree("in", {"B.BIN": b"b"}), status=2).err
    assert "root folder" in run("create", "x", "--card", "sm-8m", "--from", write_tree("many", {f"{i}.TXT": b"" for i in range(257)}), status=2).err


def test_a_literal_tilde_name_is_not_taken_by_an_alias():
    files = {"LONG NAME.TXT": b"1", "LONGNA~1.TXT": b"2"}
    run("create", "card.img", "--card", "sst58-8m", "--names", "vfat", "--from", write_tree("in", files))
    assert checked_outside("card.img") == files


def test_bad_blocks(payload):
    run("create", "card.raw", "--card", "sm-32m", "--from", payload, "--bad-blocks", "0,1,4,1024")
    assert (Dump.load("card.raw").blocks[[0, 1, 4, 1024], :, 517] == 0).all() and checked_outside("card.raw") == FILES
    run("check", "card.raw")
    assert "can spare only" in run("create", "x", "--card", "sm-1m", "--bad-blocks", "1,2,3,4,5", status=2).err
    assert "0 to 255" in run("create", "x", "--card", "sm-1m", "--bad-blocks", "256", status=2).err


def test_verify(payload):
    run("create", "card.raw", "--card", "sm-4m", "--from", payload)
    dump = Dump.of(Dump.load("card.raw").decode())
    dump.flip(48, 9)
    run("verify", dump.save("readback.raw"), "--from", payload)
    write_tree(payload, {"B.BIN": FILES["B.BIN"][:-1] + b"?", "NEW.TXT": b""})
    os.unlink("in/A/Z.TXT")
    lines = run("verify", "readback.raw", "--from", payload, status=1).out.splitlines()
    assert [line.split(":")[:2] for line in lines[:3]] == [["B.BIN", " differs from byte 69999"], ["NEW.TXT", " missing from the card"], ["A/Z.TXT", " extra"]]


@pytest.mark.parametrize("profile", ["sm-2m", "sm-16m"])
def test_convert_in_every_direction(payload, profile):
    forms = ["raw", "smc", "split", "logical"]
    for form in forms:
        run("create", form, "--card", profile, "--from", payload, "--to", form, "--maker", "OLYMPUS", env=EPOCH)
    for source in forms:
        for form in forms:
            run("convert", source, f"{source}-{form}", "--to", form)
            assert Path(f"{source}-{form}").read_bytes() == Path(form).read_bytes()
    assert Path("raw-split.spare").read_bytes() == Path("split.spare").read_bytes()


def test_a_foreign_image_goes_on_nand():
    volume = Volume.make(12).put(FILES)
    run("convert", "card.img", "card.raw", "--to", "raw", "--card", "sm-8m")
    assert Dump.load("card.raw").decode() == volume.path.read_bytes().ljust(8192000, b"\xff")
    assert "do not fit" in run("convert", "card.img", "x", "--to", "raw", "--card", "sm-2m", status=2).err


def hdparm(image):
    return tool("hdparm", "--Istdin", input=run("identity", image, "--export", "identify", "--hex").stdout).out


@pytest.mark.parametrize("profile,sectors", [("sst55-32g", 62502048), ("sst58-8m", 15680), ("tiger-1g", 2014992), ("ssm-4g", 1 << 23)])
def test_hdparm_decodes_our_identify(profile, sectors):
    run("create", "card.img", "--card", profile, "--model", "Odd; model", "--device-serial", "007", "--firmware", "2.1")
    assert re.search(rf"Model Number: +Odd; model.*Serial Number: +007.*Revision: +2.1.*addressable sectors: +{sectors}\n", hdparm("card.img"), re.S)
    assert "incorrect" not in hdparm("card.img").lower()


@pytest.mark.parametrize("encode", ["cat", "xxd", "xxd -p", "hexdump -C", "od -An -v -tx2"])
def test_captures_are_imported(encode):
    run("create", "source.img", "--card", "ssm-64m", "--model", "M", "--card-id", "P-0102030405FF", "--write-block", "64k", "--maker", "Maker")
    Volume.make(12)
    for kind in ("identify", "cid", "csd", "cis", "support"):
        binary = run("identity", "source.img", "--export", kind).stdout
        run("identity", "card.img", "--import", "-", input=tool(*encode.split(), input=binary).stdout)
        assert run("identity", "card.img", "--export", kind).stdout == binary
    identity = run_json("info", "card.img")["identity"]
    assert [identity[key] for key in ("model", "card_id", "write_block", "maker")] == ["M", "P-0102030405FF", 128, "Maker"]
    assert run("identity", "card.img", "--export", "cid").stdout[18:31].hex() == "001400010010500102030405ff"


def test_attribute_memory_security_and_the_switch():
    run("create", "tiger.img", "--card", "tiger-128m")
    cis = run("identity", "tiger.img", "--export", "cis").stdout
    block = bytearray(run("identity", "tiger.img", "--export", "identify").stdout[:510] + bytes(2))
    block[256], block[268] = 0x07, 1
    write_tree(".", {"attribute.bin": bytes(byte for value in cis for byte in (value, 0xFF)), "identify.bin": block, "junk": noise(512)})
    assert "IDENTIFY" in run("identity", Volume.make(12).path, "--import", "junk", status=2).err
    run("identity", "card.img", "--import", "attribute.bin", "--import", "identify.bin")
    assert re.search(r"CF Card.*enabled, locked.*switch is on", run("info", "card.img").out, re.S)
    run("protect", "card.img", "off")
    assert run("identity", "card.img", "--export", "identify").stdout[268] == 0


def test_on_smartmedia_the_identity_is_in_the_cis():
    run("create", "card.raw", "--card", "sm-1m", "--model", "AB", "--device-serial", "42", "--maker", "OLYMPUS", "--product", "PAN ")
    cis = Dump.load("card.raw").blocks[0, 0].tobytes()
    assert cis[0x59:0x66] == b"OLYMPUS\0PAN \0" and cis[152:156] == b"24BA" and os.listdir() == ["card.raw"]
    run("create", "other.raw", "--card", "sm-1m")
    run("identity", "other.raw", "--import", "-", input=run("identity", "card.raw", "--export", "cis").stdout)
    assert Path("other.raw").read_bytes() == Path("card.raw").read_bytes()


def test_protection_zones():
    files = {"FIXED.BIN": noise(8192), "SECRET.BIN": noise(8192, 1)}
    run("create", "card.img", "--card", "sst55-32m", "--from", write_tree("in", files))
    volume = Volume("card.img")
    fixed, secret = volume.sectors("FIXED.BIN"), volume.sectors("SECRET.BIN")
    with open("card.img.card", "a") as file:
        file.write(f"zone = read-only {fixed[0]}-{fixed[-1]}\nzone = hidden {secret[0]}-{secret[-1] + 64}\n")
    before = volume.read(fixed[0], 96)
    with mounted("card.img", "rw") as card:
        with raises(30):
            (card / "FIXED.BIN").write_bytes(b"x")
        with raises(13):
            (card / "SECRET.BIN").read_bytes()
        (card / "NEW.BIN").write_bytes(noise(90000))
    assert "read-only zone" in run("rm", "card.img", "FIXED.BIN", status=2).err
    assert volume.read(fixed[0], 96) == before and sorted(extracted("card.img", status=1)) == ["FIXED.BIN", "NEW.BIN"]
    run("recover", "card.img", "out")
    assert Path("out/live/SECRET.BIN").read_bytes() == files["SECRET.BIN"]
