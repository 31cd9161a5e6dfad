"""Records every write of a workload, and replays each beginning of it: whole, torn, and reordered as
a host's cache may do between two barriers."""

import itertools
import os
import random
import re
import shutil
import struct
from pathlib import Path

import pytest
from kit import (FAULTY, SANITIZED, SSMFS, THOROUGH, Volume, checked_outside, extracted, hashes, mounted,
                 needs_shared, noise, read_by_linux, read_tree, run, thorough, tool, write_tree)
from nand import Dump

ROUNDS = 4 if THOROUGH else 1  # each tears and reorders the writes in another way
LONG = "a name long enough to lie across two sectors " * 4 + "end"
START = {"KEEP.BIN": noise(9000), "OLD.BIN": noise(5000), "DIR/INNER.BIN": noise(700), "DIR/SUB/DEEP.BIN": noise(100)}


def write(name, data, mode="wb", offset=0):
    def operation(card):
        with open(card / name, mode) as file:
            file.seek(offset)
            file.write(data)
    return operation, {name}


def call(function, *names, arguments=()):
    return lambda card: function(*(card / name for name in names), *arguments), set()


# Each step comes with the files that are open during it, of which nothing is promised.
WORKLOADS = {
    "files": [write("NEW.BIN", noise(9001)), write("OLD.BIN", noise(4000), "ab"), write("OLD.BIN", bytes(600), "r+b", 300),
              call(os.truncate, "OLD.BIN", arguments=[700]), call(os.truncate, "NEW.BIN", arguments=[14000]),
              write("NEW.BIN", b"short"), call(os.unlink, "OLD.BIN")],
    "renames": [call(os.rename, "OLD.BIN", "DIR/MOVED.BIN"), call(os.rename, "DIR/MOVED.BIN", "DIR/INNER.BIN"),
                call(os.mkdir, "TWO"), call(os.rename, "DIR/SUB", "TWO/SUB")],
    "long-names": [write(f"DIR/{LONG}", b"x"), call(os.rename, "OLD.BIN", f"DIR/{LONG}2"), call(os.unlink, f"DIR/{LONG}"),
                   call(os.mkdir, LONG), call(os.rmdir, LONG)],
}


def record(image, steps, options="rw,names=vfat"):
    """Gives each write as (file, offset, data, step), and the files after each step."""
    ends, states = [], []
    with mounted(image, options, FAULTY, {"SSMFS_TRACE": str(Path("trace").resolve())}) as card:
        states.append(read_tree(card))
        for operation, _ in steps:
            operation(card)
            ends.append(os.path.getsize("trace"))
            states.append(read_tree(card))
    return traced_writes(image, ends), states


def traced_writes(image, ends):
    trace, position, writes = Path("trace").read_bytes(), 0, []
    while position < ends[-1]:
        inode, offset, size = struct.unpack_from("=QQQ", trace, position)
        name = image if inode == os.stat(image).st_ino else f"{image}.spare"
        writes.append((name, offset, trace[position + 24:position + 24 + size], sum(end <= position for end in ends)))
        position += 24 + size
    return writes


def record_command(image, words):
    """The same for one command, as a single step."""
    before = extracted(image)
    tool(FAULTY, words[0], image, *words[1:], env={**os.environ, "SSMFS_TRACE": str(Path("trace").resolve())})
    return traced_writes(image, [os.path.getsize("trace")]), [before, extracted(image)]


def barriers(writes):
    return sum(not data for _, _, data, _ in writes)


def pages(write):
    name, offset, data, step = write
    edges = [offset, *range(offset - offset % 4096 + 4096, offset + len(data), 4096), offset + len(data)]
    return [(name, start, data[start - offset:end - offset], step) for start, end in zip(edges, edges[1:])]


def crashes(writes, grain, rng):
    """Gives the writes that took effect, the first and last step whose outcome is open, and whether
    the writes were in order."""
    for count, (name, offset, data, step) in enumerate(writes):
        if not data:
            continue
        yield writes[:count + 1], step, step, True
        if len(data) > grain:
            size = rng.choice([grain, rng.randrange(grain, len(data), grain), len(data) - grain])
            yield writes[:count] + [(name, offset, data[:size], step)], step, step, True
        synced = {file: max([i for i in range(count) if writes[i][0] == file and not writes[i][2]], default=-1) for file, *_ in writes}
        loose = [i for i in range(count + 1) if i > synced[writes[i][0]]]
        kept = [part for i in range(count + 1) for part in (pages(writes[i]) if i in loose else [writes[i]])
                if i not in loose or rng.random() < 0.6]
        yield kept, writes[loose[0]][3], step, False


