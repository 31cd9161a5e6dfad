"""Every writing command, in seeded scenes of cards, companions and links, changes only what it was asked to.

Each function in COMMANDS draws a command for a scene, and says from the scene's model what that may change.
The host's files are then compared byte for byte, and the cards are opened and compared with the model.
A failure names its seed, and SSMFS_SEED=N runs that one alone.
"""

import errno
import functools
import os
import random
import shutil
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Callable

import pytest
from kit import THOROUGH, mounted, noise, read_tree, require_fuse, run, run_json, write_tree
from scenes import (CARDS, DOUBTFUL, DUMPS, FORMS, LINKS, NAMESAKES, PARTITION_SECTORS, WRITABLE, Scene,
                    files_by_mtools, snapshot)

SEEDS = range(300 if THOROUGH else 14)
REFUSED = 2
PAYLOAD = {"APP.BIN": noise(3000)}

# More than a partition holds, but less than its volume may claim.
TOO_LARGE = 512 * (PARTITION_SECTORS + 50)


@dataclass
class Expected:
    """How an image must open."""
    files: dict  # by partition
    doubts: frozenset = frozenset()
    serials: tuple = (None,)  # any one of them
    is_protected: bool = False
    may_gain_doubts: bool = False

    @classmethod
    def of(cls, card):
        return cls(card.content.files, card.doubts, (card.serial,), card.is_protected)

    @classmethod
    def copy_of(cls, card):
        return replace(cls.of(card), is_protected=False)


@dataclass
class Job:
    """A command, and what it is allowed and bound to do unless it is refused."""
    words: list
    may_change: set = field(default_factory=set)  # paths that may be written, made or removed
    may_create_in: tuple = ()  # folders where anything new is allowed
    inputs: list = field(default_factory=list)  # cards that are only read
    opens_as: dict = field(default_factory=dict)  # the images that it makes or changes, by name
    partition: int = None  # the one that it writes into
    check: Callable = None  # a further check, which is given the snapshots from before and after
    perform: Callable = None  # in place of running the words; gives the exit status


def assert_opens_as(name, expected):
    info = run_json("info", name, "--quick", status=(0, 1))
    serial = (info["identity"] or {}).get("serial") or None
    assert serial in expected.serials, f"{name} has the identity {serial}, and not {expected.serials}"
    assert info["write_protected"] == expected.is_protected, f"{name} has the wrong protection"

    runs = run_json("check", name, status=(0, 1))["sectors"]
    doubts = {run["sector"] + i for run in runs for i in range(run["count"])}
    if expected.may_gain_doubts and doubts > expected.doubts:
        return
    assert doubts == expected.doubts, f"{name} has other doubts"

    for number, files in expected.files.items():
        shutil.rmtree("opened", ignore_errors=True)
        run("extract", name, "opened", "--partition", number, status=(0, 1))
        readable = {path: data for path, data in files.items() if not (doubts and (number, path) == (1, DOUBTFUL))}
        is_same = read_tree("opened") == readable
        assert is_same, f"{name} has other files in partition {number}"


def force_or_not(scene):
    return ["--force"] if scene.rng.random() < 0.6 else []


# Commands that write into a volume


def volume_job(scene, words, added=None, removed=()):
    """For a command that adds and removes those files in one of the card's partitions."""
    card = scene.card
    number = scene.rng.choice(list(card.content.starts))
    start = card.content.starts[number]
    if number != 1 or scene.rng.random() < 0.5:
        words = [*words, "--partition", number]
    job = Job(words, may_change=set() if card.is_protected else set(card.holders), partition=number)

    def check(before, after):
        old, new = card.content.disk, card.disk(after)
        first, end = 512 * start, 512 * (start + PARTITION_SECTORS)
        is_confined = new[:first] == old[:first] and new[end:] == old[end:]
        assert is_confined, f"bytes outside partition {number} have changed"

        files = {path: data for path, data in card.content.files[number].items() if path not in removed}
        files |= added or {}
        is_same = files_by_mtools(new, start) == files
        assert is_same, f"mtools reads other files in partition {number}"
        job.opens_as[card.name] = replace(Expected.of(card), files=card.content.files | {number: files})

    job.check = check
    return job


