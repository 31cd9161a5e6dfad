"""FLAC files of the less usual kinds."""

import shutil
from pathlib import Path

import pytest

from kit import noise, tool
from recordings import recordings
from test_current_recordings import CLUSTER, carve, live, recover


def piped():
    """An encoder that writes to a pipe cannot go back to give the count of samples."""
    return tool("ffmpeg", "-v", "error", "-f", "lavfi", "-i", "anoisesrc=d=1:r=16000:seed=1", "-f", "flac", "-").stdout


def test_a_broken_frame_is_noticed_without_a_count_of_samples():
    sound = piped()
    states = live({"sound.flac": sound, "cut.flac": sound[:-3000],
                   "hole.flac": sound[:-9000] + bytes(512) + sound[-9000 + 512:]})
    assert states == {"sound.flac": "intact", "cut.flac": "unverified", "hole.flac": "unverified"}


@pytest.mark.parametrize("lost", [0, 3000])
def test_the_whole_frames_are_carved_without_a_count_of_samples(lost):
    sound = piped()
    kept = sound[:len(sound) - lost]
    (file,) = carve(kept)
    longest_frame = 4096
    assert kept.startswith(file["data"]) and len(file["data"]) >= len(kept) - (longest_frame if lost else 0)


@pytest.mark.parametrize("tag_size", [32, 502, 2038, 3000])
def test_a_stream_behind_an_id3_tag_is_carved_with_its_tag(tag_size):
    tag = b"ID3\3\0\0\0\0" + bytes(divmod(tag_size, 128)) + b"TIT2\0\0\0\3\0\0\0hi".ljust(tag_size, b"\0")
    sound = tag + piped()
    assert [(file["path"][-5:], file["data"]) for file in carve(sound)] == [(".flac", sound)]


def with_hole(sound, start, filling):
    return sound[:start] + filling + sound[start + len(filling):]


def test_a_hole_is_not_taken_for_the_end():
    sound = piped()
    second_frame = sound.index(b"\xff\xf8", sound.index(b"\xff\xf8", 8192) + 1500)
    live({"inside.flac": with_hole(sound, 20000, bytes(512)), "first.flac": with_hole(sound, 8192 + 200, noise(512)),
          "header.flac": with_hole(sound, second_frame, bytes(512)), "cut.flac": sound[:-3000]})
    shutil.rmtree("out")
    reasons = {Path(file["path"]).stem.lower(): file["reason"] for file in recover()}
    assert "cut off" in reasons.pop("cut")
    assert len(reasons) == 3
    assert all(reason.startswith("its content is not valid, and the image has no ECC") for reason in reasons.values())


@pytest.mark.parametrize("has_count", [False, True])
def test_the_frames_after_a_hole_are_carved_too(has_count):
    sound = with_hole(recordings()["sound.flac"] if has_count else piped(), 10 * CLUSTER, noise(3 * CLUSTER))
    assert [(file["data"], file["state"]) for file in carve(sound)] == [(sound, "damaged")]


def test_a_hole_is_not_crossed_over_another_file():
    picture = recordings()["lossy.webp"]
    sound = with_hole(recordings()["sound.flac"], 10 * CLUSTER, picture + bytes(-len(picture) % CLUSTER))
    start, other = carve(sound)
    assert (start["state"], other["data"]) == ("damaged", picture) and start["size"] <= 10 * CLUSTER
