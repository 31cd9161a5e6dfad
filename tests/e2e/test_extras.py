"""The files come first: an extra that fails is a warning, and only a finished recovery has reports."""

import contextlib
import json
import os
import resource
import struct
import subprocess
from pathlib import Path

import pytest
from kit import FAULTY, Volume, mounted, noise, read_tree, run, sha256, tool
from photos import photo

REPORTS = {"SHA256SUMS", "timeline.body", "report.dfxml", "report.html", "report.json"}
CLIP_BYTES = 64 << 10


def file_size_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def recover(*words, folder="out", **options):
    """The report's files by path, which must be just what is in the folder, and the warnings."""
    done = run("recover", "card.img", folder, *words, status=(0, 1), **options)
    report = json.loads(Path(folder, "report.json").read_text())
    files = {entry["path"]: entry for entry in report["files"]}
    copies = {entry["mended"]["path"] for entry in files.values() if entry["mended"]}
    written = read_tree(folder)
    assert set(written) == set(files) | copies | REPORTS
    assert all(sha256(written[path]) == entry["sha256"] for path, entry in files.items())
    tool("sha256sum", "-c", "SHA256SUMS", cwd=folder)

    warnings = [line.removeprefix("ssmfs: warning: ") for line in done.err.splitlines() if "warning: " in line]
    warnings = [warning for warning in warnings if "may be too small" not in warning]  # It precedes the recovery.
    assert set(warnings) <= {finding["text"] for finding in report["findings"]}
    return files, "\n".join(warnings)


def card_with_damaged_picture():
    good, bad = photo(1), bytearray(photo(2, size=(1280, 960)))
    bad[10240:12288] = bytes(2048)
    Volume.make(12).put({"GOOD.JPG": good, "BAD.JPG": bytes(bad)})
    return len(good) + len(bad)


def card_with_cut_off_clips(count, promised=0):
    """Its free space holds old data, in which nothing shows where a clip ends."""
    volume = Volume.make(12)
    volume.patch(volume.data, noise(volume.path.stat().st_size - 512 * volume.data))
    head = struct.pack(">I4s4sI4sI4s", 20, b"ftyp", b"isom", 0, b"isom", promised, b"mdat")
    clips = {f"CLIP{number}.MP4": head + noise(CLIP_BYTES - len(head), number) for number in range(count)}
    volume.put({"NOTE.TXT": b"note"}).put(clips)
    for slot in range(1, count + 1):
        volume.patch(volume.root, struct.pack("<I", 4096), 32 * slot + 28)
    return clips


@contextlib.contextmanager
def small_disk(size):
    Path("small").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", "small"]).returncode:
        pytest.skip("a tmpfs cannot be mounted")
    try:
        yield "small/out"
    finally:
        tool("umount", "small")
        Path("small").rmdir()