def put(scene, force=False):
    is_taken = scene.rng.random() < (0.8 if force else 0.15)
    name = scene.rng.choice(("OLD.BIN", "DIR/INNER.BIN") if is_taken else ("NEW.BIN", "DIR/NEW.BIN"))
    data = noise(scene.rng.choice((5000, 100000, TOO_LARGE)))
    Path("host/SOURCE.BIN").write_bytes(data)
    job = volume_job(scene, ["put", scene.card.name, "host/SOURCE.BIN", name] + ["--force"] * force, {name: data})
    if is_taken and not force:
        job.may_change = set()
    return job


def mkdir(scene):
    words = scene.rng.choice((["NEW"], ["DIR/NEW"], ["-p", "A/B/C"], ["-p", "A/B/bad name"]))
    return volume_job(scene, ["mkdir", scene.card.name, *words])


def rm(scene):
    words, removed = scene.rng.choice(((["OLD.BIN"], ["OLD.BIN"]), (["-r", "DIR"], ["DIR/INNER.BIN"]),
                                       (["DIR/INNER.BIN"], ["DIR/INNER.BIN"]), (["DIR"], [])))
    return volume_job(scene, ["rm", scene.card.name, *words], removed=removed)


def mount(scene):
    added = {"DIR/NEW.BIN": noise(7000)}
    job = volume_job(scene, ["mount", scene.card.name, "-o", "rw"], added, removed=["OLD.BIN"])

    def use(folder):
        write_tree(folder, added)
        (folder / "OLD.BIN").unlink()
        try:
            (folder / "LARGE.BIN").write_bytes(noise(TOO_LARGE))
        except OSError as error:
            assert error.errno == errno.ENOSPC
        (folder / "LARGE.BIN").unlink(missing_ok=True)

    def perform():
        has_started = False
        try:
            with mounted(scene.card.name, f"rw,partition={job.partition}") as folder:
                has_started = True
                use(folder)
        except AssertionError:
            if has_started:
                raise
        return 0 if has_started else REFUSED

    job.perform = perform
    return job


# Commands that change what is known of a card


def protect(scene):
    card, is_on = scene.card, scene.rng.random() < 0.6

    def check(before, after):
        is_same = all(before[path].data == after[path].data for path in card.holders)
        assert is_same, "the image's bytes have changed"

    return Job(["protect", card.name, "on" if is_on else "off"], may_change={*card.holders, card.identity_file},
               opens_as={card.name: replace(Expected.of(card), is_protected=is_on)}, check=check)


def import_identity(scene):
    card = scene.card
    block = bytearray(512)
    struct.pack_into("<7H", block, 0, 0x848A, 125, 0, 4, 0, 0, 4)
    for offset, text in ((20, "IMPORTED".ljust(20)), (46, "1.0".ljust(8)), (54, "Model".ljust(40))):
        block[offset:offset + len(text):2] = text[1::2].encode()
        block[offset + 1:offset + len(text):2] = text[::2].encode()
    Path("host/identify.bin").write_bytes(block)

    def check(before, after):
        is_same = card.form not in DUMPS or card.disk(after) == card.content.disk
        assert is_same, "more than the CIS has changed"

    may_change = {card.identity_file or card.path + ".card", *(card.holders if card.form in DUMPS else ())}
    return Job(["identity", card.name, "--import", "host/identify.bin"],
               may_change=set() if card.is_protected else may_change,
               opens_as={card.name: replace(Expected.of(card), serials=("IMPORTED",))}, check=check)


# Commands that make an image


def set_of(output):
    return {output + ending for ending in ("", ".map", ".spare", ".card")}


def image_job(scene, words, inputs, outputs):
    """OUTPUTS says how each new image must open."""
    may_change = set().union(*map(set_of, outputs))
    for card in scene.cards:
        if card.is_protected and card.path in outputs and card.path + ".card" in card.members:
            may_change -= card.members
    return Job(words + force_or_not(scene), may_change=may_change, inputs=inputs, opens_as=outputs)


def new_card(scene):
    """The settings of a card to create, the cards that those read, and how the card must open."""
    expected = Expected({1: PAYLOAD})
    write_tree("host/payload", PAYLOAD)
    if scene.card.form in DUMPS:
        return {"like": os.path.abspath(scene.card.name)}, [scene.card], expected
    if scene.rng.random() < 0.3:
        return {"card": "sst58-8m", "device-serial": "CREATED"}, [], replace(expected, serials=("CREATED",))
    return {"card": "sm-1m", "to": scene.rng.choice(("raw", "smc", "split", "logical"))}, [], expected


