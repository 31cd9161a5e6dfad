"""Counting how much of a card a command would fetch through a slow reader."""

import os
import re
import subprocess
import tempfile
from collections import OrderedDict
from pathlib import Path

PAGE = 4096


def bytes_fetched(image, command, cache):
    """Runs the command under strace. A page that it reads is fetched, unless it is among the CACHE bytes that were
    used last."""
    with tempfile.NamedTemporaryFile("r") as log:
        tracing = "strace", "-fqqz", "-s0", "--seccomp-bpf", "-e", "trace=pread64", "-P", Path(image).resolve()
        done = subprocess.run([*tracing, "-o", log.name, *command], stdout=subprocess.DEVNULL,
                              env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"})
        assert done.returncode in (0, 1)
        reads = re.findall(r", (\d+)\) += (\d+)$", log.read(), re.MULTILINE)

    cached, fetched = OrderedDict(), 0
    for offset, size in ((int(offset), int(size)) for offset, size in reads):
        for page in range(offset // PAGE, (offset + size + PAGE - 1) // PAGE):
            if page in cached:
                cached.move_to_end(page)
                continue
            fetched += PAGE
            cached[page] = None
            if len(cached) * PAGE > cache:
                cached.popitem(last=False)
    return fetched
