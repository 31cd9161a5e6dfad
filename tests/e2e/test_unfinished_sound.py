"""WAVs that were never closed or have lost their headers, and the playable copies of them."""

import struct

import numpy
import pytest
from kit import Recovered, Volume, noise
from sounds import Card, chunk, description, recording, samples_of, voice, with_hiss

CLUSTER = 2048


def sound(channels, length=30000, start=70000):
    rows = [voice()[start + 900 * i:][:length] * 0.8 / (1 + i % 3) for i in range(channels)]
    return with_hiss(rows, numpy.random.default_rng(start))


def chunks_of(data):
    """The chunks of a WAV, which must fill it just as its header says."""
    assert data[:4] + data[8:12] == b"RIFFWAVE" and struct.unpack_from("<I", data, 4)[0] == len(data) - 8
    at, found = 12, {}
    while at < len(data):
        tag, size = struct.unpack_from("<4sI", data, at)
        found[tag] = data[at + 8:at + 8 + size]
        at += 8 + size + size % 2
    assert at == len(data)
    return found


def the_copy(recovered):
    [entry] = [entry for entry in recovered.files.values() if entry["mended"]]
    assert entry["state"] != "intact"
    return entry, chunks_of(recovered.read(entry["mended"]["path"]))


def assert_plays_to_its_end(recovered, samples):
    """The recorder's last sector is padded, and nothing tells that from sound."""
    entry, copy = the_copy(recovered)
    assert "cut off" in entry["reason"]
    assert copy[b"data"].startswith(samples) and len(copy[b"data"]) < len(samples) + 512
    return copy


def unfinished(samples, channels, bits, riff_size, data_size):
    return (struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + description(channels, bits) +
            struct.pack("<4sI", b"data", data_size) + samples)


def carve(data):
    card = Card(CLUSTER, 400)
    card.lay(data, card.take(card.count(data)))
    return Recovered("card.img", {})


@pytest.mark.parametrize("riff_size,data_size", [
    (0x7FFFF024, 0x7FFFF000), (0xFFFFFFFF, 0xFFFFFFFF), (0x3F3F3F3F, 0x3F3F3F3F), (36, 0), (36, 60000), (60036, 0),
    (60036, 60000), (51192, 51156), (60036, 48000), (48036, 60000)])
def test_lengths_that_are_placeholders_or_out_of_date(riff_size, data_size):
    samples = samples_of(sound(2), 24)
    assert_plays_to_its_end(carve(unfinished(samples, 2, 24, riff_size, data_size)), samples)


@pytest.mark.parametrize("channels,bits", [(1, 16), (2, 32), (10, 24)])
def test_the_older_data_behind_a_recording_is_left_out(channels, bits):
    samples = samples_of(sound(channels, 12000), bits)
    assert_plays_to_its_end(carve(unfinished(samples, channels, bits, 0, 0)), samples)


