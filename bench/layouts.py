"""Making a partitioned card of any size, against a script of sfdisk, mkfs.fat and mcopy."""

import resource
import statistics

from measure import DISK, KB, MB, ROUNDS, make_files, medium, row, shell, table, working_in


def script(megabytes: int, label: str, cluster: int) -> str:
    """The same layout as ours. sfdisk is kept from pausing for the kernel, and all files go in one call."""
    sectors = 2048 * (megabytes - 1) - (33 if label == "gpt" else 0)
    return (f"truncate -s {megabytes}M new"
            f" && echo 2048,{sectors},U | sfdisk -q --no-reread --no-tell-kernel -X {label} new"
            f" && mkfs.fat -F 32 -s {cluster // 512} -h 2048 --offset 2048 new {sectors // 2} 2>/dev/null"
            " && mcopy -s -m -i new@@1M in/* :: && sync new")


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command: str) -> tuple[float, float]:
    """The seconds that it took, and those of the processors."""
    shell("rm -f new; sync -f .")
    before = processor_seconds()
    return shell(command), processor_seconds() - before


def race(load: str, ours: str, peer: str) -> None:
    """Each goes first in every other round."""
    rounds = [{command: timed(command) for command in ((peer, ours) if number % 2 else (ours, peer))}
              for number in range(ROUNDS)]
    cells = []
    for clock in 0, 1:
        for command in ours, peer:
            cells.append(f"{1000 * statistics.median(times[command][clock] for times in rounds):,.0f}")
        cells.append(f"**{statistics.median(times[ours][clock] / times[peer][clock] for times in rounds):.2f}**")
    row(load, medium(), *cells, 1.0)


def layouts() -> None:
    table("`create --size` / `sfdisk`, `mkfs.fat`, `mcopy`", "On", "Ours, ms", "Peer, ms", "Ratio",
          "Our CPU, ms", "Its CPU, ms", "Ratio", "Target")
    for load, megabytes, label, cluster, count, size in (
            ("64 MB, GPT, 10 x 100 KB", 64, "gpt", 512, 10, 100 * KB),
            ("256 MB, MBR, 5,000 x 4 KB", 256, "dos", 2 * KB, 5000, 4 * KB),
            ("1 GB, GPT, 64 x 4 MB", 1024, "gpt", 4 * KB, 64, 4 * MB),
            ("32 GB, MBR, 10 x 100 KB", 32768, "dos", 16 * KB, 10, 100 * KB)):
        with working_in(DISK):
            make_files("in", count, size)
            race(load, f"ssmfs create new --size {megabytes}m --fat 32 --cluster {cluster} --table {label} --type esp"
                 " --from in", script(megabytes, label, cluster))
