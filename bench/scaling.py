"""How time and memory grow with the card, and how fast a batch goes."""

import resource
import struct
import sys
from pathlib import Path

from measure import KB, MB, MEMORY, cost, make_files, row, shell, table, working_in

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/e2e"))
from exfat import Exfat  # noqa: E402


def cell(command: str) -> str:
    seconds, megabytes = cost(command)
    return f"{1000 * seconds:,.0f} ms, {megabytes:.0f} MB"


def measure_card(load: str, profile: str) -> None:
    shell(f"ssmfs create card --force --card {profile} --from in")
    row(load, cell(f"ssmfs create out --card {profile} --from in"), cell("ssmfs check card"), cell("ssmfs extract card out"))


def scatter_file(fragments: int) -> None:
    """One file whose clusters run backwards, so that each is a fragment."""
    shell(f"rm -rf in card*; mkfs.fat -C -F 32 -s 1 -R 32 card {fragments + 70000}")
    with open("card", "r+b") as card:
        fat_sectors, = struct.unpack_from("<I", card.read(512), 36)
        for copy in range(2):
            card.seek(512 * (32 + copy * fat_sectors) + 12)
            card.write(struct.pack(f"<{fragments}I", 0x0FFFFFFF, *range(3, fragments + 2)))
        card.seek(512 * (32 + 2 * fat_sectors))
        card.write(struct.pack("<11s9xH4xHI", b"F       BIN", *divmod(fragments + 2, 65536), 512 * fragments))


def fill_exfat(cluster: int) -> None:
    """A sparse volume of 1 TB, over which 100,000 small files of zeros are spread evenly. One in ten has a chain."""
    shell("rm -rf in card*")
    volume = Exfat("card", size=1 << 40, cluster=cluster)
    top = volume.folder("DCIM", chain=volume.take(64 * KB))
    for number in range(100000):
        if number % 500 == 0:
            folder = volume.folder(f"D{number // 500}", top, chain=volume.take(64 * KB))
        chain = volume.take(10 * MB)[:1]
        volume.add(f"F{number}.BIN", b"", folder, chain if number % 10 else list(chain), size=KB)
    volume.save()


@working_in(MEMORY)
def scaling() -> None:
    table("Load, on tmpfs", "`create`", "`check`", "`extract`")
    for load, profile, count, size, per_folder in (
            ("128 MB raw, 100 x 1 MB", "sm-128m", 100, MB, 500), ("128 MB raw, 5,000 x 4 KB", "sm-128m", 5000, 4 * KB, 500),
            ("256 MB xD, 180 x 1 MB", "xd-256m", 180, MB, 500), ("2 GB xD, 1,800 x 1 MB", "xd-2g", 1800, MB, 500),
            ("6.4 GB FAT32, 10,000 files", "ssm-6554m", 10000, KB, 500), ("64 GB FAT32, 100,000 files", "ssm-64g", 100000, KB, 500),
            ("a folder of 6,000", "ssm-4g", 6000, KB, 60000), ("a folder of 60,000", "ssm-4g", 60000, KB, 60000)):
        shell("rm -rf in card*")
        make_files("in", count, size, per_folder)
        measure_card(load, profile)
    for fragments in (50000, 500000):
        scatter_file(fragments)
        row(f"a file of {fragments:,} fragments", "", cell("ssmfs check card"), cell("ssmfs extract card out"))
    for cluster in (256, 4):
        fill_exfat(cluster * KB)
        row(f"1 TB exFAT in clusters of {cluster} KB, 100,000 files", "", cell("ssmfs check card"), cell("ssmfs extract card out"))


@working_in(MEMORY)
def batch() -> None:
    shell("rm -rf in out card*")
    make_files("in", 8, MB)
    Path("card.ini").write_text("[card]\nprofile = sm-16m\nlabel = U${unit}\n[output]\nname = ${unit}.raw\n[files]\n/ = in\n")
    Path("units.csv").write_text("unit\n" + "".join(f"{number}\n" for number in range(1000)))
    before, seconds = resource.getrusage(resource.RUSAGE_CHILDREN), 0.0
    # In quarters, with the images removed in between, since all would take 17 GB.
    for first in range(1, 1000, 250):
        seconds += shell(f"ssmfs batch card.ini --units units.csv --out out --rows {first}-{first + 249}")
        for image in Path("out").glob("*.raw"):
            image.unlink()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    table("Batch, on tmpfs", "Cards a second", "Cores busy")
    row("1,000 raw cards of 16 MB, half full", f"{1000 / seconds:.0f}", f"{(sum(after[:2]) - sum(before[:2])) / seconds:.2f}")
