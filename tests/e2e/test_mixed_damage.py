"""Seeded mixtures of damage, and every command on each. No wrong file may become intact, nothing that
recover had from a chain may be lost, and a command that fails changes nothing."""

import functools
import os
import random

from pathlib import Path

import pytest
from kit import SANITIZED, THOROUGH, Recovered, Volume, noise, run, write_tree
from photos import photo

ADDED = {"NEW.BIN": noise(9000, 99)}


@functools.cache
def original():
    files = {f"DCIM/P{i}.JPG": photo(i, size=(320, 240)) for i in range(4)} | {f"F{i}.BIN": noise(7000 * i + 9, i) for i in range(1, 6)}
    volume = Volume.make(12, "original.img").put(files)
    volume.delete("F2.BIN", "DCIM/P1.JPG")
    later = {"DCIM/SPLIT.BIN": noise(50000), "DCIM/P9.JPG": photo(9, size=(320, 240))}
    volume.put(later)
    live = [name for name in files | later if name not in ("F2.BIN", "DCIM/P1.JPG", "DCIM/P3.JPG")]
    clusters = {name: volume.clusters(name) for name in live}
    sectors = {name: volume.sectors(name) for name in [*live, "DCIM", "DCIM/P3.JPG"]}
    volume.delete("DCIM/P3.JPG")
    return volume.path.read_bytes(), files | later, clusters, sectors


class Damage:
    """Only damage that a reader can see: nothing can tell a plain image's changed bytes from real ones."""

    def __init__(self, seed):
        image, self.files, self.clusters, self.sectors = original()
        Path("card.img").write_bytes(image)
        self.rng, self.volume = random.Random(seed), Volume("card.img")

    def cluster(self):
        return self.rng.choice(self.rng.choice(list(self.clusters.values())))

    def sector(self):
        system = [0, self.volume.start, self.volume.fat, self.volume.fat + self.volume.fat_sectors, self.volume.root, self.sectors["DCIM"][0]]
        return self.rng.choice(self.rng.choice([system, *self.sectors.values()]))

    def broken_chain(self):
        self.volume.link(12, self.cluster(), 0)

    def lost_chain(self):
        first, length = self.rng.randrange(500, 900), self.rng.randrange(1, 9)
        for cluster in range(first, first + length):
            self.volume.link(12, cluster, cluster + 1 if cluster < first + length - 1 else 0xFFF)

    def cross_link(self):
        self.volume.link(12, self.cluster(), self.cluster())

    def stale_second_fat(self):
        self.volume.patch(self.volume.fat + self.volume.fat_sectors, bytes(509), 3)

    def lost_folder(self):
        self.volume.patch(self.sectors["DCIM"][0], bytes(512))

    def one_bit(self):
        self.dump.flip(self.sector(), self.rng.randrange(4096))

    def two_bits(self):
        self.dump.flip(self.sector(), *self.rng.sample(range(2048), 2))

    def failing_block(self):
        sector = self.sector()
        self.dump.flip(sector, *self.rng.sample(range(2048), 3))
        self.dump.flip(sector ^ 1, *self.rng.sample(range(2048), 2))

    def garbled_page(self):
        self.dump.garble(self.sector(), 528)

    def lost_addresses(self):
        self.dump.blocks[self.dump.where[self.sector() // self.dump.pages], :, 518:525:5] = 0x55

    def half_written_block(self):
        self.dump.add_copy(self.sector() // self.dump.pages, noise(self.dump.block_bytes), 5)

    def rival_block(self):
        self.dump.add_copy(self.rng.choice(self.sectors["DCIM/SPLIT.BIN"][16:-16]) // self.dump.pages, noise(self.dump.block_bytes, 1))

    def apply(self, container):
        logical = [self.broken_chain, self.lost_chain, self.cross_link, self.stale_second_fat, self.lost_folder]
        physical = [self.one_bit, self.two_bits, self.failing_block, self.garbled_page, self.lost_addresses, self.half_written_block, self.rival_block]
        for damage in self.rng.sample(logical, self.rng.randint(container == "img", 2)):
            damage()
        if container == "img":
            if self.rng.random() < 0.3:
                os.truncate("card.img", 512 * self.rng.choice(self.sectors["DCIM/SPLIT.BIN"]))
            return ["card.img"]
        self.dump = self.volume.dump()
        for damage in self.rng.choices(physical, k=self.rng.randint(1, 3)):
            damage()
        if container == "raw":
            return [self.dump.save()]
        Path("card.bin").write_bytes(self.dump.records()[:, :512].tobytes())
        Path("card.bin.spare").write_bytes(self.dump.records()[:, 512:].tobytes())
        return ["card.bin", "card.bin.spare"]


def from_chains(recovered, files):
    """The original files that came back whole by the card's own tables."""
    return {name for name, data in files.items() for entry in recovered.holding(data) if entry["extent"] in ("fat", "lost-chain")}


@pytest.mark.parametrize("container", ["raw", "split", "img"])
@pytest.mark.parametrize("seed", range(2 if SANITIZED else 150 if THOROUGH else 8))
def test_no_command_makes_it_worse(seed, container):
    damage = Damage(f"{seed} {container}")
    parts = damage.apply(container)
    image, ever, pristine = parts[0], damage.files | ADDED, [Path(part).read_bytes() for part in parts]
    had = from_chains(Recovered(image, ever), damage.files)
    write_tree("in", ADDED | {"HUGE.BIN": bytes(5000000)})

    for command in (["rm", "NONE.BIN"], ["put", "in/NEW.BIN", "in/HUGE.BIN", "/"], ["mkdir", "NEW"], ["put", "in/NEW.BIN", "/"], ["rm", "F1.BIN"]):
        if run(command[0], image, *command[1:], status=(0, 2)).returncode:
            assert [Path(part).read_bytes() for part in parts] == pristine, command
            continue
        assert set(Recovered(image, ever).lacks(damage.files)) & had <= set(command), command
        for part, data in zip(parts, pristine):
            Path(part).write_bytes(data)

    for command in (["repair", image, "out"], ["convert", image, "out", "--to", "raw", "--card", "sm-4m"], ["merge", "out", image, image]):
        done = run(*command, "--force", status=(0, 1, 2))
        # A plain image holds no doubt, so there the command must have named what it could not vouch for.
        named = {name for name in ever if name in done.out + done.err and done.returncode == 1 and (command[0], container) == ("repair", "img")}
        if done.returncode < 2:
            after = Recovered("out", ever, excused=named)
            assert set(after.lacks(damage.files)) & had <= named or command[0] == "repair" and "lost" in done.out, command
    assert [Path(part).read_bytes() for part in parts] == pristine
