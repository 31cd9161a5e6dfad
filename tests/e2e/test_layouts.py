"""Cards of any size and layout, judged by other programs."""

import os
import random
import shutil
from pathlib import Path

import pytest
from kit import SOURCE, THOROUGH, Recovered, extracted, mounted, noise, read_tree, run, run_json, write_tree
from layouts import BASIC_DATA, ESP, GB, KB, MB, Layout, flashed, suggested, words_of
from nand import Dump

FILES = {"IMG_0001.JPG": noise(70000), "EFI/BOOT/bootx64.efi": noise(5000), "A long name.txt": b"text", "empty": b""}
PLAIN = {"A.BIN": noise(70000), "SUB/B.BIN": noise(700)}
EPOCH = {"SOURCE_DATE_EPOCH": "1700000000"}


def create(words, files=FILES, image="card.img", **options):
    if not Path("files").exists():
        write_tree("files", files)
    return run("create", image, "--force", "--from", "files", *words.split(), **options)


@pytest.mark.parametrize("size, bits, cluster, start", [
    ("300k", 12, 2 * KB, 32), ("8m", 12, 2 * KB, 2048), ("64MiB", 16, 2 * KB, 2048), ("0.25G", 16, 4 * KB, 2048),
    ("512m", 32, 4 * KB, 2048), ("20g", 32, 16 * KB, 2048)])
def test_a_size_alone_gives_the_usual_layout(size, bits, cluster, start):
    create(f"--size {size}")
    layout = Layout("card.img")
    assert (layout.table, layout.bits, 512 * layout.cluster, layout.start) == ("mbr", bits, cluster, start)
    assert 512 * (layout.start + layout.total) == os.path.getsize("card.img")
    assert int(layout.id, 16) and not Path("card.img.card").exists()
    layout.assert_sound(FILES)


