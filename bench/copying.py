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


def writing(load: str, profile: str, through_mount: float | str, put: float | str) -> None:
    """Ours ends with all on the disk, so the peers do too."""
    compare("`cp -r` in / bindfs", load, through_mount, "ssmfs mount new mnt -o rw && cp -r in/* mnt && ssmfs unmount mnt",
            f"{BINDFS} out mnt && cp -r in/* mnt && fusermount3 -u mnt && sync -f out", "cp blank new; mkdir out")
    compare("`put` / `mcopy`", load, put, "ssmfs put new in/* /", "mcopy -s -i out in/* :: && sync out",
            "cp blank new; cp blank.img out")
    compare("`create` / `mkfs.fat`, `mcopy`", load, 1.0, f"ssmfs create new --card {profile} --from in",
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
    for load, count, size, through_mount in (("500 x 4 KB", 500, 4 * KB, 3.0), ("100 x 1 MB", 100, MB, 1.5)):
        with working_in(DISK):
            prepare(RAW, count, size)
            writing(load, RAW, through_mount, 2.0)
    with working_in(DISK):
        prepare(PLAIN, 64, 4 * MB)
        writing("FAT32, 64 x 4 MB", PLAIN, "none", "none")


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
