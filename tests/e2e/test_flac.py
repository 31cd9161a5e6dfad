"""FLAC files of the less usual kinds."""

import pytest

from kit import tool
from test_current_recordings import carve, live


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


@pytest.mark.parametrize("tag_size", [32, 3000])
def test_a_stream_behind_an_id3_tag_is_carved_with_its_tag(tag_size):
    tag = b"ID3\3\0\0\0\0" + bytes(divmod(tag_size, 128)) + b"TIT2\0\0\0\3\0\0\0hi".ljust(tag_size, b"\0")
    sound = tag + piped()
    assert [(file["path"][-5:], file["data"]) for file in carve(sound)] == [(".flac", sound)]
