"""What other writers and power cuts leave on exFAT: stale links, stale sizes and times of several zones."""

import math
import struct

import pytest
from exfat import NOON, Exfat
from kit import Recovered, noise, run, run_json, tool
from photos import photo

HOUR, DAY = 1 << 11, 1 << 16
SAMPLES = b"".join(struct.pack("<h", int(9000 * math.sin(index / 17))) for index in range(102400 - 22))


def recording(declared=0):
    form = struct.pack("<IHHIIHH", 16, 1, 1, 8000, 16000, 2, 16)
    head = b"RIFF" + struct.pack("<I", 36 + declared) + b"WAVEfmt " + form
    return head + b"data" + struct.pack("<I", declared) + SAMPLES


def cut_off(volume, size):
    """A recording in one run, whose entry still has an early size."""
    volume.lost = volume.take(len(recording()))
    volume.fill(volume.lost, recording())
    volume.add("REC.WAV", chain=volume.lost[:max(1, size // volume.cluster)], size=size)


@pytest.mark.parametrize("stale", [[0, 1, 20, 21], [0, 800], [0, 30]], ids=str)
def test_a_cut_off_recording_does_not_follow_a_deleted_files_links(stale):
    volume = Exfat()
    cut_off(volume, size=0)
    volume.link([volume.lost[0] + offset for offset in stale])
    volume.save()
    assert Recovered("card.img", {}).read("live/REC.WAV") == recording()


def test_a_recording_in_one_run_goes_on_past_its_stale_size():
    volume = Exfat()
    cut_off(volume, size=40960)
    volume.save()
    assert Recovered("card.img", {}).read("live/REC.WAV") == recording()


def test_a_whole_recording_does_not_take_the_lost_clusters_after_it():
    volume, whole = Exfat(), recording(len(SAMPLES))
    volume.add("REC.WAV", whole)
    volume.lost = volume.take(20000)
    volume.fill(volume.lost, noise(20000))
    volume.save()
    assert Recovered("card.img", {"REC.WAV": whole}).files["live/REC.WAV"]["state"] == "intact"


def test_the_later_of_two_deleted_files_is_told_in_utc():
    volume = Exfat()
    old = volume.add("tokyo.bin", noise(20000), utc_offset=0x80 | 36, deleted=True)
    volume.add("london.txt", b"later", chain=old.chain[2:3], time=NOON - 2 * HOUR, utc_offset=0x80, deleted=True)
    volume.save()
    recovered = Recovered("card.img", {})
    assert recovered.read("deleted/london.txt") == b"later"
    assert recovered.files["deleted/tokyo.bin"]["state"] == "damaged"


@pytest.mark.parametrize("order", [1, -1])
def test_a_cluster_that_two_deleted_folders_had_is_the_later_ones(order):
    volume, picture = Exfat(), photo(1, size=(320, 240))
    old = volume.folder("OLD", deleted=True)
    new = volume.folder("NEW", chain=old.chain, time=NOON + DAY, deleted=True)
    volume.add("a.jpg", picture, new, time=NOON + DAY, deleted=True)
    volume.root.children = volume.root.children[::order]
    volume.save()
    assert list(Recovered("card.img", {"a.jpg": picture}).files) == ["deleted/NEW/a.jpg"]


@pytest.mark.parametrize("size", [0, 1536])
def test_a_folder_that_has_outgrown_its_entry_is_not_called_whole(size):
    volume = Exfat(cluster=512)
    folder = volume.folder("A", chain=volume.scattered(2048))
    for number in range(20):
        volume.add(str(number), b"x", folder)
    volume.save()
    folder.size = size
    volume.save_folder(volume.root, volume.volume_slots())
    assert "entries may be missing" in run("check", "card.img", status=1).out


@pytest.mark.parametrize("lack", ["chains", "bits"])
def test_tables_without_chains_or_bits_are_only_noted(lack):
    volume = Exfat(cluster=512)
    volume.add("a", b"a")
    volume.save()
    if lack == "chains":
        volume.patch(volume.fat + 8, bytes(4 * (volume.upcase.stop - 2)))
    else:
        volume.patch(volume.at(2), b"\0")
    tool("fsck.exfat", "-n", "card.img")
    assert "up-case table" in str(run_json("check", "card.img")["findings"])


def test_a_deleted_folders_chain_does_not_lead_into_a_later_folder():
    volume, picture = Exfat(cluster=512), photo(1, size=(320, 240))
    old = volume.folder("OLD", chain=volume.scattered(1024), deleted=True)
    for number in range(10):
        volume.add(str(number), b"", old, deleted=True)
    above = volume.folder("ABOVE", deleted=True)
    new = volume.folder("NEW", above, range(old.chain[1], old.chain[1] + 1), deleted=True)
    volume.add("a.jpg", picture, new, deleted=True)
    volume.save()
    ever = {"a.jpg": picture} | {str(number): b"" for number in range(10)}
    assert [entry["path"] for entry in Recovered("card.img", ever).holding(picture)] == ["deleted/ABOVE/NEW/a.jpg"]


def lose(volume, data):
    """A file in one run, of which only the bitmap knows."""
    volume.lost = volume.take(len(data))
    volume.fill(volume.lost, data)


@pytest.mark.parametrize("stale", [[], [2], [0, 1, 4]], ids=str)
def test_a_deleted_files_chain_does_not_break_up_a_lost_picture(stale):
    volume, picture = Exfat(), photo(0, size=(320, 240))
    lose(volume, picture)
    volume.link([volume.lost[offset] for offset in stale])
    volume.save()
    recovered = Recovered("card.img", {"a.jpg": picture})
    assert [recovered.read(path) for path in recovered.files] == [picture]


def test_a_lost_picture_is_read_along_its_own_chain():
    volume, picture = Exfat(), photo(0, size=(320, 240))
    volume.lost = volume.scattered(len(picture))[::-1]
    volume.fill(volume.lost, picture)
    volume.link(volume.lost)
    volume.save()
    recovered = Recovered("card.img", {"a.jpg": picture})
    assert recovered.read(f"orphan/chain-{volume.lost[0]}.jpg") == picture


def test_allocated_clusters_without_an_entry_or_a_chain_are_recovered():
    volume, data = Exfat(), noise(40960)
    lose(volume, data)
    volume.save()
    recovered = Recovered("card.img", {})
    assert {path: recovered.read(path) for path in recovered.files} == {"orphan/run-5.bin": data}
