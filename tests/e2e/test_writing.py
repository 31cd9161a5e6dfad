"""Writing through the mount and with the commands."""

import errno
import mmap
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from kit import (FAULTY, Volume, checked_by_linux, checked_outside, extracted, hashes, mounted, needs_shared, noise,
                 raises, read_tree, run, run_json, thorough, tool, write_tree)


def blank(kind):
    """A profile's raw dump, or for a number a dirty mkfs.fat volume of that FAT type."""
    if isinstance(kind, str):
        run("create", "card.raw", "--card", kind)
        return "card.raw"
    volume = Volume.make(kind)
    volume.patch(volume.data + volume.cluster, b"old!" * 500000)
    return volume.path


def outcome(operation, root):
    try:
        return operation(root)
    except OSError as error:
        return errno.ENOTEMPTY if error.errno == errno.EEXIST else error.errno


def random_operation(rng, names, largest):
    def path():
        return "/".join(rng.choices(names[0], k=rng.choice([0, 0, 1, 1, 2])) + [rng.choice(names[kind])])
    kind = rng.random() < 0.75
    first, second = path(), path()
    data, offset = rng.randbytes(rng.choice([1, 511, 512, rng.randrange(largest)])), rng.randrange(largest)

    def write(root, mode):
        with open(root / first, mode) as file:
            file.seek(offset * (mode == "r+b"))
            return file.write(data)
    common = [lambda root: os.rename(root / first, root / second)] * 2
    if not kind:
        return rng.choice(common + [lambda root: os.mkdir(root / first)] * 3 + [lambda root: os.rmdir(root / first)])
    return rng.choice(common + [lambda root, mode=mode: write(root, mode) for mode in ("wb", "wb", "ab", "r+b")] + [
        lambda root: os.truncate(root / first, offset), lambda root: os.unlink(root / first), lambda root: (root / first).read_bytes()])


