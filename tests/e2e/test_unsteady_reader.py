"""A failing card may give other bytes when it is read again, and report no error."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from kit import SSMFS, Volume, noise, sha256
from photos import photo


def recover_with_change_between_passes(change):
    """Old reports are removed just before the second pass, so the first removal stops the program."""
    command = ["strace", "-e", "trace=unlinkat", "-e", "inject=unlinkat:signal=STOP:when=1",
               SSMFS, "recover", "card.img", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True,
                          env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}) as tracer:
        try:
            assert any("stopped by SIGSTOP" in line for line in tracer.stderr)
            change()
        finally:
            os.killpg(tracer.pid, signal.SIGCONT)
        tracer.communicate()
    return json.loads(Path("out/report.json").read_text())["files"]


@pytest.mark.parametrize("has_entries", [True, False])
def test_a_file_that_reads_differently_the_second_time_is_not_intact(has_entries):
    volume = Volume.make(12).put({"STEADY.JPG": photo(1), "FICKLE.JPG": photo(2)})
    sectors = volume.sectors("FICKLE.JPG")
    volume.delete("STEADY.JPG", "FICKLE.JPG")
    if not has_entries:
        volume.patch(volume.root, bytes(512))

    files = recover_with_change_between_passes(lambda: volume.patch(sectors[len(sectors) // 2], noise(512)))
    assert [entry["sha256"] for entry in files if entry["state"] == "intact"] == [sha256(photo(1))]
    assert sorted(entry["state"] for entry in files) == ["damaged", "intact"]
    assert all(sha256(Path("out", entry["path"]).read_bytes()) == entry["sha256"] for entry in files)
