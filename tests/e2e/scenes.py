"""Random folders of card images, and a model of what lies in them.

A scene is the folder `host`. It holds the card that a command is given, its neighbours, companions that an
earlier image left behind, and links to all of those. The model knows each card's files, doubts and identity
because it made the card, with mkfs.fat, mtools, sfdisk and the tests' own NAND encoder, and never with ssmfs.
"""

import functools
import gzip
import os
import shutil
import stat
from collections import namedtuple
from dataclasses import dataclass, field
from pathlib import Path

from kit import noise, read_tree, tool, write_tree
from nand import Dump

SECTORS = 2000  # as on the smallest SmartMedia card, so that each image converts to every dump format
PARTITION_SECTORS = 400
MTOOLS = {"MTOOLS_SKIP_CHECK": "1"}

# The cards' folder is named like one of recover's, so that recovered files can fall on the cards.
CARDS, LINKS, ATTIC = "host/live", "host/links", "host/attic"

MAPFILE_ENDINGS = (".map", ".mapfile", ".log")
COMPANION_ENDINGS = (*MAPFILE_ENDINGS, ".spare", ".card")
DUMPS, WRITABLE = ("raw", "split"), ("plain", "numbered", "raw", "split")
FORMS = (*WRITABLE, "pieces", "compressed")

# Each has a script for sfdisk, and the first sector of each FAT partition by its number. Every table reaches
# beyond an image's first piece, which would else be a whole card by itself.
TABLES = {
    "one volume": ("64,400,1\n1500,400,83", {1: 64}),
    "mbr": ("64,400,1\n464,400,1\n864,400,83", {1: 64, 2: 464}),
    "extended": ("64,400,1\n464,1300,5\n480,400,1\n896,400,1", {1: 64, 5: 480, 6: 896}),
    "gpt": ("label: gpt\nfirst-lba: 34\n64,400\n464,400\n864,400", {1: 64, 2: 464}),
}

# The file of the first partition that a mapfile puts in doubt.
DOUBTFUL = "DOUBT.BIN"

# Files on every card that would fall on the set of the card `card.*` if they were copied out beside it.
NAMESAKES = ("card.img", "card.img.map", "card.img.card", "card.raw.spare", "card.map", "card.002")

# What a path of the host is. `data` is a file's bytes, a link's target, or None for a folder.
Entry = namedtuple("Entry", "mode data")


def snapshot():
    entries = {}
    for base, folders, files in os.walk("host"):
        for path in (f"{base}/{name}" for name in folders + files):
            mode = os.lstat(path).st_mode
            data = os.readlink(path) if stat.S_ISLNK(mode) else Path(path).read_bytes() if stat.S_ISREG(mode) else None
            entries[path] = Entry(mode, data)
    return entries


def files_by_mtools(disk, start):
    shutil.rmtree("by-mtools", ignore_errors=True)
    os.mkdir("by-mtools")
    Path("by-mtools.img").write_bytes(disk[512 * start:])
    tool("mcopy", "-i", "by-mtools.img", "-sn", "::", "by-mtools", env=MTOOLS)
    return read_tree("by-mtools")


