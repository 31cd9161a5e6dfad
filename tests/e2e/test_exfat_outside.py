"""exFAT volumes that other software wrote, with Sleuth Kit and fsck.exfat as judges, and cards in a reader."""

import contextlib
import os
import random
import subprocess
from pathlib import Path

import pytest
from exfat import Exfat
from kit import Recovered, extracted, noise, read_tree, require_fuse, run, run_json, tool
from photos import SAMPLES


@contextlib.contextmanager
def attached(image):
    done = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True)
    if done.returncode:
        pytest.skip("no loop device")
    try:
        yield done.stdout.strip()
    finally:
        tool("losetup", "--detach", done.stdout.strip())


def read_by_sleuth_kit(image, *options, deleted=True):
    files = {}
    for line in tool("fls", "-rpF" if deleted else "-rpFu", *options, image).out.splitlines():
        head, path = line.split("\t")
        if not path.startswith("$") and "(Volume Label Entry)" not in path:
            files[path] = tool("icat", *options, image, head.split()[-1].rstrip(":")).stdout
    return files


def test_debians_sample_gives_what_sleuth_kit_gives():
    packed = SAMPLES.parent / "fs.exfat.xz"
    if not packed.exists():
        pytest.skip("forensics-samples-exfat is not installed")
    Path("card.img").write_bytes(tool("xz", "-dc", packed).stdout)
    run("recover", "card.img", "out")
    found = read_tree("out/live") | read_tree("out/deleted")
    assert len(found) == 36 and found == read_by_sleuth_kit("card.img", "-o", 2048)
    assert sorted(path.name for path in Path("out").iterdir() if path.is_dir()) == ["deleted", "live"]


def work_at_random(top, rng):
    folders, files = [top], []
    for number in range(150):
        action = rng.choice(["make", "make", "append", "append", "folder", "cut", "move", "delete"])
        new = rng.choice(folders) / f"{number} {'näme ' * rng.choice([0, 1, 4, 30])}Ж"
        if action == "folder":
            new.mkdir()
            folders.append(new)
        elif action == "make" or not files:
            new.write_bytes(rng.randbytes(rng.choice([0, 1, 4096, rng.randrange(90000)])))
            files.append(new)
        elif action == "append":
            with open(rng.choice(files), "ab") as file:
                file.write(rng.randbytes(rng.randrange(50000)))
        elif action == "cut":
            path = rng.choice(files)
            os.truncate(path, path.stat().st_size // 2)
        elif action == "move":
            files.append(files.pop(rng.randrange(len(files))).rename(new))
        else:
            files.pop(rng.randrange(len(files))).unlink()


@pytest.mark.parametrize("seed,cluster", [(1, "512"), (2, "4K"), (3, "128K")])
def test_random_work_through_exfat_fuse_is_read_back(seed, cluster):
    require_fuse()
    Path("card.img").write_bytes(noise(32 << 20))
    Path("top").mkdir()
    tool("mkfs.exfat", "-c", cluster, "card.img")
    with attached("card.img") as device:
        tool("mount.exfat-fuse", device, "top", env={"LC_ALL": "C.UTF-8"})
        try:
            work_at_random(Path("top"), random.Random(seed))
            files = read_tree("top")
        finally:
            tool("umount", "top")

    tool("fsck.exfat", "-n", "card.img")
    assert run_json("check", "card.img")["findings"] == []
    assert extracted("card.img") == files
    assert not Recovered("card.img", [*files.items(), *empty_files()]).lacks(files)
    assert read_by_sleuth_kit("card.img", deleted=False) == files


def empty_files():
    """Any file that is gone may have been empty."""
    return [(f"{number} {'näme ' * count}Ж", b"") for number in range(150) for count in (0, 1, 4, 30)]


def test_formatting_a_card_erases_the_backup_boot_region():
    Exfat(start=4000 << 10, size=4000 << 10).save()
    with attached("card.img") as device:
        run("create", device, "--card", "sm-8m", "--force")
    assert b"EXFAT" not in Path("card.img").read_bytes()
