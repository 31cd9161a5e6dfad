"""Single operations: reads and writes through the mount, the disk's own flush, and the ECC."""

import os
import random
import statistics
import time
from collections.abc import Callable

from measure import DISK, KB, MB, make_files, output, row, shell, table, working_in


def timings(operation: Callable[[int], object], size: int, count: int, descriptors: list[int]) -> list[float]:
    """Each starts with nothing cached, neither of the file nor of the image."""
    rng, times = random.Random(size), []
    for _ in range(count):
        for descriptor in descriptors:
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        offset = rng.randrange(100 * MB // size) * size
        start = time.perf_counter()
        operation(offset)
        times.append(1000 * (time.perf_counter() - start))
    return times


def random_access(path: str) -> list[list[float]]:
    with open(path, "r+b", buffering=0) as file, open("card", "rb") as image:
        fd, data = file.fileno(), os.urandom(512 * KB)
        both = [fd, image.fileno()]
        return [timings(lambda at: os.pread(fd, 32 * KB, at), 32 * KB, 1000, both),
                timings(lambda at: os.pread(fd, 512 * KB, at), 512 * KB, 1000, both),
                timings(lambda at: (os.pwrite(fd, data, at), os.fsync(fd)), 512 * KB, 64, both)]


@working_in(DISK)
def latency() -> None:
    make_files("in", 1, 100 * MB)
    shell("ssmfs create card --card sm-128m --from in && sync -f . && ssmfs mount card mnt -o rw")
    ours, bare = random_access("mnt/D0/F0.BIN"), random_access("in/D0/F0.BIN")
    shell("ssmfs unmount mnt")
    table("Through the mount, on a disk", "Mean, ms", "Worst, ms", "Level A, ms", "The disk alone: mean, worst")
    names = ("random 32 KB read", "random 512 KB read", "random 512 KB write and `fsync`")
    for name, limit, times, own in zip(names, ("2.5", "20", "160; mean 40"), ours, bare):
        row(name, f"{statistics.mean(times):.2f}", f"{max(times):.2f}", limit, f"{statistics.mean(own):.2f}, {max(own):.2f}")


def ecc() -> None:
    table("One 16 KB block in the cache", "ns", "Ratio to `memcpy`")
    lines = [line.split() for line in output("bench-ecc").splitlines()]
    for name, nanoseconds in lines:
        row(name, nanoseconds, f"{float(nanoseconds) / float(lines[0][1]):.1f}")