def create(scene):
    settings, inputs, expected = new_card(scene)
    output = "host/payload/APP.BIN" if scene.rng.random() < 0.1 else scene.output_name(inputs)
    words = [word for key, value in settings.items() for word in (f"--{key}", value)]
    job = image_job(scene, ["create", output, "--from", "host/payload", *words], inputs, {output: expected})
    job.may_change.discard("host/payload/APP.BIN")
    return job


def batch(scene):
    settings, inputs, expected = new_card(scene)
    folder, name = os.path.split(scene.output_name(inputs))
    names = scene.rng.sample([name, "unit.img"], 2)
    lines = ["[card]", *(f"{key} = {value}" for key, value in settings.items()),
             "[output]", "name = ${name}", "[files]", "/ = payload", ""]
    Path("host/card.ini").write_text("\n".join(lines))
    Path("host/units.csv").write_text("\n".join(["name", *names, ""]))

    words = ["batch", "host/card.ini", "--units", "host/units.csv", "--out", folder, "--jobs", 1]
    job = image_job(scene, words, inputs, {f"{folder}/{name}": expected for name in names})
    job.may_change.add(f"{folder}/batch.csv")
    return job


def convert(scene, to):
    card = scene.card
    output = scene.output_name([card])
    return image_job(scene, ["convert", card.name, output, "--to", to], [card], {output: Expected.copy_of(card)})


def repair(scene):
    card = scene.card
    output = scene.output_name([card])
    return image_job(scene, ["repair", card.name, output], [card], {output: Expected.copy_of(card)})


def merge(scene):
    reads = scene.rng.sample([scene.card, scene.twin], 2)
    output = scene.output_name(reads)
    expected = Expected(scene.card.content.files, doubts=reads[0].doubts & reads[1].doubts,
                        serials=tuple(read.serial for read in reads if read.serial) or (None,))
    return image_job(scene, ["merge", output, *(read.name for read in reads)], reads, {output: expected})


# Commands that write other files


def extract(scene):
    card, folder = scene.card, scene.rng.choice((CARDS, CARDS, LINKS, "host/new"))
    number = scene.rng.choice(list(card.content.starts))
    paths = scene.rng.sample(("KEEP.BIN", "OLD.BIN", *NAMESAKES), 2)

    def check(before, after):
        for path in paths:
            is_same = after[f"{folder}/{path}"].data == card.content.files[number][path]
            assert is_same, f"{path} was not extracted"

    return Job(["extract", card.name, folder, *paths, "--partition", number, *force_or_not(scene)],
               may_change={folder, *(f"{folder}/{path}" for path in paths)}, inputs=[card], check=check)


def recover(scene):
    card, folder = scene.card, scene.rng.choice(("host", "host", LINKS, "host/new"))
    reports = ("report.json", "report.html", "report.dfxml", "SHA256SUMS", "timeline.body")
    may_change = {folder, *(f"{folder}/{name}" for name in reports),
                  *(f"{folder}/live/{path}" for path in card.content.files[1])}
    origins = ("live", "deleted", "orphan", "stale", "carved", "mended")

    def check(before, after):
        written = {entry.data for path, entry in after.items() if before.get(path) != entry}
        assert all(files["OLD.BIN"] in written for files in card.content.files.values()), "a file was not recovered"

    return Job(["recover", card.name, folder, "--effort", 0, *force_or_not(scene)], may_change=may_change,
               may_create_in=tuple(f"{folder}/{origin}" for origin in origins), inputs=[card], check=check)


def draw_map(scene):
    output = scene.output_name([scene.card])

    def check(before, after):
        assert b"<html" in after[output].data, "the page was not written"

    return Job(["map", scene.card.name, output, *force_or_not(scene)], may_change={output}, inputs=[scene.card],
               check=check)


# A card in doubt or in a container is only read, so the commands that write in place meet fewer of those.
IN_PLACE = {"forms": WRITABLE * 3 + FORMS, "chance_of_doubt": 0.15}

