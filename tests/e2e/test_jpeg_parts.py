"""What follows a JPEG's first picture, and is declared by it, belongs to the file."""

import pytest
from jpeg_parts import layouts, video, with_index
from kit import Recovered, Volume, noise
from photos import photo

PROVEN = ["preview", "three views", "listed picture", "gain map", "samsung", "samsung sound", "portrait",
          "portrait with gain map", "portrait listed twice"]
WITH_VIDEO = ["motion", "micro video", "samsung motion", "renamed motion", "portrait with motion"]


def sample(layout):
    return layouts(photo(1), photo(2), photo(3, "progressive", (320, 240)), video(20000))[layout]


def card_without_entries(data):
    volume = Volume.make(12)
    volume.patch(volume.data, data + bytes(-len(data) % 512))


@pytest.mark.parametrize("layout", PROVEN + WITH_VIDEO)
def test_a_file_is_carved_once_with_all_its_parts(layout):
    data = sample(layout)
    card_without_entries(data)
    recovered = Recovered("card.img", {"A.JPG": data})
    assert [recovered.read(path) for path in recovered.files] == [data]
    assert recovered.holding(data)[0]["path"].endswith(".mpo" if layout == "three views" else ".jpg")
    assert recovered.holding(data)[0]["state"] == ("intact" if layout in PROVEN else "unverified")


@pytest.mark.parametrize("layout", PROVEN + WITH_VIDEO)
def test_a_carved_file_that_lacks_its_end_is_not_intact(layout):
    card_without_entries(sample(layout)[:-40])
    first = next(iter(Recovered("card.img", {"view": photo(2)}).files.values()))
    assert first["size"] >= len(photo(1)) and first["state"] != "intact"


@pytest.mark.parametrize("is_deleted, state", [(False, "intact"), (True, "unverified")])
def test_only_a_chain_shows_that_an_editor_dropped_the_parts(is_deleted, state):
    data = with_index(photo(1), [photo(2)]).removesuffix(photo(2))
    volume = Volume.make(12).put({"A.JPG": data})
    if is_deleted:
        volume.delete("A.JPG")
    assert [entry["state"] for entry in Recovered("card.img", {"A.JPG": data}).holding(data)] == [state]


@pytest.mark.parametrize("offset", [0, 5000])
def test_damage_to_a_second_picture_shows_in_a_live_file(offset):
    second = photo(2)[:offset] + noise(2000) + photo(2)[offset + 2000:]
    Volume.make(12).put({"A.JPG": with_index(photo(1), [second])})
    assert Recovered("card.img", {}).files["live/A.JPG"]["state"] != "intact"


def test_a_camera_that_pads_with_leftovers_is_presumed_to_pad_the_last_picture_too():
    data = with_index(photo(1), [photo(2)], align=512, filling=b"x")
    data += noise(-len(data) % 512)
    card_without_entries(data)
    assert [entry["state"] for entry in Recovered("card.img", {}).holding(data)] == ["unverified"]
