"""What the benchmarks share: timing whole processes in pairs, and printing Markdown tables."""

import contextlib
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROUNDS = 11
PATIENCE = 25  # seconds, after which three rounds will do
KB, MB = 1 << 10, 1 << 20
DISK, MEMORY = os.environ.get("BENCH_DISK", "/var/tmp"), "/dev/shm"


def shell(command: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, shell=True, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def output(command: str) -> str:
    return subprocess.check_output(command, shell=True, text=True).strip()


def table(*columns: str) -> None:
    print("\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def medium(folder: str = ".") -> str:
    return "tmpfs" if output(f"stat -f -c %T {folder}") in ("tmpfs", "ramfs") else "disk"


@contextlib.contextmanager
def working_in(parent: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory(dir=parent) as scratch, contextlib.chdir(scratch):
        os.mkdir("mnt")
        try:
            yield
        finally:
            subprocess.run(["fusermount3", "-uqz", "mnt"], check=False)


def make_files(folder: str, count: int, size: int, per_folder: int = 500) -> None:
    for number in range(count):
        path = Path(folder, f"D{number // per_folder}", f"F{number}.BIN")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.urandom(size))


def comparison_table() -> None:
    table("Ours / peer", "Files", "On", "Ours, ms", "Peer, ms", "Ratio", "Target")


def compare(task: str, load: str, target: float | str, ours: str, peer: str, setup: str = "true") -> None:
    """Neither side pays for the setup's writes, and each goes first in every other round."""
    pairs: list[tuple[float, float]] = []
    while len(pairs) < ROUNDS and (len(pairs) < 3 or sum(map(sum, pairs)) < PATIENCE):
        seconds = {}
        for command in (peer, ours) if len(pairs) % 2 else (ours, peer):
            shell(f"rm -rf out new new.card; {setup}; sync -f .")
            seconds[command] = shell(command)
        pairs.append((seconds[ours], seconds[peer]))
    ratio = statistics.median(a / b for a, b in pairs)
    times = (1000 * statistics.median(side) for side in zip(*pairs))
    row(task, load, medium(), *(f"{ms:,.{ms < 10:d}f}" for ms in times), f"**{ratio:.2f}**", target)


def cost(command: str, rounds: int = 3) -> tuple[float, float]:
    """The median seconds, and the peak of resident megabytes, which bounds the heap from above."""
    seconds = []
    for _ in range(rounds):
        shell("rm -rf out out.card; sync -f .")
        seconds.append(shell(f"/usr/bin/time -o memory -f %M {command}"))
    return statistics.median(seconds), int(Path("memory").read_text()) / KB