def make_volume(files, start, sectors):
    shutil.rmtree("tree", ignore_errors=True)
    Path("volume.img").unlink(missing_ok=True)
    tool("mkfs.fat", "-C", "-a", "-F", 12, "-s", 2, "-r", 64, "-h", start, "-i", f"{start:08X}", "volume.img",
         sectors // 2)
    tool("mcopy", "-i", "volume.img", "-s", *sorted(Path(write_tree("tree", files)).iterdir()), "::", env=MTOOLS)
    return Path("volume.img").read_bytes()


class Content:
    """A card's sectors. Those outside its volumes are noise, so that any stray write shows."""

    def __init__(self, owner, table, claims_too_much):
        script, self.starts = TABLES[table]
        self.label = table + (", claiming too much" if claims_too_much else "")
        self.files = {}
        disk = bytearray(b"\xfa" + noise(439, owner) + bytes(72) + noise(512 * (SECTORS - 1), owner))
        for number, start in self.starts.items():
            names = (DOUBTFUL, "KEEP.BIN", "OLD.BIN", "DIR/INNER.BIN", *NAMESAKES)
            self.files[number] = {name: noise(2500, f"{owner} {number} {name}") for name in names}
            volume = make_volume(self.files[number], start, PARTITION_SECTORS * (2 if claims_too_much else 1))
            disk[512 * start:512 * (start + PARTITION_SECTORS)] = volume[:512 * PARTITION_SECTORS]

        Path("disk.img").write_bytes(disk)
        tool("sfdisk", "-q", "--no-reread", "--no-tell-kernel", "--wipe", "never", "--wipe-partitions", "never",
             "disk.img", input=script.encode())
        self.disk = Path("disk.img").read_bytes()
        self.doubtful_start = self.disk.index(self.files[1][DOUBTFUL][:512]) // 512

    @functools.cached_property
    def dump(self):
        return Dump.of(self.disk)


content_of = functools.cache(Content)


def mapfile_text(size, unread=None):
    """In ddrescue's format. UNREAD is an offset and a length."""
    start, length = unread or (size, 0)
    runs = [(0, start, "+"), (start, length, "-"), (start + length, size - start - length, "+")]
    lines = [f"0x{offset:08X}  0x{count:08X}  {state}\n" for offset, count, state in runs if count]
    return ("# Mapfile. Created by GNU ddrescue version 1.27\n0x00000000  +  1\n" + "".join(lines)).encode()


def identity_text(serial, is_protected=False):
    return f"[card]\nformat = 1\nserial = {serial}\nwrite-protect = {'on' if is_protected else 'off'}\n".encode()


@dataclass
class Card:
    content: Content
    form: str
    path: str  # of the image's file, or of one of its pieces
    names: list = field(default_factory=list)  # the path, and then each link on the way to the user's name
    holders: list = field(default_factory=list)  # the files with its sectors and spare areas
    members: set = field(default_factory=set)  # all its files, and the links that lead to them
    identity_file: str = None  # the file itself, and no link to it
    serial: str = None
    doubts: frozenset = frozenset()  # sectors
    is_protected: bool = False

    @property
    def name(self):
        return self.names[-1]

    @property
    def would_be_members(self):
        """The names that would be taken for its files, whether or not anything has them."""
        names = {name + ending for name in self.names + self.holders[:1] for ending in COMPANION_ENDINGS}
        if self.form == "pieces":
            names |= {f"{self.path[:-3]}{number:03}" for number in range(10)}
        return names

    def disk(self, entries):
        """Its sectors in a snapshot. Only for the forms that can be written."""
        data = entries[self.holders[0]].data
        if self.form not in DUMPS:
            return data
        if self.form == "split":
            spares = entries[self.holders[1]].data
            data = b"".join(data[256 * i:256 * (i + 1)] + spares[8 * i:8 * (i + 1)] for i in range(len(spares) // 8))
        Path("decoded.raw").write_bytes(data)
        return Dump.load("decoded.raw").decode(spotless=False)


class Scene:
    """`card` is for the command, `twin` is another read of it, and `other` has nothing to do with either."""

    def __init__(self, rng, forms=FORMS, chance_of_doubt=0.5):
        self.rng, self.chance_of_doubt = rng, chance_of_doubt
        self.links = {}
        shutil.rmtree("host", ignore_errors=True)
        for folder in (CARDS, LINKS, ATTIC):
            os.makedirs(folder)

        content = content_of("card", rng.choice(list(TABLES)), rng.random() < 0.6)
        form = rng.choice(forms)
        self.card = self.add_card(content, form, "card")
        if form == "numbered":
            self.twin = self.add_card(content, form, "card", number=2)
            self.other = self.add_card(content_of("other", "mbr", False), form, "card", number=3)
        else:
            self.twin = self.add_card(content, rng.choice(DUMPS if form in DUMPS else ("plain", "pieces")), "twin")
            self.other = self.add_card(content_of("other", "mbr", False), rng.choice(FORMS), "other")
        self.cards = [self.card, self.twin, self.other]

        self.add_leftovers()
        self.shortcuts = [self.add_link(path, rng.choice(sorted(self.card.members)))
                          for path in (f"{LINKS}/shortcut.img", f"{CARDS}/KEEP.BIN", "host/report.json")]

    def __str__(self):
        lines = [f"{card.name}: {card.form}, {card.content.label}, serial {card.serial}, doubts {set(card.doubts)}, "
                 f"protected {card.is_protected}, files {sorted(card.members)}" for card in self.cards]
        return "\n".join([*lines, f"links: {self.links}"])

    def add_link(self, path, target):
        self.links[path] = target
        is_absolute = self.rng.random() < 0.3
        os.symlink(os.path.abspath(target) if is_absolute else os.path.relpath(target, os.path.dirname(path)), path)
        return path

    def add_companion(self, card, path, data):
        """Some lie elsewhere, behind a link. Gives the path of the file itself."""
        real = f"{ATTIC}/kept-{len(os.listdir(ATTIC))}" if self.rng.random() < 0.3 else path
        Path(real).write_bytes(data)
        if real != path:
            self.add_link(path, real)
        card.members |= {path, real}
        return real

    def add_card(self, content, form, stem, number=1):
        extension = {"plain": "img", "numbered": f"{number:03}", "raw": "raw", "split": "raw",
                     "pieces": self.rng.choice(("", "img.")) + f"{self.rng.randint(1, 3):03}", "compressed": "img.gz"}
        card = Card(content, form, f"{CARDS}/{stem}.{extension[form]}")
        self.add_holders(card)

        card.names = [card.path]
        for depth in range(self.rng.choice((0, 0, 1, 2))):
            card.names.append(self.add_link(f"{LINKS}/{stem}-{number}-link{depth}.img", card.name))
        card.members |= {*card.names, *card.holders}

        if self.rng.random() < self.chance_of_doubt:
            self.add_mapfile(card)
        if self.rng.random() < 0.6:
            card.serial, card.is_protected = f"{stem.upper()}{number}", self.rng.random() < 0.15
            path = self.rng.choice(self.own_names(card)) + ".card"
            card.identity_file = self.add_companion(card, path, identity_text(card.serial, card.is_protected))
        return card

    def add_holders(self, card):
        disk = card.content.disk
        if card.form == "pieces":
            size = 512 * self.rng.choice((700, 864))
            files = {f"{card.path[:-3]}{i + 1:03}": disk[i * size:(i + 1) * size] for i in range(3)}
        elif card.form == "compressed":
            files = {card.path: gzip.compress(disk, 0)}
        elif card.form == "raw":
            files = {card.path: card.content.dump.raw()}
        elif card.form == "split":
            files = {card.path: card.content.dump.records()[:, :512].tobytes()}
        else:
            files = {card.path: disk}
        write_tree(".", files)
        card.holders = list(files)

        if card.form == "split":
            spares = card.content.dump.records()[:, 512:].tobytes()
            card.holders.append(self.add_companion(card, card.path + ".spare", spares))

    @staticmethod
    def own_names(card):
        """What a companion may be named after: a link, the file, or the image before it was cut or compressed."""
        if card.form in ("pieces", "compressed"):
            return [*card.names, card.path.rsplit(".", 1)[0]]
        return card.names

    def add_mapfile(self, card):
        sector = card.content.doubtful_start + self.rng.randrange(2)
        size, unread = 512 * SECTORS, (512 * sector, 512)
        if card.form in DUMPS:
            dump, record = card.content.dump, 528 if card.form == "raw" else 512
            index = dump.where[sector // dump.pages] * dump.pages + sector % dump.pages
            size, unread = record * len(dump.records()), (record * index, record)
        card.doubts = frozenset([sector])

        # Cards that are numbered alike share their stem, so a mapfile of that name would be all of theirs.
        stems = [] if card.form == "numbered" else [card.path.split(".")[0]]
        path = self.rng.choice(self.own_names(card) + stems) + self.rng.choice(MAPFILE_ENDINGS)
        self.add_companion(card, path, mapfile_text(size, unread))

    def add_leftovers(self):
        """The companions of an image `gone.img` that is no longer there."""
        size = self.rng.choice((512 * SECTORS, 528 * 2048, 512 * 2048))
        leftovers = {self.rng.choice(("gone.img", "gone")) + self.rng.choice(MAPFILE_ENDINGS):
                     mapfile_text(size, (512 * 70, 512 * 40)),
                     "gone.img.card": identity_text("GONE"),
                     "gone.img.spare": noise(size // 32)}
        write_tree(CARDS, {name: data for name, data in leftovers.items() if self.rng.random() < 0.5})

    def output_name(self, inputs):
        """Often a harmless one, and else one that falls on, or close to, a set. Only for INPUTS can a command know
        which names would be taken for a card's companions, so no other card's are drawn."""
        harmless = [f"{CARDS}/new.img", f"{LINKS}/new.img", f"{CARDS}/card.new", f"{CARDS}/other.new"]
        occupied = [f"{CARDS}/gone.img", self.other.name, self.other.path, self.shortcuts[0]]
        groups = [harmless, harmless, occupied, occupied]
        if inputs:
            card = self.rng.choice(inputs)
            stems = {path.rsplit(".", 1)[0] for path in card.members if "." in path}
            close = [f"{card.path}.gz", f"{card.path}.001", f"{CARDS}/card.004", f"{CARDS}/card.map", *sorted(stems)]
            groups += [sorted(card.members), sorted(card.would_be_members), close]
        return self.rng.choice(self.rng.choice(groups))