def assert_promise(found, states, exempt):
    """Every file is as in one of the states, under at least one of the names that it had."""
    for name, data in found.items():
        assert name in exempt or any(state.get(name) == data for state in states), name
    for name, data in states[0].items():
        survives = all(data in state.values() or name in state for state in states)
        assert name in exempt or not survives or any(name in found or data == other for other in found.values()), name


def replay(pristine, effects):
    for name, copy in pristine.items():
        tool("cp", "--sparse=always", copy, name)
    for name, offset, data, _ in effects:
        with open(name, "r+b") as file:
            os.pwrite(file.fileno(), data, offset)


def crashed_cards(image, steps, choose, command=None):
    """Leaves the image as each chosen crash would. Gives the states that its files may be in, those
    of which nothing is promised, and whether the writes were in order."""
    names = [name for name in (image, f"{image}.spare") if os.path.exists(name)]
    pristine = {name: shutil.copy(name, f"pristine-{name}") for name in names}
    writes, states = record_command(image, command) if command else record(image, steps)
    rng = random.Random(image)
    cases = [case for _ in range(ROUNDS) for case in crashes(writes, 512 if image.endswith(".img") else 1, rng)]
    assert len(cases) > 20
    for effects, first, last, in_order in choose(cases):
        replay(pristine, effects)
        yield states[first:last + 2], set().union(*(names for _, names in steps[first:last + 1])), in_order


def cut_everywhere(image, steps, stride=1, command=None):
    for states, exempt, in_order in crashed_cards(image, steps, lambda cases: cases[::stride], command):
        before = extracted(image)
        assert_promise(before, states, exempt)
        run("mkdir", image, "AFTER")
        joined = "joined.raw" if os.path.exists(f"{image}.spare") else image
        if joined != image:
            run("convert", image, joined, "--to", "raw", "--force")
        # A free block whose two ends are erased is cleaned only when it is next needed.
        assert checked_outside(joined, spotless=in_order and joined == image) == extracted(image) == before


def prepare(kind):
    if isinstance(kind, int):
        return str(Volume.make(kind).put(START).path)
    profile, container = kind.split()
    run("create", f"card.{container}", "--card", profile, "--to", container, "--from", write_tree("in", START))
    return f"card.{container}"


@pytest.mark.parametrize("kind,workload", [*itertools.product(["sm-1m raw", 12], WORKLOADS), ("sm-4m raw", "long-names"), ("sm-16m raw", "files"),
                                           ("sm-1m split", "renames"), (16, "renames"), (32, "files")])
def test_every_closed_file_survives(kind, workload):
    cut_everywhere(prepare(kind), WORKLOADS[workload], 11 if SANITIZED else 1)


@pytest.mark.parametrize("kind", ["sm-1m raw", "sm-16m raw", 12, 32])
def test_a_batch_of_files_appears_whole_or_not_at_all(kind):
    image = prepare(kind)
    files = {f"DIR/F{number}.BIN": noise(number * 997 % 3000) if number % 6 == 1 else b"" for number in range(20)}
    write_tree("batch", {**files, f"DIR/{LONG}": b"long", "DIR/NEW/DEEP/X.BIN": noise(20000), "DIR/INNER.BIN": b"replaced",
                         **{f"DIR/NEW/{number} {LONG}": b"" for number in range(2)}})
    cut_everywhere(image, [], 11 if SANITIZED else 1 if THOROUGH else 3, ["put", "batch/DIR", "/", "--force", "--names", "vfat"])


def test_files_that_are_open_together_share_their_first_commit():
    def interleave(card):
        with open(card / "A.BIN", "wb", 0) as first, open(card / f"DIR/{LONG}", "wb", 0) as second, open(card / "B.BIN", "wb", 0) as third:
            for file in (first, second, third):
                file.write(noise(3000))
            third.close()
            first.write(b"more")
    cut_everywhere(prepare("sm-1m raw"), [(interleave, {"A.BIN", "B.BIN", f"DIR/{LONG}"})], 11 if SANITIZED else 1)