def space_taken(folder):
    return sum(-(-len(data) // 4096) * 4096 for data in read_tree(folder).values())


def test_without_a_temporary_folder_only_the_mended_copy_is_missing():
    card_with_damaged_picture()
    whole, warnings = recover(folder="whole")
    assert whole["live/BAD.JPG"]["mended"] and not warnings

    files, warnings = recover(env={"TMPDIR": "absent"})
    assert files == {path: entry | {"mended": None} for path, entry in whole.items()}
    assert "live/BAD.JPG: it has no mended copy" in warnings and "TMPDIR" in warnings


def test_the_forensic_mount_does_without_a_mended_copy():
    card_with_damaged_picture()
    with mounted("card.img", "forensic", env={"TMPDIR": "absent"}) as card:
        assert (card / ".ssmfs/live/GOOD.JPG").read_bytes() == photo(1)
        assert "no mended copy" in (card / ".ssmfs/report.json").read_text()
        assert not (card / ".ssmfs/mended").exists()
    assert "no mended copy" in Path("mount.log").read_text()


def test_a_mended_copy_keeps_to_the_output_limit():
    files, warnings = recover("--max-output", card_with_damaged_picture() + 1000)
    assert len(files) == 2 and "no mended copy" in warnings and "--max-output" in warnings


def test_a_page_that_is_too_large_does_without_its_thumbnails():
    Volume.make(12).put({f"{seed}.JPG": photo(seed, size=(160, 120)) for seed in range(12)})
    recover(folder="whole")
    files, warnings = recover(preexec_fn=file_size_limit(Path("whole/report.html").stat().st_size - 4096))
    page = Path("out/report.html").read_text()
    assert len(files) == 12 and "thumbnails were left out" in warnings
    assert 'src="live/0.JPG"' in page and "thumbnails were left out" in page


def test_clips_do_not_each_claim_all_the_free_space():
    clips = card_with_cut_off_clips(12)
    files, warnings = recover()
    assert files["live/NOTE.TXT"]["state"] == "intact" and warnings.count("tail was shortened") == 11
    for name, data in clips.items():
        written = Path("out/live", name).read_bytes()
        assert files[f"live/{name}"]["state"] == "unverified"
        assert written.startswith(data) and (written == data) == (name != "CLIP11.MP4")


def test_deleted_clips_whose_headers_promise_too_much_do_not_stop_the_recovery():
    clips = card_with_cut_off_clips(12, promised=3000000)
    Volume("card.img").delete(*clips)
    files, warnings = recover()
    assert files["live/NOTE.TXT"]["state"] == "intact" and "tail was shortened" in warnings
    written = read_tree("out").values()
    assert all(any(found.startswith(data) for found in written) for data in clips.values())


def test_tails_within_the_limit_are_left_alone():
    card_with_cut_off_clips(2)
    files, warnings = recover()
    assert "tail" not in warnings and min(files["live/CLIP0.MP4"]["size"], files["live/CLIP1.MP4"]["size"]) > 3000000


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_tail_takes_the_room_that_the_limit_leaves(is_deleted):
    card_with_cut_off_clips(2)
    if is_deleted:
        volume = Volume("card.img")
        volume.delete("CLIP0.MP4", "CLIP1.MP4")
        volume.patch(volume.root, bytes(64), 32)
    files, warnings = recover("--max-output", 500000)
    assert 499000 < sum(entry["size"] for entry in files.values()) <= 500000 and "shortened" in warnings


def test_a_tail_that_cannot_be_written_is_left_out():
    clips = card_with_cut_off_clips(2)
    files, warnings = recover(preexec_fn=file_size_limit(1 << 20))
    assert warnings.count("tail was left out") == 2
    assert {name: Path("out/live", name).read_bytes() for name in clips} == clips
    assert files["live/CLIP0.MP4"]["state"] == "unverified"


@pytest.mark.parametrize("make_card,loss", [(card_with_damaged_picture, "no mended copy"),
                                            (lambda: card_with_cut_off_clips(1), "tail was left out")])
def test_extras_make_way_for_the_reports_on_a_full_disk(make_card, loss):
    make_card()
    whole, _ = recover(folder="whole")
    for name in REPORTS:
        Path("whole", name).unlink()
    with small_disk(space_taken("whole") + 4096) as folder:
        files, warnings = recover(folder=folder)
    assert set(files) == set(whole) and loss in warnings and "No space" in warnings


def test_the_files_are_written_before_any_extra():
    card_with_damaged_picture()
    run("recover", "card.img", "out", program=FAULTY, env={"SSMFS_TRACE": "trace"}, status=1)
    trace, at, inodes = Path("trace").read_bytes(), 0, []
    while at < len(trace):
        inode, _, size = struct.unpack_from("=3Q", trace, at)
        inodes.append(inode)
        at += 24 + size
    is_file = [inode in {path.stat().st_ino for path in Path("out/live").iterdir()} for inode in inodes]
    assert is_file[0] and is_file == sorted(is_file, reverse=True) and Path("out/mended").is_dir()


def test_a_forced_run_that_fails_leaves_no_earlier_report():
    Volume.make(12).put({"A.TXT": b"first", "LARGE.BIN": noise(200000)})
    recover()
    Volume("card.img").put({"A.TXT": b"second"})
    done = run("recover", "card.img", "out", "--force", status=2, preexec_fn=file_size_limit(100000))
    assert not REPORTS & set(os.listdir("out"))
    assert "unfinished" in done.err and " of 2 files" in done.err and "from before" in done.err


def test_a_protected_report_stops_a_forced_run_before_it_changes_anything():
    Volume.make(12).put({"A.TXT": b"first"})
    recover()
    Path("out/report.dfxml").chmod(0o444)
    before = read_tree("out")
    Volume("card.img").put({"A.TXT": b"second"})
    assert "write-protected" in run("recover", "card.img", "out", "--force", status=2).err
    assert read_tree("out") == before
