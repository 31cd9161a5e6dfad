"""A JPEG whose metadata has the wrong length is not damaged, but one with an overwritten header is."""

import pytest
from jpeg_parts import with_index, with_segment
from kit import Recovered, noise
from photos import photo
from turns import CLUSTER, write


def with_length_off_by(error, jpeg):
    """Two comments come first, and the length of the first is wrong."""
    jpeg = with_segment(with_segment(jpeg, 0xFE, b"the second"), 0xFE, 600 * b"a")
    return jpeg[:4] + (602 + error).to_bytes(2, "big") + jpeg[6:]


def recovered(data, named=True):
    files = {"ODD.JPG": data}
    volume = write(files, {"ODD.JPG": range(2, 3 + len(data) // CLUSTER)}, named)
    return [entry["state"] for entry in Recovered(volume.path, files).holding(data)]


@pytest.mark.parametrize("error, style", [(-2, "4:2:0"), (2, "4:2:0"), (-40, "progressive")])
def test_a_wrong_length_is_no_damage(error, style):
    assert recovered(with_length_off_by(error, photo(1, style))) == ["unverified"]


def test_the_parts_that_are_declared_after_stray_bytes_are_carved_too():
    assert recovered(with_length_off_by(-2, with_index(photo(1), [photo(2)])), named=False) == ["unverified"]


@pytest.mark.parametrize("filling", [bytes(512), noise(512).replace(b"\xff", b"\0")], ids=["zeros", "noise"])
def test_an_overwritten_sector_between_segments_is_damage(filling):
    """The sector has the last 6 bytes of one comment and the start of the next, so the picture still decodes."""
    jpeg = with_segment(with_segment(photo(1), 0xFE, 510 * b"b"), 0xFE, 512 * b"a")
    assert recovered(jpeg[:512] + filling + jpeg[1024:]) == ["damaged"]


def test_stray_bytes_do_not_excuse_a_broken_scan():
    jpeg = with_length_off_by(-2, photo(1))
    assert recovered(jpeg[:8192] + noise(512) + jpeg[8704:]) == ["damaged"]