@pytest.mark.parametrize("kind,for_each_file", [("sm-128m raw", 4), (16, 2)])
def test_barriers_are_shared(kind, for_each_file):
    image, names = prepare(kind), [f"F{number}.BIN" for number in range(100)]
    assert barriers(record(image, [write(f"DIR/{name}", noise(4096)) for name in names])[0]) <= for_each_file * len(names) + 4
    os.unlink("trace")
    write_tree("batch/NEW", dict.fromkeys(names, noise(4096)))
    assert barriers(record_command(image, ["put", "batch/NEW", "/"])[0]) <= 10


def test_a_new_block_that_lost_its_middle_is_finished():
    image = prepare("sm-16m raw")
    dump = Dump.load(image)
    dump.blocks[dump.add_copy(50, noise(16384))].reshape(-1)[5000:5000 + 4096] = 0xFF
    assert "tidied up" in run("mkdir", dump.save(), "AFTER").err
    assert checked_outside(image) == START


def test_a_new_block_that_got_its_mark_but_not_its_last_bytes_is_finished():
    image = prepare("sm-16m raw")
    dump = Dump.load(image)
    block = dump.blocks[dump.add_copy(50, noise(16384))].reshape(-1)
    block[-512:] = 0xFF
    block[-13] = 0xF7
    assert "tidied up" in run("mkdir", dump.save(), "AFTER").err
    assert checked_outside(image) == START


def test_any_block_of_a_series_that_lost_its_middle_is_finished():
    """Only that one page is lost, so no end of a block gives the crash away."""
    image = prepare("sm-16m raw")
    pristine = {image: shutil.copy(image, "pristine.raw")}
    writes, _ = record(image, [write("BIG.BIN", noise(30 * 16384))])
    blocks = [index for index, (_, _, data, _) in enumerate(writes) if len(data) == 32 * 528]
    for torn, last in ((blocks[0], blocks[0]), (blocks[2], blocks[6])):
        replay(pristine, writes[:torn] + pages(writes[torn])[:2] + pages(writes[torn])[3:] + writes[torn + 1:last + 1])
        assert "tidied up" in run("mkdir", image, "AFTER").err
        assert checked_outside(image) == START


def test_torn_copies_beside_the_whole_one_are_no_slip_of_the_reader():
    image = prepare("sm-16m raw")
    dump = Dump.load(image)
    dump.decode()
    dump.blocks[500:503] = dump.blocks[[dump.where[2], dump.where[2], dump.where[1]]]
    dump.blocks[dump.where[2]] = 0xFF
    half_erased, half_written = dump.blocks[500].reshape(-1), dump.blocks[502].reshape(-1)
    half_erased[:12800] = half_written[:7680] = half_written[11776:15872] = 0xFF
    assert "reader" not in run("check", dump.save(), status=1).out and extracted(image) == START
    run("mkdir", image, "AFTER")
    assert checked_outside(image) == START


def test_after_a_clean_close_free_space_is_not_read():
    image = prepare("sm-16m raw")
    run("put", image, write_tree("GONE", {"BIG.BIN": noise(12 << 20)}), "/")
    run("rm", image, "-r", "GONE")
    tool("strace", "-f", "-o", "calls", "-e", "trace=pread64", "-P", image, SSMFS, "mkdir", image, "AFTER", env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert 100_000 < sum(map(int, re.findall(r"= (\d+)$", Path("calls").read_text(), re.M))) < 3 << 20


def test_a_fat12_link_across_two_sectors():
    volume = Volume.make(12).put({"PAD.BIN": bytes(339 * 4096), "DIR/F.BIN": b"f"})
    assert volume.clusters("DIR") == [341]
    volume.patch(volume.sectors("DIR")[0], b"".join(b"%-8dTXT" % number + bytes(21) for number in range(125)), 96)
    cut_everywhere("card.img", [write("DIR/MORE.BIN", b"grows the folder"), write("DIR/LAST.BIN", b"x")])


@thorough
@needs_shared
@pytest.mark.parametrize("megabytes", [1, 8, 32, 128])
def test_linux_reads_what_a_crash_leaves(megabytes):
    """Each boot takes seconds, so a seeded sample of the cuts is shown, before anything has tidied."""
    image, untidy = prepare(f"sm-{megabytes}m raw"), 0
    steps = WORKLOADS["files"] + WORKLOADS["renames"][2:]
    for states, exempt, _ in crashed_cards(image, steps, lambda cases: random.Random(megabytes).sample(cases, 8)):
        assert_promise(read_by_linux(image), [hashes(state) for state in states], exempt)
        untidy += "tidied up" in run("mkdir", image, "AFTER").err
    assert untidy >= 3
