"""Archives, tables, devices and outputs as real hosts have them."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import shutil
import struct
import subprocess
import tarfile
import zipfile
from pathlib import Path

import pytest
from kit import FAULTY, SSMFS, Volume, checked_outside, extracted, mounted, noise, read_tree, require_fuse, run, run_json, tool, write_tree

FILES = {"A.BIN": noise(300000), "DIR/B.TXT": b"b"}
PACKERS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def tar_of(files):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def card_from(source, *words, **options):
    run("create", "card.raw", "--force", "--card", "sm-8m", "--from", source, *words, **options)
    return extracted("card.raw")


@pytest.mark.parametrize("kind", PACKERS)
def test_no_wrong_bit_or_lost_end_of_a_compressed_file_passes(kind):
    Volume.make(12).put(FILES)
    # Far more padding than any buffer holds keeps the checksum away from the tar's end.
    for plain, words in (tar_of(FILES) + bytes(2 << 20), ["create", "new.raw", "--card", "sm-8m", "--from"]), (Path("card.img").read_bytes(), ["ls"]):
        sound = PACKERS[kind](plain)
        flipped = [sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1:] for at in (len(sound) // 2, len(sound) - 6)]
        for spoiled in [*flipped, sound[:-5]]:
            Path("packed").write_bytes(spoiled)
            assert "archive" in run(*words, "packed", status=2).err


def test_gzip_in_several_members_and_with_padding():
    plain = tar_of(FILES)
    Path("p.tgz").write_bytes(gzip.compress(plain[:99999]) + gzip.compress(plain[99999:]) + bytes(700))
    assert card_from("p.tgz") == FILES


@pytest.mark.parametrize("form", ["gnu", "posix"])
def test_sparse_members_and_hard_links(form):
    write_tree("p", FILES | {"EMPTY.LOG": b""})
    for name in "A.BIN", "EMPTY.LOG":
        os.truncate(f"p/{name}", 1 << 20)
    os.link("p/A.BIN", "p/DIR/SAME.BIN")
    tool("tar", "--sparse", "--format", form, "-cf", "p.tar", "-C", "p", ".")
    assert card_from("p.tar") == read_tree("p")


def zip_of(files, encoding="utf-8"):
    """With no flag for the names' encoding."""
    out, names = io.BytesIO(), {name: name.encode(encoding) for name in files}
    stand_ins = {name: bytes([ord("q") + index]) * len(names[name]) for index, name in enumerate(files)}
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in files.items():
            member = zipfile.ZipInfo(stand_ins[name].decode(), (2020, 6, 1, 12, 0, 0))
            member.create_system = 0
            archive.writestr(member, data)
    data = out.getvalue()
    for name in files:
        data = data.replace(stand_ins[name], names[name])
    Path("p.zip").write_bytes(data)
    return "p.zip"


def test_zips_from_windows_and_macos():
    assert card_from(zip_of({"Büro\\Müller.txt": b"m"}, "cp437"), "--names", "vfat") == {"Büro/Müller.txt": b"m"}
    extras = {"__MACOSX/._Müller.txt": b"\0\5\26\7" + bytes(30), ".DS_Store": b"\0\0\0\1Bud1" + bytes(30)}
    assert card_from(zip_of({"Müller.txt": b"m"} | extras), "--names", "vfat") == {"Müller.txt": b"m"}


def test_the_times_in_a_zip_do_not_depend_on_tz():
    for zone in "UTC0", "JST-9":
        card_from(zip_of({"PLAIN.TXT": b"a"}), env={"TZ": zone})
        assert "2020-06-01 12:00" in run("ls", "-l", "card.raw").out


def owners(names, encoding, *words, status=0):
    write_tree(".", {"card.ini": b"[card]\nprofile = sm-1m\n[output]\nname = ${unit}.raw\n[templates]\nOWNER.TXT = owner.in\n", "owner.in": b"${owner}",
                     "units.csv": "".join(["unit;owner\r\n", *(f"{unit};{name}\r\n" for unit, name in enumerate(names))]).encode(encoding)})
    result = run("batch", "card.ini", "--units", "units.csv", "--out", "out", "--force", *words, status=status)
    return result.err if status else [run("cat", f"out/{unit}.raw", "OWNER.TXT").out for unit in range(len(names))]


