"""A JPEG of several scans is intact only if a strict decode of them all bears it out."""

import random
from pathlib import Path

import pytest
from kit import Recovered, Volume
from photos import crop, encode, photo

SCRIPTS = {"separate": "0; 1; 2;", "incomplete": "0 1 2: 0 0 0 0; 0: 1 63 0 1; 1: 1 63 0 0; 2: 1 63 0 0;"}
PROVABLE = ["-progressive", "-progressive -restart 3B", "-progressive -grayscale", "-progressive -sample 2x1",
            "-scans separate"]
UNPROVABLE = ["-arithmetic", "-arithmetic -progressive", "-scans incomplete"]


def picture(options):
    for name, script in SCRIPTS.items():
        Path(name).write_text(script)
    return encode(crop(1, (411, 309)), "-quality", "92", *options.split())


def recover_deleted(files, ever):
    Volume.make(16).put(files).delete("*.JPG")
    return Recovered("card.img", ever, "--effort", "0")


def test_a_sound_picture_is_intact_if_we_can_decode_all_of_it():
    pictures = {options: picture(options) for options in PROVABLE + UNPROVABLE}
    files = {f"P{number}.JPG": data for number, data in enumerate(pictures.values())}
    recovered = recover_deleted(files, files)
    states = {options: recovered.holding(data)[0]["state"] for options, data in pictures.items()}
    assert states == dict.fromkeys(PROVABLE, "intact") | dict.fromkeys(UNPROVABLE, "unverified")


@pytest.mark.parametrize("options", ["-progressive", "-scans separate", "-arithmetic"])
def test_no_picture_with_an_overwritten_cluster_is_intact(options):
    data, other, cluster, rng = picture(options), photo(2), 2048, random.Random(1)
    files = {}
    for at in range(cluster, len(data) - cluster, cluster):
        start = rng.randrange(1000, len(other) - 2 * cluster)
        for filling in (bytes(cluster), rng.randbytes(cluster).replace(b"\xff", b"a"), other[start:start + cluster]):
            files[f"P{len(files)}.JPG"] = data[:at] + filling + data[at + cluster:]
    states = [entry["state"] for entry in recover_deleted(files, {}).files.values()]
    assert len(states) >= len(files) > 10 and "intact" not in states


def test_a_cluster_of_bare_refinement_bits_is_not_vouched_for():
    data = encode(crop(1, (1400, 1000)), "-progressive", "-sample", "1x1")
    recovered = recover_deleted({"A.JPG": data}, {})
    assert [entry["state"] for entry in recovered.holding(data)] == ["unverified"]
