"""WAVs that were written in turns, and whose chains are gone."""

import itertools
import struct

import numpy
import pytest
from kit import Recovered, noise
from sounds import Card, chunk, recording, voice, with_hiss

CLUSTER = 8192
LENGTH = 60000


@pytest.fixture
def rng():
    return numpy.random.default_rng(7)


def talk(delay=0, gain=1.0):
    return voice()[70000 - delay:][:LENGTH] * gain


def irregular(rng):
    return lambda: int(rng.integers(1, 7))


def card_for(files):
    return Card(CLUSTER, 2 * sum(len(data) // CLUSTER + 1 for data in files.values()))


def assert_all_come_back(files):
    recovered = Recovered("card.img", files)
    assert not recovered.lacks(files)
    assert [entry["state"] for entry in recovered.files.values()] == ["unverified"] * len(files)


@pytest.mark.parametrize("bits,named", [(16, True), (24, False), (32, True)])
def test_a_take_and_its_safety_copy(bits, named, rng):
    take = with_hiss([talk(), talk(60, 0.4)], rng)
    files = {"TAKE.WAV": recording(take, bits), "SAFETY.WAV": recording(with_hiss(take / 2, rng), bits)}
    card_for(files).write_in_turns(files, irregular(rng), named)
    assert_all_come_back(files)


def test_five_microphones_in_one_scene(rng):
    files = {f"MIC{i}.WAV": recording(with_hiss([talk(37 * i, 0.7)], rng), 24) for i in range(5)}
    card_for(files).write_in_turns(files, irregular(rng))
    assert_all_come_back(files)


def test_a_file_of_ten_channels_beside_its_mix(rng):
    channels = with_hiss([talk(11 * i, 0.5)[:9000] for i in range(10)], rng)
    files = {"POLY.WAV": recording(channels, 24), "MIX.WAV": recording([channels.mean(0)], 16)}
    card_for(files).write_in_turns(files, irregular(rng), named=False)
    assert_all_come_back(files)


def test_near_silence_is_told_apart_by_its_level(rng):
    files = {f"ROOM{i}.WAV": recording(with_hiss(numpy.zeros((1, 2 * LENGTH)), rng, level), 16)
             for i, level in enumerate([1e-4, 1.5e-4])}
    card_for(files).write_in_turns(files, irregular(rng))
    assert_all_come_back(files)


@pytest.mark.parametrize("level", [0, 1e-4], ids=["digital silence", "equal hiss"])
def test_regular_turns_carry_tracks_through_a_pause(level, rng):
    def with_pause(sound):
        return with_hiss([numpy.concatenate([sound, numpy.zeros(LENGTH), sound[::-1]])], rng, level)
    files = {"A.WAV": recording(with_pause(talk()), 16), "B.WAV": recording(with_pause(talk(9000)), 16)}
    card_for(files).write_in_turns(files, lambda: 3)
    assert_all_come_back(files)


def test_headers_that_fill_their_clusters_are_followed_in_order(rng):
    padding = chunk(b"PAD ", bytes(2 * CLUSTER - 52))
    files = {f"TR{i}.WAV": recording(with_hiss([talk(5000 * i)], rng), 24, padding) for i in range(3)}
    turns = itertools.chain([2, 2, 2], itertools.repeat(4))
    card_for(files).write_in_turns(files, lambda: next(turns))
    assert_all_come_back(files)


@pytest.mark.parametrize("named", [True, False])
def test_a_track_does_not_keep_its_partners_end(named, rng):
    """In one run, the second file would end just where the first does."""
    cue = chunk(b"cue ", bytes(28))
    files = {f"TR{i}.WAV": recording(with_hiss([talk(5000 * i)], rng), 16, after=cue) for i in range(2)}
    turns = iter([4, 4, 99, 99])
    card_for(files).write_in_turns(files, lambda: next(turns), named)
    assert_all_come_back(files)


@pytest.mark.parametrize("named", [True, False])
def test_a_recording_is_followed_across_older_sound(named, rng):
    """Nothing but the samples shows the gaps, since the file ends with a sector."""
    data = recording(with_hiss([talk()[:512 * 100 - 22]], rng), 16)
    older = recording([voice()], 16)[CLUSTER:]
    card = Card(CLUSTER, 60)
    clusters = card.take(60)
    card.lay(older, clusters[:card.count(older)])
    card.lay(data, clusters[:5] + clusters[9:12] + clusters[30:35])
    if named:
        card.add_entry("NEW.WAV", clusters[0], len(data))
    assert_all_come_back({"NEW.WAV": data})


def test_a_recording_that_wraps_round_the_card_is_not_filled_up_with_blanks(rng):
    data = recording(with_hiss([voice()[20000:170000]], rng), 24)
    card = Card(CLUSTER, 150)
    clusters = card.take(150)
    card.lay(data, clusters[100:120] + clusters[5:card.count(data) - 15])
    assert_all_come_back({"WRAP.WAV": data})


def test_a_poor_join_is_not_skipped_at_the_price_of_running_into_noise(rng):
    """The file's last cluster ends in the older noise, and so joins well with the next."""
    steady = numpy.sin(numpy.arange(10 * CLUSTER // 2 + 1002) * 2 * numpy.pi / 64) / 4
    steady[3 * CLUSTER // 2 - 22:6 * CLUSTER // 2 - 22] *= 1.02
    files = {"HUM.WAV": recording(with_hiss([steady], rng, 1e-3), 16)}
    card_for(files).write_in_turns(files, lambda: 99, named=False)
    assert_all_come_back(files)


def test_a_cut_at_a_clusters_edge_does_not_split_a_file(rng):
    edited = numpy.concatenate([talk()[:3 * CLUSTER // 2 - 22], numpy.full(9000, 0.5), talk(9000)])
    files = {"EDIT.WAV": recording([edited], 16), "NEXT.WAV": recording([talk(3000)], 16)}
    card_for(files).write_in_turns(files, lambda: 99, named=False)
    assert_all_come_back(files)


def test_a_track_that_has_lost_its_end_does_not_spoil_its_partner(rng):
    files = {f"TR{i}.WAV": recording(with_hiss([talk(5000 * i)], rng), 24) for i in range(2)}
    card = card_for(files)
    places = card.write_in_turns(files, irregular(rng))
    card.lay(noise(9 * CLUSTER), places["TR0.WAV"][-9:])
    recovered = Recovered("card.img", files)
    assert recovered.lacks(files) == ["TR0.WAV"]


def test_an_older_entry_with_the_same_start_does_not_get_the_track(rng):
    files = {f"TR{i}.WAV": recording(with_hiss([talk(5000 * i)], rng), 32) for i in range(2)}
    card = card_for(files)
    places = card.write_in_turns(files, irregular(rng))
    card.add_entry("OLD.WAV", places["TR0.WAV"][0], 3 * CLUSTER)
    assert not Recovered("card.img", files).lacks(files)


def test_more_headers_than_can_be_open_at_once(rng):
    """Each promises more than there is, and a pair of real tracks comes after them."""
    files = {f"TR{i}.WAV": recording(with_hiss([talk(5000 * i)], rng), 32) for i in range(2)}
    card = Card(CLUSTER, 200)
    for cluster in card.take(34):
        head = bytearray(recording([talk(cluster)], 16)[:CLUSTER])
        struct.pack_into("<I", head, 4, 3 * CLUSTER + 36)
        struct.pack_into("<I", head, 40, 3 * CLUSTER)
        card.lay(bytes(head), [cluster])
    card.write_in_turns(files, irregular(rng))
    assert not Recovered("card.img", files, "--max-output", "1G").lacks(files)