def random_options(rng):
    """Half of the sizes lie near a count of clusters at which the FAT type changes."""
    cluster = 512 << rng.randrange(8 if THOROUGH else 3)
    border, entry_bytes = rng.choice([(4085, 2), (65525, 4), (65525, 2)])
    near = border * (cluster + 2 * entry_bytes) + rng.choice([0, MB]) + rng.randrange(-60, 200) * cluster
    anywhere = int(2 ** rng.uniform(15, 33 if THOROUGH else 27))
    options = {"size": rng.choice([near // 512 * 512, near // 512 * 512, anywhere // 512 * 512, "fit"]),
               "fat": rng.choice([12, 16, 32, None, None]),
               "cluster": rng.choice([cluster, cluster, None]),
               "table": rng.choice(["mbr", "gpt", "none", None]),
               "align": rng.choice([512, 32256, "4k", "128k", "1m", "4m", *[None] * 6]),
               "type": rng.choice(["esp", "0c", "fat16", "linux", ESP, *[None] * 5])}
    return {key: str(value) for key, value in options.items() if value}


def random_files(rng):
    folders = ["", "DCIM/", "EFI/BOOT/", "a folder/within another/"]
    sizes = [0, 1, 512, 4096, rng.randrange(100000)]
    return {f"{rng.choice(folders)}{rng.choice(['F', 'A longer name '])}{number}.BIN": rng.randbytes(rng.choice(sizes))
            for number in range(rng.choice([1, 5, 40]))}


@pytest.mark.parametrize("seed", range(600 if THOROUGH else 8))
def test_other_programs_accept_a_random_layout_or_the_one_that_is_suggested(seed):
    rng = random.Random(seed)
    options, files = random_options(rng), random_files(rng)
    words = "create", "card.img", "--from", write_tree("files", files), "--bmap"
    done = run(*words, *words_of(options), status=(0, 2))
    if done.returncode:
        assert os.listdir() == ["files"]
        options = suggested(done.err)
        run(*words, *words_of(options))

    card = flashed("card.img")
    card.assert_has(options)
    card.assert_sound(files)
    run("verify", card.path, "--from", "files", *words_of(options))
    run("check", card.path)

    if options["size"] == "fit":
        size = os.path.getsize("card.img")
        run(*words, "--force", *words_of(options | {"size": size - 512}), status=2)


@pytest.mark.parametrize("words, cause, nearest", [
    ("--size 64m --fat 32 --cluster 4k", "FAT32 needs at least", "--size 64m --fat 32 --cluster 512"),
    ("--size 16m --fat 32", "FAT32 needs at least", "--size 34m --fat 32"),
    ("--size 64m --fat 12 --cluster 512", "FAT12 takes at most", "--size 64m --fat 12 --cluster 16k"),
    ("--size 64g --fat 16", "FAT16 takes at most", "--size 64g --fat 32"),
    ("--size 64g --cluster 512", "FAT32 takes at most", "--size 64g --cluster 1k"),
    ("--size 64m --cluster 3000", "power of two", "--size 64m --cluster 2k"),
    ("--size 64m --cluster 8", "power of two", "--size 64m --cluster 4k"),
    ("--size 1000001", "whole number of sectors", "--size 977k"),
    ("--size 1.44M", "floppy", "--size 1440k"),
    ("--size 8g --fat 16", "FAT16 takes at most", "--size 4g --fat 16"),
    ("--size 8m --align 8m", "no room", "--size 8m --align 2m"),
    ("--size 40k", "does not fit", "--size 112k"),
    ("--size 8m --table gpt --type ef", "needs a GUID", "--size 8m --table gpt --type esp"),
    ("--size 8m --table none --type 0c", "no partition", "--size 8m --table mbr --type 0c")])
def test_a_refusal_names_the_cause_and_the_nearest_that_works(words, cause, nearest):
    refusal = create(words, status=2).err
    assert cause in refusal and refusal.endswith(f"the nearest that works is {nearest}\n")
    if "64g" not in words or THOROUGH:
        create(nearest)


@pytest.mark.parametrize("words, cause", [
    ("--size 0", "cannot be 0"), ("--size 1.024m", "not a size"), ("--size 8m --fat 64", "12, 16, 32"),
    ("--size 8m --cluster 512.5", "not a size"),
    ("--size 8m --type 05", "further partitions"), ("--size 8m --type 100", "not a partition type"),
    ("--fat 32", "give --size"), ("--size 8m --to raw", "--card"), ("--card sm-4m --bmap", "--to logical"),
    ("--card sm-4m --size 8m", "nearest that works is --size 4000k"), ("--size 8m --names ssm", "cannot go on")])
def test_other_refusals(words, cause):
    assert cause in create(words, status=2).err


@pytest.mark.parametrize("words, table, expected", [
    ("--type 0x0e", "mbr", "e"), ("--type ESP", "mbr", "ef"), ("--table gpt --type esp", "gpt", ESP),
    (f"--type {ESP.lower()}", "gpt", ESP), ("--table gpt", "gpt", BASIC_DATA), ("--table dos", "mbr", "1")])
def test_partition_types(words, table, expected):
    create(f"--size 1m {words}")
    layout = Layout("card.img")
    assert (layout.table, layout.partition["type"]) == (table, expected)
    assert ("partition's type" in run("check", "card.img").out) == (expected == "e")


def test_fit_leaves_no_cluster_free_and_enlarges_the_root():
    files = {f"A long name {number}.txt": noise(500, number) for number in range(300)}
    create("--size fit", files)
    layout = Layout("card.img")
    assert (layout.cluster, layout.count, layout.root_entries) == (1, 300, 912)
    layout.assert_sound(files)


def test_a_floppy_disk_gets_its_usual_fields():
    create("--size 1440k --table none")
    assert Layout("card.img").boot[11:28].hex(" ") == "00 02 01 01 00 02 e0 00 40 0b f0 09 00 12 00 02 00"


def test_options_that_a_profile_meets_already_change_no_byte():
    create("--card sm-4m", PLAIN, "usual.raw", env=EPOCH)
    create("--card sm-4m --size 4000k --fat 12 --cluster 8k --table mbr", PLAIN, "same.raw", env=EPOCH)
    assert Path("usual.raw").read_bytes() == Path("same.raw").read_bytes()


def test_options_override_a_profile():
    create("--card ssm-64m --fat 32", PLAIN)
    layout = Layout("card.img")
    assert (layout.bits, layout.start, layout.data % 1024, os.path.getsize("card.img")) == (32, 1024, 0, 64 * MB)
    layout.assert_sound(PLAIN)

    create("--card tiger-1g --size 200k", PLAIN)
    assert "sectors = 400\n" in Path("card.img.card").read_text() and "200 KB" in run("info", "card.img").out
    run("check", "card.img")


@pytest.mark.parametrize("options", [{"table": "gpt"}, {"fat": "16", "table": "none"}, {"align": "2m"}])
def test_a_dump_takes_them_too(options):
    create(f"--card sm-8m {' '.join(words_of(options))}", PLAIN, "card.raw")
    Path("card.img").write_bytes(Dump.load("card.raw").decode())
    Layout("card.img").assert_has(options)
    Layout("card.img").assert_sound(PLAIN)
    run("verify", "card.raw", "--from", "files", *words_of(options))


def test_the_identifiers_come_from_the_inputs_or_else_are_random():
    def identifiers(words="", **options):
        create(f"--size 1m --table gpt --bmap {words}", **options)
        layout = Layout("card.img")
        return {layout.id, layout.partition["uuid"]}, Path("card.img").read_bytes(), Path("card.img.bmap").read_bytes()

    first = identifiers(env=EPOCH)
    assert len(first[0]) == 2 and identifiers(env=EPOCH) == first
    assert not identifiers("--cluster 512", env=EPOCH)[0] & first[0]
    assert not identifiers()[0] & identifiers()[0]


@pytest.mark.parametrize("words", ["--size 40m --fat 32 --table gpt --type esp", "--size 3m --table none",
                                   "--size 20m --align 4m --cluster 64k --type linux"])
def test_every_command_reads_and_changes_them(words):
    create(words)
    assert extracted("card.img") == FILES and run("cat", "card.img", "IMG_0001.JPG").stdout == FILES["IMG_0001.JPG"]
    assert "bootx64.efi" in run("ls", "card.img", "EFI/BOOT").out and run_json("info", "card.img")
    assert not Recovered("card.img", FILES).lacks(FILES)
    run("identity", "card.img")
    run("repair", "card.img", "repaired.img")
    assert Path("repaired.img").read_bytes() == Path("card.img").read_bytes()

    run("put", "card.img", write_tree("NEW", PLAIN), "/")
    run("rm", "card.img", "empty")
    expected = {name: data for name, data in FILES.items() if data} | {f"NEW/{name}": PLAIN[name] for name in PLAIN}
    Layout("card.img").assert_sound(expected)
    with mounted("card.img") as folder:
        assert read_tree(folder) == expected


@pytest.mark.parametrize("words, difference", [
    ("--size 9m", "the size is 8388608"), ("--size 7m", "the size is"), ("--fat 16", "FAT12, and should be FAT16"),
    ("--cluster 4k", "a cluster has 2 KB"), ("--table mbr", "is gpt"), ("--align 4m", "sector 2048"),
    ("--type linux", "type linux")])
def test_verify_reports_another_layout(words, difference):
    create("--size 8m --table gpt --type esp")
    assert difference in run("verify", "card.img", "--from", "files", *words.split(), status=1).out


def test_verify_allows_a_card_that_is_larger_than_its_image():
    create("--size 8m --table gpt")
    os.truncate("card.img", GB)
    words = "verify", "card.img", "--from", "files"
    run(*words, "--size", "8m", "--bmap")
    run(*words, "--size", "16m", status=1)


def test_a_batch_takes_them_from_its_table_and_its_options():
    write_tree("files", FILES)
    Path("card.ini").write_text("[card]\nsize = ${size}\nfat = ${fat}\ntable = gpt\n"
                                "[output]\nname = ${unit}.img\nbmap = on\n[files]\n/ = files\n")
    Path("units.csv").write_text("unit,size,fat\na,3 MB,FAT16\nb,fit,12.0\nc,409600.0,\n")
    words = "batch", "card.ini", "--units", "units.csv", "--out", "out"
    run(*words, env=EPOCH)
    first, second = Layout("out/a.img"), flashed("out/b.img")
    assert (first.bits, second.bits, second.table) == (16, 12, "gpt") and first.id != second.id
    second.assert_sound(FILES)
    run("verify", "out/a.img", "--manifest", "card.ini", "--set", "unit=a", "--set", "size=3m", "--set", "fat=12",
        status=1)

    assert "3 done already" in run(*words, env=EPOCH).out
    assert "other inputs" in run(*words, "--table", "none", env=EPOCH, status=2).err
    run(*words, "--table", "none", "--force", env=EPOCH)
    assert Layout("out/a.img").table == "none"
    os.unlink("out/a.img.bmap")
    assert "a.img.bmap" in run(*words, "--table", "none", env=EPOCH, status=2).err


def test_the_example_manifest():
    write_tree("boot", FILES)
    shutil.copy(SOURCE / "examples/boot.ini", ".")
    run("create", "boot.img", "--manifest", "boot.ini")
    run("verify", flashed("boot.img").path, "--manifest", "boot.ini")


def test_a_block_map_goes_only_with_the_image_that_it_describes():
    create("--size 1m --bmap")
    os.rename("card.img", "moved.img")
    assert "card.img.bmap" in run("create", "card.img", "--size", "2m", "--bmap", status=2).err
    os.rename("moved.img", "card.img")
    create("--size 2m")
    assert not Path("card.img.bmap").exists()

    Path("card.img.bmap").write_text("someone else's")
    create("--size 2m")
    assert Path("card.img.bmap").read_text() == "someone else's"