@pytest.mark.parametrize("encoding,names", [("cp1251", "Иванов Ян Ёлкин Ильин"), ("cp932", "山田 田中 佐藤 鈴木 タナカ さくら 高橋"), ("cp949", "김철수 이영희 박민"),
                                            ("gbk", "王芳 李娜"), ("cp1253", "Νίκος"), ("cp1250", "Wałęsa")])
def test_a_table_in_another_code_page_needs_its_name(encoding, names):
    for name in names.split():
        assert "--encoding" in owners(["Smith", name], encoding, status=2)
    assert owners(names.split(), encoding, "--encoding", encoding) == names.split()


def test_western_tables_need_no_option():
    names = ["Müller, 5 €", "Conceição à l’été", "«Élève» ¿qué?", "Þórður þú þýðing", "Jäääär", "ÄÖÜß", "„Größe“ 20°C ±5µm ½ m²", "Œuvre – Škoda™ nº 1…"]
    assert owners(names, "cp1252") == names
    assert "iconv -l" in owners(names, "cp1252", "--encoding", "martian", status=2)


def test_an_imported_cis_keeps_all_its_chains():
    head = b"\x01\x03\x00\x00\xff\x15\x08\x05\x00A\x00B\x00\x00\xff\x21\x02\x00\x00"
    links = b"\x06\x0b\x02" + struct.pack("<BIBI", 0, len(head) + 14, 0, len(head) + 24) + b"\xff"
    cis = head + links + b"".join(b"\x13\x03CIS\x21\x02" + bytes([function, 0, 0xFF]) for function in (4, 2))
    run("create", "card.img", "--card", "tiger-128m")
    for capture in cis + bytes(40), b"".join(bytes([byte, 0xFF]) for byte in cis):
        Path("in.cis").write_bytes(capture)
        run("identity", "card.img", "--import", "in.cis")
        assert run("identity", "card.img", "--export", "cis").stdout == cis


def bad_blocks(image):
    return run_json("info", image)["flash"]["bad_block_numbers"]


def test_like_a_used_chip():
    write_tree("p", FILES)
    run("create", "old.raw", "--card", "sm-4m", "--bad-blocks", "0,17,300", "--maker", "ACME", "--model", "M1", "--device-serial", "77")
    run("create", "new.raw", "--like", "old.raw", "--from", "p")
    assert bad_blocks("new.raw") == [0, 17, 300] and checked_outside("new.raw") == FILES
    assert run("identity", "new.raw", "--export", "cis").stdout == run("identity", "old.raw", "--export", "cis").stdout
    run("create", "next.raw", "--like", "old.raw", "--device-serial", "78")
    assert [run_json("identity", "next.raw")["identity"][key] for key in ("maker", "model", "serial")] == ["ACME", "M1", "78"]
    assert "input" in run("create", "old.raw", "--like", "old.raw", "--force", status=2).err
    assert "sm-4m" in run("create", "no.raw", "--like", "old.raw", "--card", "sm-8m", status=2).err
    Volume.make(12)
    assert "spare areas" in run("create", "no.raw", "--like", "card.img", status=2).err


@pytest.mark.parametrize("bad", [[], [3, 400]])
@pytest.mark.parametrize("blocks,block_bytes,status_at", [(512, 16 * 264, 261), (512, 16 * 528, 517), (2048, 32 * 528, 517)])
def test_a_batch_like_erased_chips(blocks, block_bytes, status_at, bad):
    chip = bytearray(b"\xff" * blocks * block_bytes)
    for block in bad:
        chip[block * block_bytes + status_at] = 0
    write_tree(".", {"reads/1.raw": bytes(chip), "units.csv": b"unit\n1\n2\n", "card.ini": b"[card]\nlike = reads/${unit}.raw\n[output]\nname = ${unit}.raw\n"})
    run("batch", "card.ini", "--units", "units.csv", "--out", "out", "--rows", "1-1")
    assert bad_blocks("out/1.raw") == bad and os.path.getsize("out/1.raw") == len(chip) and checked_outside("out/1.raw") == {}


@contextlib.contextmanager
def loop_device(sectors, *options):
    Path("medium").write_bytes(noise(sectors * 512))
    attached = subprocess.run(["losetup", "--find", "--show", *options, "medium"], capture_output=True, text=True)
    if attached.returncode:
        pytest.skip("no loop device")
    try:
        yield attached.stdout.strip()
    finally:
        tool("losetup", "--detach", attached.stdout.strip())