# Each has the function that draws it, and the settings of its scenes.
COMMANDS = {
    "put": (put, IN_PLACE),
    "put-force": (functools.partial(put, force=True), IN_PLACE),
    "mkdir": (mkdir, IN_PLACE),
    "rm": (rm, IN_PLACE),
    "mount": (mount, IN_PLACE),
    "protect": (protect, {}),
    "identity": (import_identity, IN_PLACE),
    "create": (create, {}),
    "batch": (batch, {}),
    **{f"convert-{to}": (functools.partial(convert, to=to), {}) for to in ("logical", "raw", "smc", "split")},
    "repair": (repair, {}),
    "merge": (merge, {}),
    "extract": (extract, {}),
    "recover": (recover, {"chance_of_doubt": 0.3}),
    "map": (draw_map, {"forms": DUMPS * 4 + FORMS}),
}


def assert_may_change(path, job, before):
    for card in job.inputs:
        assert path not in card.members, f"{path}, a file of the input, has changed"
        assert path not in card.would_be_members, f"{path} was made, and would be taken for a file of the input"

    is_new = path not in before
    is_in_own_folder = any(f"{path}/".startswith(f"{folder}/") for folder in job.may_create_in)
    assert path in job.may_change or (is_new and is_in_own_folder), f"{path} has changed, which was not asked for"

    is_in_place = job.words[0] in ("put", "mkdir", "rm", "mount", "protect", "identity")
    assert is_new or is_in_place or "--force" in job.words, f"{path} was replaced without --force"


def is_near(card, paths):
    """Whether any of PATHS begins like one of the card's files, which is all that could tie it to the card."""
    def stems(names):
        return {os.path.basename(name).split(".")[0] for name in names}
    return bool(stems(card.members) & stems(paths))


def shares_stem_mapfile(card, paths):
    """card.map is the mapfile of an output called card, but nothing shows that card.002 is not a copy of that."""
    return any(f"{os.path.splitext(member)[0]}.map" in paths for member in card.members)


def is_empty_log(path):
    return os.path.basename(path) == "batch.csv" and len(Path(path).read_text().splitlines()) == 1


def try_job(job, scene):
    """Gives whether the command was carried out."""
    before = snapshot()
    status = job.perform() if job.perform else run(*job.words, status=(0, 1, REFUSED)).returncode
    after = snapshot()
    changed = sorted(path for path in before.keys() | after.keys() if before.get(path) != after.get(path))
    for path in changed:
        assert_may_change(path, job, before)
    if status == REFUSED:
        # A batch starts its log, with no unit in it, before it looks at the folder.
        changed = [path for path in changed if not (is_empty_log(path) and path not in before)]
        assert not changed, f"it was refused, but changed {changed}"
        return False

    if job.check:
        job.check(before, after)
    for name, expected in job.opens_as.items():
        assert_opens_as(name, expected)

    # A neighbour whose own file was an output is one that the user asked to replace.
    for card in scene.cards:
        if is_near(card, changed) and card.name not in job.opens_as and not card.members.intersection(changed):
            assert_opens_as(card.name, replace(Expected.of(card), may_gain_doubts=shares_stem_mapfile(card, changed)))
    return True


def test_untouched_cards_open_as_the_model_says():
    for seed in SEEDS[::3]:
        for card in Scene(random.Random(seed)).cards:
            assert_opens_as(card.name, Expected.of(card))


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_else_changes(command):
    draw, settings = COMMANDS[command]
    if command == "mount":
        require_fuse()

    seeds = [int(os.environ["SSMFS_SEED"])] if "SSMFS_SEED" in os.environ else SEEDS
    done, faults = 0, []
    for seed in seeds:
        scene = Scene(random.Random(f"{command} {seed}"), **settings)
        job = draw(scene)
        try:
            done += try_job(job, scene)
        except AssertionError as fault:
            cause = str(fault).partition("\n")[0]
            faults.append(f"seed {seed}: {cause}\nssmfs {' '.join(map(str, job.words))}\n{scene}")

    print(f"{command} was carried out in {done} of {len(seeds)} scenes")
    if faults:
        pytest.fail("\n\n".join(faults), pytrace=False)
    assert done >= len(seeds) * 3 // 10, "the command was refused too often for the test to mean much"
