"""Copying files onto and off a card, against mtools and bindfs."""

from measure import DISK, KB, MB, MEMORY, compare, comparison_table, make_files, shell, working_in

# Without big_writes, bindfs is handed 4 KB at a time.
BINDFS = "bindfs -o big_writes"
RAW, PLAIN = "sm-128m", "ssm-4g"


def mkfs(profile: str, image: str) -> str:
    """The same size of cluster as ours."""
    return f"mkfs.fat -C -F 16 -s 32 {image} 128000" if profile == RAW else f"mkfs.fat -C -F 32 -s 64 {image} 4194304"


def prepare(profile: str, count: int, size: int) -> None:
    make_files("in", count, size)
    shell(f"ssmfs create card --card {profile} --from in && ssmfs create blank --card {profile}")
    shell(f"{mkfs(profile, 'blank.img')} && cp blank.img card.img && mcopy -s -i card.img in/* ::")


def copying_in(load: str, target: float | str, options: str = "rw") -> None:
    """Ours ends with all on the disk, so the peers do too."""
    compare("`cp -r` in / bindfs", load, target, f"ssmfs mount new mnt -o {options} && cp -r in/* mnt && ssmfs unmount mnt",
            f"{BINDFS} out mnt && cp -r in/* mnt && fusermount3 -u mnt && sync -f out", "cp blank new; mkdir out")


def copying_in_late(load: str, target: float | str) -> None:
    copying_in(f"{load}, `commit=5`", target, "rw,commit=5")


def putting(load: str, target: float | str) -> None:
    compare("`put` / `mcopy`", load, target, "ssmfs put new in/* /", "mcopy -s -i out in/* :: && sync out", "cp blank new; cp blank.img out")


def creating(load: str, profile: str, target: float | str) -> None:
    compare("`create` / `mkfs.fat`, `mcopy`", load, target, f"ssmfs create new --card {profile} --from in",
            f"{mkfs(profile, 'new')} && mcopy -s -i new in/* :: && sync new")


def extracting(load: str) -> None:
    compare("`extract` / `mcopy`", load, 1.0, "ssmfs extract card out", "mkdir out && mcopy -s -i card.img :: out && sync -f out")


def reading(load: str, profile: str) -> None:
    extracting(load)
    compare("`cp -r` out / bindfs", load, 1.0, "ssmfs mount card mnt && cp -r mnt out && ssmfs unmount mnt",
            f"{BINDFS} in mnt && cp -r mnt out && fusermount3 -u mnt")
    if profile == RAW:
        compare("`check` / `cat`", load, 2.0, "ssmfs check card", "cat card")


def write() -> None:
    comparison_table()
    with working_in(DISK):
        prepare(RAW, 500, 4 * KB)
        copying_in("500 x 4 KB", 3.0)
        copying_in("500 x 4 KB, `nobarrier`", "none", "rw,nobarrier")
        copying_in_late("500 x 4 KB", 2.0)
        putting("500 x 4 KB", 2.0)
        creating("500 x 4 KB", RAW, "none")
    for load, profile, count, size, targets in (("100 x 1 MB", RAW, 100, MB, (1.5, 2.0)), ("FAT32, 64 x 4 MB", PLAIN, 64, 4 * MB, ("none", "none"))):
        with working_in(DISK):
            prepare(profile, count, size)
            copying_in(load, targets[0])
            copying_in_late(load, 1.5)
            putting(load, targets[1])
            creating(load, profile, 1.0)
    with working_in(DISK):
        prepare(RAW, 5000, 4 * KB)
        copying_in_late("5,000 x 4 KB", 2.0)
        creating("5,000 x 4 KB", RAW, 1.0)


def read() -> None:
    comparison_table()
    for load, profile, count, size in (("100 x 1 MB", RAW, 100, MB), ("5,000 x 4 KB", RAW, 5000, 4 * KB), ("FAT32, 64 x 4 MB", PLAIN, 64, 4 * MB)):
        with working_in(MEMORY):
            prepare(profile, count, size)
            reading(load, profile)
    with working_in(DISK):
        prepare(RAW, 100, MB)
        extracting("100 x 1 MB")


def start() -> None:
    comparison_table()
    with working_in(MEMORY):
        shell("ssmfs create card --card ssm-8m && mkfs.fat -C card.img 8192 && : >F && ssmfs put card F /F.BIN && mcopy -i card.img F ::F.BIN")
        compare("`ls` / `mdir`, 100 times", "one", "none", *(f"for i in $(seq 100); do {command}; done" for command in ("ssmfs ls card", "mdir -i card.img")))