def churn(image, policy, largest, rounds=600):
    names = [["D1", "D2", "D3"], [f"F{i}.BIN" for i in range(5)]] if policy == "ssm" else [
        ["d", "Földer two", "x" * 100], ["a.txt", "Mixed.Case", "日本語 🙂.bin", "long name one.txt", "long name two" * 15]]
    rng, model = random.Random(str(image) + policy), Path(write_tree("model", {}))
    for _ in range(2):
        with mounted(image, f"rw,names={policy}") as card:
            for _ in range(rounds // 2):
                operation = random_operation(rng, names, largest)
                assert outcome(operation, card) == outcome(operation, model)
            assert read_tree(card) == read_tree(model)
    run("check", image)
    return read_tree(model)


@pytest.mark.parametrize("kind,policy", [("sm-1m", "ssm"), ("sm-8m", "vfat"), ("sm-32m", "ssm"), ("sm-128m", "ssm"), (12, "vfat"), (16, "ssm"), (32, "vfat")])
def test_random_operations_match_a_host_folder(kind, policy):
    image = blank(kind)
    expected = churn(image, policy, 9000 if kind == "sm-1m" else 40000)
    assert extracted(image) == expected and len(expected) > 10
    # mtools garbles characters beyond 16 bits, so only the bytes of those files are compared.
    outside = checked_outside(image)
    assert sorted(outside.values()) == sorted(expected.values())
    assert all(outside[name] == data for name, data in expected.items() if "🙂" not in name)


@thorough
@needs_shared
@pytest.mark.parametrize("megabytes", [1, 8, 32, 128])
def test_linux_reads_what_random_operations_leave(megabytes):
    expected = churn(blank(f"sm-{megabytes}m"), "ssm", 9000 * megabytes, 2000)
    assert checked_by_linux("card.raw") == hashes(expected)


@pytest.fixture
def card():
    with mounted(blank("sm-1m"), "rw") as folder:
        yield folder
        expected = read_tree(folder)
    assert checked_outside("card.raw") == expected


def test_ssm_names_are_enforced_and_explained(card):
    (card / "OK.TXT").write_bytes(b"x")
    for name, code in (("ok.txt", errno.EINVAL), ("NODOT", errno.EINVAL), ("NINECHARS.TXT", errno.ENAMETOOLONG)):
        with raises(code):
            (card / name).write_bytes(b"x")
        with raises(code):
            os.rename(card / "OK.TXT", card / name)
    with raises(errno.EINVAL):
        (card / "A.DIR").mkdir()
    assert "names=dos" in Path("mount.log").read_text() and os.listdir(card) == ["OK.TXT"]


def test_a_file_that_is_unlinked_while_open(card):
    free = os.statvfs(card).f_bfree
    with open(card / "A.BIN", "w+b", buffering=0) as file:
        file.write(noise(20000))
        os.fsync(file.fileno())
        os.unlink(card / "A.BIN")
        assert checked_outside(shutil.copy("card.raw", "now.raw")) == {}
        (card / "B.BIN").write_bytes(noise(30000))
        file.write(b"more")
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(file.fileno(), 30000, 0) == noise(20000) + b"more"
        assert os.statvfs(card).f_bfree == free - 13


def test_the_image_is_complete_when_close_returns(card):
    (card / "A.BIN").write_bytes(noise(5000))
    assert checked_outside(shutil.copy("card.raw", "now.raw")) == {"A.BIN": noise(5000)}


def test_a_full_volume_and_a_full_root(card):
    with raises(errno.ENOSPC), open(card / "BIG.BIN", "wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    assert (card / "BIG.BIN").stat().st_size == 246 * 4096
    with raises(errno.ENOSPC):
        (card / "DIR").mkdir()
    for number in range(255):
        (card / f"{number}.TXT").touch()
    with raises(errno.ENOSPC):
        (card / "MORE.TXT").touch()
    os.unlink(card / "BIG.BIN")
    (card / "AGAIN.BIN").write_bytes(noise(1000000))


def test_what_fat_cannot_do_is_refused(card):
    (card / "A/B").mkdir(parents=True)
    (card / "F.BIN").touch()
    with raises(errno.EINVAL):
        os.rename(card / "A", card / "A/B/C")
    with raises(errno.EPERM):
        os.symlink("A", card / "L.LNK")
    with raises(errno.EFBIG):
        os.truncate(card / "F.BIN", 1 << 32)


def test_times_chmod_and_shared_mappings(card):
    (card / "A.BIN").write_bytes(bytes(9000))
    with open(card / "A.BIN", "r+b") as file, mmap.mmap(file.fileno(), 0) as view:
        view[5000:5005] = b"hello"
        view.flush()
    os.utime(card / "A.BIN", (0, 1000000001))
    os.chmod(card / "A.BIN", 0o444)
    entry, = run_json("ls", shutil.copy("card.raw", "now.raw"))["entries"]
    assert (entry["modified"], entry["attributes"]) == ("2001-09-09T01:46:40Z", "-r--a")
    assert (card / "A.BIN").stat().st_mode & 0o222 == 0 and b"hello" in extracted("now.raw")["A.BIN"]


@pytest.mark.parametrize("command", ["cp -a in/. $0", "rsync -rt --inplace in/ $0", "tar c -C in . | tar x -C $0"])
def test_the_usual_tools(card, command):
    files = {"A.BIN": noise(70000), "DIR/B.TXT": b"b"}
    write_tree("in", files)
    os.utime("in/A.BIN", (1000000000, 1000000000))
    assert tool("sh", "-ec", command, card).err == ""
    assert read_tree(card) == files and (card / "A.BIN").stat().st_mtime == 1000000000


def test_names_never_collide_and_case_can_change():
    with mounted(blank(12), "rw,names=vfat") as card:
        (card / "Long name.txt").write_bytes(b"one")
        (card / "LONG NAME.TXT").write_bytes(b"second")
        assert (card / "Long name.txt").read_bytes() == (card / "LONGNA~1.TXT").read_bytes() == b"second"
        os.rename(card / "Long name.txt", card / "long NAME.txt")
        (card / "low.txt").touch()
        assert sorted(os.listdir(card)) == ["long NAME.txt", "low.txt"]
    with mounted("card.img", "rw") as card:
        with raises(errno.EEXIST):
            (card / "LOW.TXT").touch()
        (card / "long NAME.txt").write_bytes(b"old names still work")
        os.rename(card / "low.txt", card / "LOW.TXT")
    with mounted("card.img", "rw,names=dos") as card:
        (card / "a_b.c").write_bytes(b"folded")
    assert checked_outside("card.img") == {"long NAME.txt": b"old names still work", "LOW.TXT": b"", "A_B.C": b"folded"}


def test_old_slots_beyond_the_end_mark_stay_dead():
    volume = Volume.make(12)
    volume.patch(volume.root, b"GHOST   TXT", 32)
    run("mkdir", "card.img", "NEW")
    assert run("ls", "card.img").out == "NEW/\n"


def test_new_entries_renew_a_damaged_sector_beyond_the_end_mark():
    old, new = {"OLD.BIN": b"old"}, {f"F{number}.BIN": b"new" for number in range(20)}
    volume = Volume.make(12).put(old)
    dump = volume.dump()
    dump.garble(volume.root + 1)
    run("put", dump.save(), *Path(write_tree("in", new)).iterdir(), "/")
    assert checked_outside("card.raw") == old | new


def test_a_new_file_can_be_cut_renamed_and_removed_before_it_is_closed(card):
    with open(card / "A.BIN", "wb", 0) as cut, open(card / "B.BIN", "wb", 0) as renamed:
        cut.write(noise(9000))
        cut.truncate(100)
        with open(card / "C.BIN", "wb", 0) as removed, open(card / "D.BIN", "wb", 0) as moved:
            for file in (renamed, removed, moved):
                file.write(b"bytes")
            os.rename(card / "D.BIN", card / "E.BIN")
            os.unlink(card / "C.BIN")
    assert checked_outside(shutil.copy("card.raw", "now.raw")) == {"A.BIN": noise(9000)[:100], "B.BIN": b"bytes", "E.BIN": b"bytes"}


def test_concurrent_writers():
    files = {f"F{i}.BIN": noise(30000 * i) for i in range(16)}

    def write(name):
        with open(card / name, "wb", buffering=0) as file:
            for offset in range(0, len(files[name]), 7000):
                file.write(files[name][offset:offset + 7000])
        return (card / name).read_bytes()
    with mounted(blank("sm-8m"), "rw") as card, ThreadPoolExecutor(8) as pool:
        assert list(pool.map(write, files)) == list(files.values())
    assert checked_outside("card.raw") == files


def test_fio_verifies_with_concurrent_jobs():
    with mounted(blank("sm-32m"), "rw") as card:
        tool("fio", "--name=verify", f"--directory={card}", "--filename_format=FIO$jobnum.BIN", "--numjobs=4", "--size=2m",
             "--rw=randwrite", "--bsrange=512-64k", "--verify=crc32c", "--verify_fatal=1", "--fsync=16")
    assert len(checked_outside("card.raw")) == 4


def test_a_full_host_disk_reaches_the_caller():
    with mounted(blank("sm-1m"), "rw", FAULTY, {"SSMFS_FAULT": "write:5"}) as card, raises(errno.ENOSPC):
        (card / "A.BIN").write_bytes(noise(5000))
    run("mkdir", "card.raw", "AFTER")
    assert list(checked_outside("card.raw")) == ["A.BIN"]


def test_put_mkdir_and_rm():
    image = blank("sm-4m")
    write_tree("in", {"TREE/A.BIN": noise(9000), "TREE/SUB/B.BIN": b"b", "bad.txt": b"", "worse": b""})
    run("mkdir", image, "-p", "X/Y")
    run("put", image, "in/TREE", "X/Y")
    run("put", image, "in/bad.txt", "/GOOD.TXT")
    refusal = run("put", image, "in/bad.txt", "in/worse", "in/TREE/A.BIN", "X/Y/TREE", status=2).err
    assert all(word in refusal for word in ("bad.txt", "worse", "--force", "names=vfat"))
    run("put", image, "in/TREE/A.BIN", "GOOD.TXT", "--force")
    assert "not empty" in run("rm", image, "X/Y/TREE/SUB", status=2).err
    run("rm", image, "X/Y/TREE/SUB", "-r")
    assert checked_outside(image) == {"X/Y/TREE/A.BIN": noise(9000), "GOOD.TXT": noise(9000)}


WRITING = (["mount", ".", "-o", "rw"], ["put", "/etc/passwd", "A.TXT"], ["mkdir", "NEW"], ["rm", "A.BIN"])


def refusals(image):
    before = Path(image).read_bytes()
    messages = [run(words[0], image, *words[1:], status=2).err for words in WRITING]
    assert Path(image).read_bytes() == before
    return messages


def test_write_protection():
    run("create", "card.img", "--card", "sst58-8m")
    run("protect", "card.img", "on")
    assert run_json("info", "card.img")["write_protected"] and os.stat("card.img").st_mode & 0o222 == 0
    os.chmod("card.img", 0o644)
    assert all("switch is on" in message for message in refusals("card.img"))
    assert "write-protected" in run("create", "card.img", "--card", "sst58-8m", "--force", status=2).err
    run("protect", "card.img", "off")
    run("mkdir", "card.img", "NEW")
    os.chmod("card.img", 0o444)
    assert all("no write permission" in message for message in refusals("card.img"))
    assert "write-protected" in run("create", "card.img", "--card", "sst58-8m", "--force", status=2).err


@pytest.mark.parametrize("damage", ["cross-linked", "loop", "unreadable"])
def test_damage_that_could_spread_is_refused(damage):
    volume = Volume.make(16).put({"A.BIN": noise(5000), "B.BIN": noise(5000, 1)})
    a, b = volume.clusters("A.BIN"), volume.clusters("B.BIN")
    volume.link(16, a[1], {"cross-linked": b[2], "loop": a[0], "unreadable": a[2]}[damage])
    dump = volume.dump()
    if damage == "unreadable":
        dump.flip(volume.fat, 1, 2)
    assert all(damage in message and "refusing" in message for message in refusals(dump.save()))
