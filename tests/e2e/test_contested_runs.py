"""Deleted files whose runs something speaks against: their own names, other entries, or files within."""

import struct

import clips
import pytest
from exfat import NOON, Exfat
from kit import Recovered, Volume, noise
from photos import photo

CLUSTER = 2048
DAY = 1 << 16


def picture(seed, style="exif"):
    return photo(seed, style, (320, 240))


def clusters_of(size):
    return -(-size // CLUSTER)


class FatCard:
    """A FAT volume on which deleted files are laid out at will. Places count from the first free cluster."""

    def __init__(self):
        self.volume, self.entries = Volume.make(16), 0

    def write(self, place, data):
        sector = self.volume.data + place * self.volume.cluster
        self.volume.patch(sector, data + bytes(-len(data) % 512))

    def entry(self, name, place, size, day=0):
        stem, extension = name.replace("_", "\xe5").split(".")
        slot = (stem.ljust(8) + extension).encode("latin-1")
        slot += struct.pack("<B10xIHI", 0x20, NOON + day * DAY, 2 + place, size)
        self.volume.patch(self.volume.root, slot, 32 * self.entries)
        self.entries += 1

    def add(self, name, place, data, day=0):
        self.write(place, data)
        self.entry(name, place, len(data), day)

    def recover(self, *ever):
        return Recovered("card.img", ever)


class ExfatCard:
    def __init__(self):
        self.volume = Exfat(cluster=CLUSTER)
        self.first = self.volume.next

    def chain(self, place, data):
        return range(self.first + place, self.first + place + clusters_of(len(data)))

    def write(self, place, data):
        self.volume.fill(self.chain(place, data), data)

    def add(self, name, place, data, day=0):
        self.volume.add(name, data, chain=self.chain(place, data), time=NOON + day * DAY, deleted=True)

    def recover(self, *ever):
        self.volume.save()
        return Recovered("card.img", ever)


@pytest.fixture(params=(FatCard, ExfatCard))
def card(request):
    return request.param()


def png():
    return clips.picture("PNG", (120, 90))


MISNAMED = {
    "another format with leftovers": lambda: png() + noise(6144 - len(png()) % CLUSTER),
    "encrypted": lambda: noise(5 * CLUSTER),
    "text": lambda: b"Not a picture.  " * 640,
    "the inside of a picture": lambda: picture(1)[12000:][:3 * CLUSTER],
    "a blank start": lambda: bytes(CLUSTER) + noise(3 * CLUSTER),
    "a picture within": lambda: (noise(CLUSTER) + picture(2)).ljust(40 * CLUSTER, b"x"),
}


@pytest.mark.parametrize("kind", MISNAMED)
@pytest.mark.parametrize("name", ("_ILE.JPG", "_ILE.MP4"))
def test_a_file_that_does_not_start_as_its_name_promises_comes_back(card, name, kind):
    data = MISNAMED[kind]()
    card.add(name, 0, data)
    result = card.recover(("", png()), ("", picture(2)))
    entry = result.files[f"deleted/{name}"]
    assert result.read(entry["path"]) == data
    assert entry["state"] == "damaged" or "misnamed or was written over" in entry["reason"]


def test_an_entry_over_blank_clusters_is_lost(card):
    card.add("_ONE.JPG", 0, bytes(9000))
    result = card.recover()
    assert (list(result.files), len(result.report["lost"])) == ([], 1)


def test_an_entry_that_starts_within_a_later_file_is_lost(card):
    later = picture(1)[12000:][:5 * CLUSTER]
    card.add("_LD.JPG", 2, picture(0)[:2 * CLUSTER])
    card.add("_EW.XYZ", 0, later, day=1)
    result = card.recover()
    assert {path: result.read(path) for path in result.files} == {"deleted/_EW.XYZ": later}


@pytest.mark.parametrize("name, place", (("_EW.XYZ", 0), ("_EW.JPG", 0), ("_EW.JPG", 2)))
def test_the_padded_end_of_an_older_file_does_not_cost_a_later_one_its_run(card, name, place):
    later = noise(3 * CLUSTER)
    card.add("_LD.XYZ", 0, noise(8 * CLUSTER + 100))
    card.add(name, place, later, day=1)
    assert card.recover().read(f"deleted/{name}") == later


@pytest.mark.parametrize("name", ("_EW.XYZ", "_EW.JPG"))
def test_a_file_that_ends_within_an_older_one_comes_back(card, name):
    later = noise(4 * CLUSTER + 300)
    card.add("_LD.XYZ", 3, noise(8 * CLUSTER + 100))
    card.add(name, 0, later, day=1)
    assert card.recover().read(f"deleted/{name}") == later


def test_a_file_that_was_written_around_an_older_one_keeps_its_pieces():
    card, later = FatCard(), noise(5 * CLUSTER)
    card.write(0, later[:2 * CLUSTER] + bytes(2 * CLUSTER) + later[2 * CLUSTER:])
    card.add("_LD.XYZ", 2, noise(CLUSTER + 100))
    card.entry("_EW.XYZ", 0, len(later), day=1)
    assert card.recover().read("deleted/_EW.XYZ") == later


def test_two_entries_with_one_start_and_one_time_both_come_back():
    card, data = FatCard(), noise(6 * CLUSTER)
    card.add("_ONG.XYZ", 0, data)
    card.entry("_HORT.XYZ", 0, 2 * CLUSTER)
    result = card.recover()
    assert (result.read("deleted/_ONG.XYZ"), result.read("deleted/_HORT.XYZ")) == (data, data[:2 * CLUSTER])


OLDER = {
    "WAV": clips.wav,
    "PNG": lambda: clips.picture("PNG"),
    "MOV": clips.mov,
    "JPG": lambda: photo(3, "4:4:4", (1000, 800)),
}


@pytest.mark.parametrize("extension", OLDER)
@pytest.mark.parametrize("is_first", (False, True))
def test_nameless_pictures_that_were_written_over_a_deleted_file_come_back(card, extension, is_first):
    """The older file's end is still there, with the padding that confirms its entry."""
    pictures = picture(0), picture(1)
    place = 0 if is_first else 3
    card.add(f"_LD.{extension}", 0, OLDER[extension]())
    card.write(place, pictures[0])
    card.write(place + clusters_of(len(pictures[0])), pictures[1])
    result = card.recover(*(("", data) for data in pictures))
    assert [len(result.holding(data)) for data in pictures] == [1, 1]


@pytest.mark.parametrize("gap", (0, 700))
def test_a_picture_with_leftovers_is_not_carved_a_second_time(card, gap):
    """Some cameras write whole clusters from a buffer."""
    data = picture(0) + bytes(gap)
    data += noise(3 * CLUSTER + -len(data) % CLUSTER)
    card.add("_HOT.JPG", 0, data)
    result = card.recover()
    assert {path: result.read(path) for path in result.files} == {"deleted/_HOT.JPG": data}


def test_a_guess_does_not_hide_a_lost_chain():
    card, chained = FatCard(), noise(2 * CLUSTER)
    card.add("_LD.XYZ", 10, noise(6 * CLUSTER))
    card.write(12, chained)
    card.volume.link(16, 14, 15)
    card.volume.link(16, 15, 0xFFFF)

    # While a live file lacks some of its chain, lost chains are kept for it.
    card.add("LIVE.XYZ", 0, noise(7 * CLUSTER))
    card.volume.link(16, 2, 0xFFFF)
    assert card.recover().read("orphan/chain-14.bin") == chained


def test_overlapping_entries_do_not_exceed_the_output_limit():
    card = FatCard()
    card.write(0, noise(40 * CLUSTER))
    card.add("_HOT.JPG", 7800, picture(0))
    for number in range(12):
        card.entry(f"_{number}.XYZ", number, 7700 * CLUSTER, day=12 - number)
    result = card.recover(("SHOT.JPG", picture(0)))
    assert result.read("deleted/_HOT.JPG") == picture(0)
    assert result.files["deleted/_0.XYZ"]["size"] == 7700 * CLUSTER


def test_the_old_name_of_a_renamed_file_is_not_listed():
    volume = Exfat()
    renamed = volume.add("new name.bin", noise(9000))
    volume.add("old name.bin", chain=renamed.chain, size=9000, deleted=True)
    volume.add("overwritten.bin", chain=renamed.chain, size=9000, time=NOON - DAY, deleted=True)
    volume.save()
    result = Recovered("card.img", {"new name.bin": noise(9000)})
    assert [entry["path"] for entry in result.report["lost"]] == ["deleted/overwritten.bin"]


def test_a_recording_at_the_start_of_an_older_and_longer_one_comes_back(card):
    later = clips.riff_list(b"WAVE", clips.chunk(b"fmt ", clips.PCM), clips.chunk(b"data", clips.speech()[9000:39000]),
                            tag=b"RIFF")
    card.add("_LD.WAV", 0, clips.wav())
    card.write(0, later)
    assert card.recover().holding(later)


def test_the_pictures_in_a_file_with_a_trailer_are_not_called_files_of_their_own(card):
    data = picture(0).ljust(clusters_of(len(picture(0))) * CLUSTER, b"\0") + picture(1)
    card.add("_HOT.JPG", 0, data)
    result = card.recover()
    assert result.read("deleted/_HOT.JPG") == data
    assert {entry["state"] for entry in result.files.values()} == {"unverified"}


@pytest.mark.parametrize("extension", ("WAV", "BMP"))
def test_pieces_that_only_leave_out_a_flaw_do_not_beat_the_run(extension):
    """More of the same kind follows the file, so a search can fill its size without the blank cluster."""
    card, data = FatCard(), bytearray(clips.CLIPS[extension]())
    data[5 * CLUSTER:6 * CLUSTER] = bytes(CLUSTER)
    card.write(0, data + data[-9000:])
    card.write(clusters_of(len(data)), data[-20000:])
    card.entry(f"_LAWED.{extension}", 0, len(data))
    assert card.recover().read(f"deleted/_LAWED.{extension}") == data


@pytest.mark.parametrize("extension", ("WAV", "BMP"))
def test_pieces_that_rightly_leave_out_a_flaw_still_come_back(extension):
    card, data = FatCard(), clips.CLIPS[extension]()
    card.write(0, data[:5 * CLUSTER] + noise(CLUSTER) + data[5 * CLUSTER:] + noise(900))
    card.entry(f"_IECES.{extension}", 0, len(data))
    assert card.recover().holding(data)


def test_what_carving_proves_replaces_the_guess_under_an_entry():
    """The drawing lies around a live file, and another entry makes the guess leave out a cluster."""
    card, data = FatCard(), png()
    card.write(0, data[:2 * CLUSTER] + bytes(CLUSTER) + data[2 * CLUSTER:] + noise(2 * CLUSTER))
    card.add("LIVE.XYZ", 2, noise(CLUSTER))
    card.volume.link(16, 4, 0xFFFF)
    card.entry("_RAWING.PNG", 0, len(data))
    card.entry("_THER.XYZ", 4, CLUSTER)
    result = card.recover(("DRAWING.PNG", data), ("LIVE.XYZ", noise(CLUSTER)))
    assert [entry["path"] for entry in result.holding(data)] == ["deleted/_RAWING.PNG"]