@needs_root
def test_a_card_in_a_reader_is_formatted_and_filled():
    write_tree("p", FILES)
    with loop_device(8000) as device:
        words = "create", device, "--card", "sm-4m", "--from", "p"
        assert "--force" in run(*words, status=2).err
        assert "8000 sectors" in run(*words, "--force", "--card", "sm-8m", status=2).err
        assert "identity" in run(*words, "--force", "--maker", "ACME", status=2).err
        claim = os.open(device, os.O_RDWR | os.O_EXCL)
        try:
            for command in (*words, "--force"), ("mkdir", device, "NEW"):
                assert "in use" in run(*command, status=2).err
        finally:
            os.close(claim)
        assert Path("medium").read_bytes() == noise(8000 * 512)
        run(*words, "--force")
    assert checked_outside("medium") == FILES


@needs_root
def test_a_read_only_device_is_write_protected():
    with loop_device(8000, "--read-only") as device:
        for command in ("create", device, "--card", "sm-4m", "--force"), ("mkdir", device, "NEW"):
            assert "write-protected" in run(*command, status=2).err


def test_max_read_is_honoured():
    Volume.make(12).put(FILES)
    with mounted("card.img", "ro,max_read=65536") as folder:
        assert read_tree(folder) == FILES


def test_names_that_the_output_refuses():
    """A mounted card stands for the USB stick."""
    Volume.make(12).put({"P012.DAT": b"odd", "PLAIN.DAT": b"plain"})
    Path("card.img").write_bytes(Path("card.img").read_bytes().replace(b"P012    DAT", b"P0:2    DAT"))
    run("create", "stick.img", "--card", "sm-8m", "--to", "logical")
    with mounted("stick.img", "rw,names=vfat") as stick:
        assert "refuses this name" in run("extract", "card.img", stick / "e").err
        run("recover", "card.img", stick / "r", status=(0, 1))
        for folder in "e", "r/live":
            assert sorted(read_tree(stick / folder).values()) == [b"odd", b"plain"]
        tool("sha256sum", "--check", "SHA256SUMS", cwd=stick / "r")


@contextlib.contextmanager
def host_with(*policies):
    """A folder on a file system that takes some things without doing them, or refuses them."""
    require_fuse()
    if not shutil.which("bindfs"):
        pytest.skip("bindfs is not installed")
    for folder in "real", "host":
        os.mkdir(folder)
    tool("bindfs", "--no-allow-other", *policies, "real", "host")
    try:
        yield Path("host")
    finally:
        tool("fusermount3", "-u", "host")


def test_protect_fails_if_the_host_ignores_it():
    with host_with("--chmod-ignore") as host:
        run("create", host / "card.raw", "--card", "sm-1m")
        assert "ignored" in run("protect", host / "card.raw", "on", status=2).err


def answering(call, answer):
    """Words for strace, which answers every such call itself."""
    if not shutil.which("strace") or os.environ.get("SSMFS_SANITIZED"):
        pytest.skip("needs strace, and a build without sanitizers")
    return "-f", "-o", "/dev/null", "-e", f"inject={call}:{answer}", SSMFS


@pytest.mark.parametrize("command", ["extract", "recover"])
def test_refused_times_get_one_warning_and_a_failed_flush_is_a_failure(command):
    Volume.make(12).put(FILES)
    result = tool("strace", *answering("/^utimensat", "error=EPERM"), command, "card.img", "out")
    assert result.err.count("times") == 1 and read_tree("out/live" if command == "recover" else "out") == FILES
    assert "quota" in tool("strace", *answering("syncfs", "error=EDQUOT"), command, "card.img", "other", status=2).err


def test_a_name_that_does_not_reach_the_disk_is_a_failure():
    assert "name of" in tool("strace", *answering("fsync", "error=EIO"), "create", "card.raw", "--card", "sm-1m", status=2).err


def test_an_error_from_close_leaves_no_file():
    Volume.make(12).put({"A.BIN": b"a"})
    failures = 0
    for number in range(1, 20):
        result = run("extract", "card.img", f"out{number}", program=FAULTY, env={"SSMFS_FAULT": f"close {number}"}, status=(0, 2))
        failures += "quota" in result.err
        assert read_tree(f"out{number}") == ({} if result.returncode else {"A.BIN": b"a"})
    assert failures == 1


@needs_root
def test_a_card_that_drops_its_writes_is_noticed():
    with loop_device(8000) as device:
        words = *answering("pwrite64", "retval=512"), "create", device, "--card", "sm-4m", "--force"
        assert "sector 1 does not read back" in tool("strace", *words, status=2).err