@pytest.mark.parametrize("declared", [0, 60000, 2 ** 64 - 73])
def test_an_rf64_becomes_a_plain_wav_with_no_stale_lengths(declared):
    samples = samples_of(sound(1), 32)
    sizes = chunk(b"ds64", struct.pack("<QQQI", declared and declared + 72, declared, 0, 0))
    data = (b"RF64\xff\xff\xff\xffWAVE" + sizes + description(1, 32) + chunk(b"fact", b"\xff" * 4) +
            b"data\xff\xff\xff\xff" + samples)
    copy = assert_plays_to_its_end(carve(data), samples)
    assert b"ds64" not in copy and copy[b"fact"] == struct.pack("<I", len(copy[b"data"]) // 4)


def test_an_entry_that_is_newer_than_the_header():
    samples = samples_of(sound(1), 16)
    Volume.make(16).put({"REC.WAV": unfinished(samples, 1, 16, 20036, 20000)})
    assert assert_plays_to_its_end(Recovered("card.img", {}), samples)[b"data"] == samples


@pytest.mark.parametrize("header_is_updated", [True, False])
def test_sound_that_came_after_the_last_update_of_the_fat(header_is_updated):
    samples = samples_of(sound(2), 16)
    known = 40000 * header_is_updated
    data = unfinished(samples, 2, 16, known + 36, known)
    volume = Volume.make(16).put({"REC.WAV": data[:40044]})
    volume.patch(volume.sectors("REC.WAV")[0], data)
    recovered = Recovered("card.img", {"REC.WAV": data[:40044]})
    assert_plays_to_its_end(recovered, samples)
    assert (recovered.files["live/REC.WAV"]["state"] == "intact") == header_is_updated


@pytest.mark.parametrize("length", [20000, 20458], ids=["within a sector", "with a cluster"])
def test_a_closed_recording_is_not_run_on_into_older_sound(length):
    data = recording(sound(1, length), 16)
    volume = Volume.make(16).put({"REC.WAV": data})
    volume.patch(volume.sectors("REC.WAV")[0], data + samples_of(sound(1, start=120000), 16))
    assert list(Recovered("card.img", {"REC.WAV": data}).files) == ["live/REC.WAV"]
    volume.patch(volume.root, bytes(32))
    assert Recovered("card.img", {}).holding(data)


def test_a_sector_of_noise_among_floats_shows():
    files = {"REC.WAV": recording(sound(1) * 30, 32)}
    volume = Volume.make(16).put(files)
    assert Recovered("card.img", files).files["live/REC.WAV"]["state"] == "intact"
    volume.patch(volume.sectors("REC.WAV")[99], noise(512))
    assert Recovered("card.img", files).files["live/REC.WAV"]["state"] == "unverified"


def lose_head(lost, donors):
    """A small file takes the first cluster of the deleted recording."""
    volume = Volume.make(16).put(donors | {"OLD/LOST.WAV": lost})
    first = volume.clusters("OLD/LOST.WAV")[0]
    volume.delete("OLD/LOST.WAV")
    volume.put({"NEW.DAT": noise(12)})
    assert volume.clusters("NEW.DAT") == [first]
    return volume


KINDS = {(1, 16): 8000, (2, 16): 22050, (1, 24): 32000, (2, 24): 44100, (2, 32): 96000, (4, 24): 48000}


def donors_of(kinds):
    return {f"D{channels}-{bits}.WAV": recording(sound(channels, 999, 5000), bits, rate=KINDS[channels, bits])
            for channels, bits in kinds}


def assert_has_the_rest(copy, samples, frame):
    assert samples.endswith(copy[b"data"]) and len(copy[b"data"]) % frame == 0
    assert len(copy[b"data"]) >= len(samples) - CLUSTER


@pytest.mark.parametrize("channels,bits", KINDS)
def test_a_lost_header_is_borrowed_from_the_recording_that_fits(channels, bits):
    """Its own header was of another length than any donor's, and chunks follow its samples."""
    lost = recording(sound(channels), bits, chunk(b"bext", bytes(602)), chunk(b"LIST", b"INFO" + bytes(700)))
    donors = donors_of(KINDS)
    lose_head(lost, donors).delete(*list(donors)[::2])
    recovered = Recovered("card.img", donors | {"NEW.DAT": noise(12)})
    entry, copy = the_copy(recovered)
    assert recovered.read(entry["path"])[CLUSTER:] == lost[CLUSTER:] and entry["state"] == "damaged"
    assert "sample rate is borrowed" in entry["mended"]["method"]
    assert copy[b"fmt "] == description(channels, bits, KINDS[channels, bits])[8:]
    assert_has_the_rest(copy, samples_of(sound(channels), bits), channels * bits // 8)


@pytest.mark.parametrize("rows", [sound(2), sound(1)[[0, 0]]], ids=["two microphones", "twice the same"])
def test_only_the_rate_is_borrowed_from_a_recording_of_another_kind(rows):
    donors = donors_of([(1, 16)])
    lose_head(recording(rows, 24), donors)
    entry, copy = the_copy(Recovered("card.img", donors | {"NEW.DAT": noise(12)}))
    assert copy[b"fmt "] == description(2, 24, 8000)[8:] and "another kind" in entry["mended"]["method"]
    assert_has_the_rest(copy, samples_of(rows, 24), 6)


def test_a_description_that_has_survived_needs_no_donor():
    samples = samples_of(sound(2), 24)
    body = chunk(b"iXML", b"<a> " * 1000) + description(2, 24, 88200) + chunk(b"data", samples)
    lose_head(chunk(b"RIFF", b"WAVE" + body), {})
    entry, copy = the_copy(Recovered("card.img", {"NEW.DAT": noise(12)}))
    assert copy[b"fmt "] == description(2, 24, 88200)[8:] and copy[b"data"] == samples
    assert "borrowed" not in entry["mended"]["method"]


def test_a_copy_leaves_out_what_overwrote_the_head_and_what_follows_the_sound():
    samples = samples_of(sound(1, 30720), 16)
    donors = donors_of([(1, 16)])
    Volume.make(16).put(donors | {"LOST.WAV": b"some text " * 512 + samples + noise(20000)})
    assert the_copy(Recovered("card.img", donors))[1][b"data"] == samples


def test_clusters_that_hold_no_sound_are_not_offered_as_a_recording():
    donors = donors_of([(1, 16)])
    lose_head(noise(60000), donors)
    recovered = Recovered("card.img", donors | {"NEW.DAT": noise(12)})
    assert len(recovered.report["lost"]) == 1 and not any(entry["mended"] for entry in recovered.files.values())
