"""Bad input, limits and failing hosts."""

import gzip
import io
import os
import random
import resource
import signal
import struct
import subprocess
import tarfile
import time
from pathlib import Path

import pytest
from kit import (BUILD, FAULTY, SANITIZED, SOURCE, SSMFS, THOROUGH, Volume, extracted, noise, read_tree, run, tool, write_tree)
from nand import Dump
from photos import photo


def capped():
    if not SANITIZED:
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def entry(name, cluster, size=0, attributes=0):
    return struct.pack("<11sB14xHI", name.ljust(11).encode(), attributes, cluster, size)


def small_card():
    files = {"DCIM/A long name.jpg": photo(1, "exif", (320, 240)), "DCIM/GONE.JPG": photo(2, "4:2:0", (320, 240)), "NOTE.TXT": b"note"}
    run("create", "card.raw", "--card", "sm-1m", "--names", "vfat", "--from", write_tree("in", files))
    run("rm", "card.raw", "DCIM/GONE.JPG")
    return Dump.load("card.raw")


@pytest.mark.parametrize("seed", range(4))
def test_mutated_images(seed):
    image, rng = small_card().decode(), random.Random(seed)
    for _ in range(200 if THOROUGH else 8):
        mutant = bytearray(image)
        for _ in range(rng.choice([1, 5, 40])):
            mutant[rng.choice([446, 13 * 512, 14 * 512, 15 * 512, 16 * 512, 32 * 512, 40 * 512]) + rng.randrange(66) * rng.choice([1, 1, 3])] = rng.randrange(256)
        dump = Dump.of(bytes(mutant))
        for _ in range(rng.choice([0, 30])):
            dump.blocks[rng.choice([0, *dump.where.values()]), rng.randrange(8), rng.randrange(500, 528)] = rng.randrange(256)
        content = (dump.raw() if seed % 2 else bytes(mutant))[:rng.choice([None, None, rng.randrange(len(image))])]
        Path("mutant").write_bytes(content)
        for words in (["info"], ["ls", "-lR", "--deleted"], ["extract", "out", "--force"], ["recover", "all", "--force"], ["repair", "sound", "--force"]):
            assert "\033" not in run(words[0], "mutant", *words[1:], status=(0, 1, 2), preexec_fn=capped).out
        assert Path("mutant").read_bytes() == content
        run("put", "mutant", "in/NOTE.TXT", "NEW.TXT", status=(0, 2), preexec_fn=capped)


def test_the_fuzz_targets_accept_their_kept_inputs():
    tool(BUILD / "fuzz-replay", *sorted((SOURCE / "tests/fuzz/cases").iterdir()))


def test_a_tiny_archive_cannot_fill_the_disk():
    Path("bomb.gz").write_bytes(gzip.compress(b"\1" * (1 << 24)) * 20)
    assert "--max-unpacked" in run("info", "bomb.gz", "--max-unpacked", "100m", status=2, preexec_fn=capped).err


def test_cross_linked_files_cannot_fill_the_disk():
    volume = Volume.make(12).put({"BIG.BIN": bytes(3000000)})
    volume.patch(volume.root, b"".join(entry(f"F{i}", 2, 3000000) for i in range(500)))
    for command in ("extract", "recover"):
        run(command, "card.img", command, status=(1, 2), preexec_fn=capped)
        assert sum(path.stat().st_size for path in Path(command).rglob("*")) < 40000000
    assert "--max-output" in run("recover", "card.img", "small", "--max-output", "1m", status=2).err and not os.path.exists("small")


def test_folders_that_nest_and_branch_without_end():
    volume = Volume.make(12)
    for cluster in range(1, 900):
        sector = volume.root if cluster == 1 else volume.data + (cluster - 2) * volume.cluster
        volume.patch(sector, entry("A", cluster + 1, 0, 0x10) + entry("B", cluster + 1, 0, 0x10))
    assert "limit of 128 levels" in run("ls", "-R", "card.img", status=1, preexec_fn=capped).err
    run("extract", "card.img", "out", status=1, preexec_fn=capped)
    run("recover", "card.img", "all", status=1, preexec_fn=capped)


def test_too_many_entries_are_refused():
    run("create", "card.img", "--card", "ssm-2g")
    volume, slots = Volume("card.img"), b"".join(entry(f"F{i}", 0) for i in range(65536))
    volume.patch(volume.root, b"".join(entry(f"D{i}", 2 + 64 * i, 0, 0x10) for i in range(16)))
    for start in (volume.fat, volume.fat + volume.fat_sectors):
        volume.patch(start, b"".join(struct.pack("<H", 0xFFFF if i % 64 == 63 else i + 3) for i in range(1024)), 4)
    volume.patch(volume.data, 16 * slots)
    assert "limit of 1000000 entries" in run("ls", "card.img", status=2, preexec_fn=capped).err


