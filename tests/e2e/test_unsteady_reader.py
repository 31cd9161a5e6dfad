"""A failing card may give other bytes when it is read again, and report no error."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from kit import SSMFS, Volume, noise, sha256
from photos import photo


def recover_with_change(call, name, change):
    """Makes the CHANGE when the program first makes the system CALL for the file NAME."""
    one_core = "taskset", "-c", str(min(os.sched_getaffinity(0)))
    command = [*one_core, "strace", "-P", name, "-e", f"inject={call}:signal=STOP:when=1",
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

    # An old report is removed between the two passes.
    files = recover_with_change("unlinkat", "report.json", lambda: volume.patch(sectors[len(sectors) // 2], noise(512)))
    assert [entry["sha256"] for entry in files if entry["state"] == "intact"] == [sha256(photo(1))]
    assert sorted(entry["state"] for entry in files) == ["damaged", "intact"]
    assert all(sha256(Path("out", entry["path"]).read_bytes()) == entry["sha256"] for entry in files)


def test_a_file_that_might_have_been_a_repeat_is_judged_by_the_bytes_that_are_written():
    """It has the size of another, so it is read once to compare it, and once more to write it."""
    first = photo(1, "exif")
    volume = Volume.make(12).put({"GONE.JPG": first[:100] + b"else" + first[104:], "KEPT.JPG": first})
    sectors = volume.sectors("GONE.JPG")
    volume.delete("GONE.JPG")
    volume.patch(volume.root, b"\xe5" + bytes(31))

    files = recover_with_change("mkdirat", "carved", lambda: volume.patch(sectors[len(sectors) // 2], noise(512)))
    assert all(sha256(Path("out", entry["path"]).read_bytes()) == entry["sha256"] for entry in files)
    assert {entry["origin"]: entry["state"] for entry in files} == {"live": "intact", "carved": "damaged"}
