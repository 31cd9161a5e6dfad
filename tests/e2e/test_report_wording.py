"""What report.html tells the owner of a card."""

import json
import re
from pathlib import Path

from kit import Volume, run
from photos import photo


def recover(image, *options, status=0):
    run("recover", image, "out", "--force", *options, status=status)
    return Path("out/report.html").read_text(), json.loads(Path("out/report.json").read_text())


def test_only_the_folders_that_have_files_are_described():
    volume = Volume.make(12).put({"A.JPG": photo(1), "B.JPG": photo(2), "C.JPG": photo(3)})
    volume.delete("B.JPG")
    page, _ = recover(volume.path)
    described = re.findall(r"The folder <b>(\w+)</b> has (\d+ files?):", page)
    assert described == [("live", "2 files"), ("deleted", "1 file")]
    assert "cut short" not in page


def test_a_damaged_picture_shows_its_reason_and_notes_are_counted_apart_from_damage():
    volume = Volume.make(12).put({"A.JPG": photo(1)})
    image = volume.path.read_bytes()
    hole = image.index(photo(1)[:512]) + 2048
    Path(f"{volume.path}.map").write_text(f"0 +\n0 {hole} +\n{hole} 512 -\n{hole + 512} {len(image) - hole - 512} +\n")
    page, report = recover(volume.path, status=1)

    assert f"Reason: {report['files'][0]['reason']}.</figcaption>" in page
    severities = [finding["severity"] for finding in report["findings"]]
    counts = re.search(r"found (\d+) signs? of damage(?:, and (\d+) other)?", page).groups("0")
    assert counts == (str(severities.count("damage")), str(severities.count("note")))


def test_the_page_says_if_the_search_was_cut_short():
    volume = Volume.make(12)
    image = bytearray(volume.path.read_bytes())
    # Each sector starts a JPEG whose segments lead on through all the later ones, so trying them all costs too much.
    segment = b"\xff\xe1" + (510).to_bytes(2, "big")
    false_start = (b"\xff\xd8" + segment).ljust(512, b"x")
    image[-4000 * 512:] = false_start * 4000
    volume.path.write_bytes(image)
    page, report = recover(volume.path)
    assert report["summary"]["effort_ran_out"] and "The search was cut short" in page


def test_a_hash_is_announced_only_if_there_is_one():
    volume = Volume.make(12).put({"A.JPG": photo(1)})
    page, report = recover(volume.path)
    assert f"<small>SHA-256 {report['input']['sha256']} card.img" in page
    assert "<small>card.img" in recover(volume.path, "--no-hash")[0]