def test_nothing_is_written_through_a_link_or_outside_the_folder():
    Volume.make(12).put({"DIR/A.TXT": b"a", "B.TXT": b"b"})
    write_tree("elsewhere", {"B.TXT": b"precious"})
    for folder in ("out", "all/live"):
        os.makedirs(folder)
        os.symlink(os.path.abspath("elsewhere"), f"{folder}/DIR")
        os.symlink(os.path.abspath("elsewhere/B.TXT"), f"{folder}/B.TXT")
    assert "in the way" in run("extract", "card.img", "out", "--force", status=2).err
    assert "in the way" in run("recover", "card.img", "all", "--force", status=2).err
    with tarfile.open("evil.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo("../UP.TXT"), io.BytesIO())
    assert "'..'" in run("create", "x", "--card", "sm-1m", "--names", "vfat", "--from", "evil.tar", status=2).err
    assert read_tree("elsewhere") == {"B.TXT": b"precious"}


def test_control_codes_never_reach_the_terminal():
    volume = Volume.make(12)
    volume.patch(volume.root, entry("\033[2J\a", 900, 5000) + entry("\033]0;x\a", 0, 0, 8))
    for words in (["ls", "-l"], ["ls", "--json"], ["info"], ["check"], ["extract", "out", "--salvage"], ["repair", "sound"]):
        done = run(words[0], "card.img", *words[1:], status=(0, 1))
        assert "\033" not in done.out + done.err and "1b" in (done.out + done.err).lower()


COMMANDS = {
    "info": "info card.raw --json", "ls": "ls card.raw -R --deleted --json", "extract": "extract card.raw out", "check": "check damaged.raw --json",
    "recover": "recover damaged.raw out", "repair": "repair damaged.raw out", "merge": "merge out card.raw card.raw", "map": "map card.raw out",
    "convert": "convert card.raw.gz out --to smc", "create": "create out --manifest card.ini --set unit=1",
    "batch": "batch card.ini --units units.csv --out out", "verify": "verify card.raw --from in", "put": "put card.raw in/DCIM COPY --names vfat",
    "identity": "identity card.raw --json",
}


@pytest.mark.parametrize("name", COMMANDS)
def test_any_failure_of_the_host_is_an_error(name):
    """Under the sanitizers it also shows that nothing leaks on the way out."""
    dump = small_card()
    pristine = Path("card.raw").read_bytes()
    dump.decode()
    dump.garble(13)
    dump.add_copy(4, noise(4096))
    write_tree(".", {"damaged.raw": dump.raw(), "card.raw.gz": gzip.compress(pristine, 1), "units.csv": b"unit\n1\n2\n", "unit.in": b"${uuid}",
                     "card.ini": b"[card]\nprofile=sst58-8m\nnames=vfat\nname=${unit}\n[files]\n/=in\n[templates]\nU.TXT=unit.in\n"})
    before, failures = set(os.listdir()), 0
    clean = run(*COMMANDS[name].split(), status=(0, 1))
    tool("rm", "-rf", "out", "out.card")
    for kind in ("memory", "read", "write", "sync"):
        number = 1
        while True:
            Path("card.raw").write_bytes(pristine)
            done = run(*COMMANDS[name].split(), program=FAULTY, env={"SSMFS_FAULT": f"{kind}:{number}"}, status=(0, 1, 2))
            made = set(os.listdir()) - before
            injected = "fault injected" in done.err
            failures += injected
            if done.returncode == 2:
                assert injected and "ssmfs: " in done.err and made <= {"out"} and not os.path.isfile("out")
            elif name == "recover" and "ssmfs: warning: " in done.err:
                assert injected and done.returncode == clean.returncode and os.path.isfile("out/report.json")
            else:
                # Only a message can do without its memory.
                assert (done.returncode, done.out) == (clean.returncode, clean.out), (kind, number)
                assert not injected or kind == "memory"
            if name == "put" and injected:
                run("mkdir", "card.raw", "AFTER")
                assert all(data in read_tree("in").values() for data in extracted("card.raw").values())
            tool("rm", "-rf", *made)
            if not injected:
                break
            number += 1 if THOROUGH else 1 + number // (3 if SANITIZED else 8)
    assert failures > 5


def test_a_file_size_limit_and_a_full_standard_output():
    small_card()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100000, 100000))
    assert "too large" in run("convert", "card.raw", "out", "--to", "smc", status=2, preexec_fn=limit).err and not os.path.exists("out")
    assert "No space" in tool("sh", "-c", '"$0" ls card.raw > /dev/full', SSMFS, status=2).err


def test_an_interrupt_leaves_no_output():
    with subprocess.Popen([SSMFS, "create", "card.raw", "--card", "xd-2g"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and "wchar: 0\n" in Path(f"/proc/{process.pid}/io").read_text():
            time.sleep(0.001)
        process.send_signal(signal.SIGINT)
    assert process.returncode == -signal.SIGINT and os.listdir() == []
